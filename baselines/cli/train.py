"""``qswitch train``."""

from argparse import Namespace

from qswitch_gym.scenarios.suites import SUITES, task_named

from ..learned.agents import read_description
from ..loading.specs import options_in
from ..measure.longer_slot.coarsening import coarse
from ..support.storage import shell_command
from ..training.run import RANDOM, Origin, train_from, trained_on
from .scenarios import flags_of, scenarios_of


def run(arguments: Namespace) -> None:
    options = {k: vars(arguments)[k] for k in ("steps", "seed", "out", "resume", "overwrite")}
    origin = Origin(None, [RANDOM], [])
    flags = flags_of(arguments)
    if arguments.scenario != RANDOM or flags:
        (scenario,) = scenarios_of(arguments.scenario, arguments)
        # An agent that began on the true slot goes on there.
        began = arguments.resume and trained_on(scenario.switch, arguments.algo, arguments.out)
        switch = coarse(scenario.switch, 1 if began else scenario.coarsening)
        origin = Origin(switch, [arguments.scenario, *flags], scenario.files)
    settings = options_in(
        ",".join(arguments.setting + ["from_scratch=True"] * arguments.from_scratch)
    )
    folder = train_from(origin, arguments.algo, settings=settings, **options)
    training = read_description(folder)["training"]
    print(
        f"Wrote {folder}: the checkpoint at step {training['best_step']:,}, which validated best."
    )
    source = "k4" if arguments.scenario == RANDOM else arguments.scenario
    words = ["qswitch", "bench", source, *flags, "--policy", "priced", "--policy", str(folder)]
    print(f"Compare it: {shell_command(words)}")
    if task_named(source) in SUITES[2] and not flags:
        words = ["qswitch", "score", "--suite", "2", "--task", source, "--policy", str(folder)]
        print(f"Score it: {shell_command(words)}")
