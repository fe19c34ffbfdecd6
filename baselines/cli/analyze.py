"""``qswitch analyze``."""

import json
import sys
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

from qswitch_gym import InputError, load_switch

from ..analysis.verdict import Analysis, analyze
from .printing import print_table

_ANSWERS = {
    True: "can carry this demand",
    False: "cannot carry this demand under any policy",
    None: "may carry this demand: the bounds do not decide it, but `qswitch bench` can show it",
}
_CAUSES = {
    "supply": "that supply",
    "odd set": "an odd set, of which one node is idle in every slot",
    "availability": "how seldom their edges have stock at both ends",
}
_LISTED = 12


def run(arguments: Namespace) -> None:
    switch = load_switch(arguments.scenario)
    if arguments.edges and not arguments.plot:
        raise InputError("--edges chooses the edges of a plot, so it needs --plot")
    analysis = analyze(switch, arguments.max_states)
    if arguments.json:
        # JSON has no infinity.
        plain = json.loads(json.dumps(asdict(analysis)), parse_constant=lambda name: None)
        print(json.dumps(plain, indent=2))
    else:
        _describe(analysis)
    if arguments.plot:
        from ..reports.capacity_slice import draw_slice

        draw_slice(switch, arguments.edges, Path(arguments.plot).expanduser())
        print(f"Wrote {arguments.plot}", file=sys.stderr if arguments.json else sys.stdout)


def _describe(analysis: Analysis) -> None:
    nodes = analysis.bottleneck
    more = f" and {len(nodes) - _LISTED} more" if len(nodes) > _LISTED else ""
    exact = analysis.capacity_note or f"{analysis.capacity:.5g} times the request rates"
    lines = [
        ["load", f"{analysis.load:.4g} of the {analysis.load_basis}"],
        ["exact capacity", exact],
        ["LP bound", f"{analysis.lp_bound:.5g} times the request rates"],
    ]
    for policy, share in analysis.guarantees.items():
        covers = "covers" if analysis.load < share else "does not cover"
        lines.append([f"{policy} guarantee", f"{share:.3f} of capacity, which {covers} this load"])
    if nodes:
        lines.append(["bottleneck nodes", f"{', '.join(nodes[:_LISTED])}{more}"])
        share = max(analysis.utilisation[node] for node in nodes)
        lines.append(["their demand", f"up to {share:.0%} of their supply of entanglements"])
        lines.append(["limited by", _CAUSES[analysis.bottleneck_kind]])
    print(f"{analysis.scenario} {_ANSWERS[analysis.carries]}.")
    print_table(lines, "<")
