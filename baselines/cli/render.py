"""``qswitch render``."""

from argparse import Namespace
from pathlib import Path

from ..measure.longer_slot.coarsening import coarse
from ..reports.recording import record_gif
from ..support.storage import unused
from ..sweeps.players import any_foreign, new_players
from .scenarios import scenarios_of


def run(arguments: Namespace) -> None:
    (scenario,) = scenarios_of(
        arguments.scenario, arguments, any_foreign(new_players(arguments.policy))
    )
    path = Path(arguments.out).expanduser() if arguments.out else unused(Path("run.gif"))
    switch = coarse(scenario.switch, scenario.coarsening)
    record_gif(arguments.policy, switch, path, arguments.slots, arguments.warm_up, arguments.seed)
    print(f"Wrote {path}")
