"""``qswitch list``."""

import textwrap
from argparse import Namespace

from qswitch_gym import load_switch, scenario_names
from qswitch_gym.scenarios.suites import CURRENT_SUITES, SUITES

from ..core.policies import POLICIES
from ..support.tables import print_table


def run(arguments: Namespace) -> None:
    print("Scenarios")
    lines = [
        [s.name, f"{len(s.nodes):2} nodes", f"{len(s.edges):3} edges", s.description]
        for s in map(load_switch, scenario_names())
    ]
    print_table(lines, "<")
    for number in CURRENT_SUITES:
        print(f"\nTasks of suite {number}: switches at a fixed load")
        names = ", ".join(f"suite{number}/{task.scenario}" for task in SUITES[number])
        print(textwrap.indent(textwrap.fill(names, 98, break_on_hyphens=False), "  "))
    print("\nPolicies")
    print_table([[name, entry.summary] for name, entry in POLICIES.items()], "<")
