"""``qswitch render``."""

from argparse import Namespace
from pathlib import Path

from qswitch_gym import load_switch

from ..reports.recording import record_gif


def run(arguments: Namespace) -> None:
    path, switch = Path(arguments.out).expanduser(), load_switch(arguments.scenario)
    record_gif(arguments.policy, switch, path, arguments.slots, arguments.warm_up, arguments.seed)
    print(f"Wrote {path}")
