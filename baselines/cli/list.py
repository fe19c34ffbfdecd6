"""``qswitch list``."""

import textwrap
from argparse import Namespace

from qswitch_gym import load_switch, scenario_names
from qswitch_gym.scenarios.suites import TASKS

from ..core.policy import POLICIES
from .printing import print_table


def run(arguments: Namespace) -> None:
    print("Scenarios")
    switches = map(load_switch, scenario_names())
    print_table([[s.name, f"{len(s.nodes)} nodes", f"{len(s.edges)} edges"] for s in switches])
    print("Tasks of the suite")
    print(textwrap.indent(textwrap.fill(", ".join(TASKS), 98, break_on_hyphens=False), "  "))
    print("Policies")
    print_table([[name, entry.summary] for name, entry in POLICIES.items()], "<")
