"""``qswitch train``."""

from argparse import Namespace

from ..rl.agents import read_description
from ..support.storage import shell_command
from ..training.run import RANDOM, train


def run(arguments: Namespace) -> None:
    options = {k: vars(arguments)[k] for k in ("steps", "seed", "out", "resume", "overwrite")}
    folder = train(arguments.scenario, arguments.algo, **options)
    training = read_description(folder)["training"]
    print(
        f"Wrote {folder}: the checkpoint at step {training['best_step']:,}, "
        f"with a backlog of {training['validation_backlog']:.4g} on the validation seeds."
    )
    scenario = "k4" if arguments.scenario == RANDOM else arguments.scenario
    words = ["qswitch", "bench", scenario, "--policy", "priced", "--policy", str(folder)]
    print(f"Compare it: {shell_command(words)}")
