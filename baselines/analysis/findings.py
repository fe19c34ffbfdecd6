"""An analysis as lines for people."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from ..lp.guarantees import GUARANTEED, LP_PRICED
from ..measure.yardsticks import ESTIMATED, EXACT
from ..support.tables import table_text
from .upgrades import ALL

if TYPE_CHECKING:
    from .verdict import Analysis

GUARANTEE, SIMULATED = "guarantee of the LP schedulers", "simulation of priced"
TIMED_OUT = "The clock cut in before the work was done, so a faster machine may find more."
Lines = list[list[str]]

_ANSWERS = {
    True: "can carry this demand",
    False: "cannot carry this demand under any policy",
    None: "may carry this demand: 1 lies inside the interval for its capacity",
}
_CAUSES = {
    "supply": "that supply",
    "odd set": "an odd set, of which one node is idle in every slot",
    "availability": "how seldom their edges have stock at all their nodes",
    "swaps": "the swaps that can succeed in a slot",
    "schedules": "edges that cannot be served in the same slot",
    "fidelity": "a min_fidelity that can never be met",
    "stale": "stock that is too old, and is never dropped",
    "pool": "the shared memories",
}
_LISTED, _RANKED, _LABEL_WIDTH = 12, 8, 19


def as_factor(analysis: Analysis, *factors: float) -> str:
    text = (
        " to ".join(f"{factor:.{5 - len(factors) // 2}g}" for factor in factors)
        + " times the request rates"
    )
    if analysis.slot_seconds and max(factors) < math.inf:
        rates = (f"{factor * analysis.demand / analysis.slot_seconds:.4g}" for factor in factors)
        text += f", or {' to '.join(rates)} Hz in all"
    return text


def _named(nodes: list[str], most: int) -> str:
    return ", ".join(nodes[:most]) + f" and {len(nodes) - most} more" * (len(nodes) > most)


def first_lines(analysis: Analysis) -> Lines:
    per_slot = f"{analysis.demand:.4g} requests in a slot"
    demand = (
        f"{analysis.demand / analysis.slot_seconds:.4g} Hz" if analysis.slot_seconds else per_slot
    )
    return [
        ["nodes", _named(list(analysis.utilisation), 2 * _LISTED)],
        ["demand", demand],
        ["LP bound", as_factor(analysis, analysis.lp_bound)],
    ]


def capacity_lines(analysis: Analysis) -> Lines:
    if analysis.load_basis == ESTIMATED:
        lines = [
            [ESTIMATED, as_factor(analysis, analysis.capacity_low, analysis.capacity_high)],
            ["its interval", "holds the measured error of solving with a longer slot"],
        ]
    elif analysis.capacity is not None:
        why = f": {analysis.capacity_note}" if analysis.capacity_note else ""
        lines = [["exact capacity", as_factor(analysis, analysis.capacity) + why]]
    else:
        upper = "proved" if analysis.coarsening == 1 else "with the error of any longer slot"
        standing = (
            "not proved"
            if analysis.low_basis == SIMULATED
            else "proved; no simulation within --time-budget could raise it"
        )
        lines = [
            ["capacity", as_factor(analysis, analysis.capacity_low, analysis.capacity_high)],
            ["its lower end", f"from the {analysis.low_basis}: {standing}"],
            ["its upper end", f"from the {analysis.high_basis}: {upper}"],
            ["exact capacity", analysis.capacity_note],
        ]
    if not analysis.capacity_high:
        return [*lines, ["bottleneck nodes", _named(analysis.bottleneck, _LISTED)]]
    lines.append(["load", f"{analysis.load:.4g} of the {analysis.load_basis}"])
    lines += _guarantee_lines(analysis)
    if nodes := analysis.bottleneck:
        share = max(analysis.utilisation[node] for node in nodes)
        lines.append(["bottleneck nodes", _named(nodes, _LISTED)])
        lines.append(["their demand", f"up to {share:.0%} of their supply of entanglements"])
        lines.append(["limited by", _CAUSES[analysis.bottleneck_kind]])
    return lines


def _guarantee_lines(analysis: Analysis) -> Lines:
    texts = {}
    for policy, share in analysis.guarantees.items():
        if policy == LP_PRICED:
            covers = "covers" if share * analysis.lp_bound > 1 else "does not cover"
            texts[policy] = f"{share:.3f} of the LP bound, which {covers} this load"
        else:
            texts[policy] = f"{share:.3f} of capacity, which {_covers(analysis, share)} this load"
    for policy, feature in analysis.unproved.items():
        texts[policy] = f"none: the proof does not cover {feature}"
    return [[f"{policy} guarantee", texts[policy]] for policy in GUARANTEED if policy in texts]


def _covers(analysis: Analysis, share: float) -> str:
    """A load is of use here only if it is a share of something that can be carried."""
    if share * analysis.capacity_low > 1:
        return "covers"
    if analysis.load >= share:
        return "does not cover"
    sure = analysis.load_basis == EXACT or (analysis.capacity is None and analysis.lp_attained)
    return "covers" if sure else "may cover"


def answer(analysis: Analysis) -> str:
    simulated = analysis.carries and analysis.low_basis == SIMULATED
    return (
        f"{analysis.scenario} {_ANSWERS[analysis.carries]}{', as simulated' if simulated else ''}."
    )


def upgrade_lines(analysis: Analysis) -> Lines:
    """Gains below 0.05% are within the solvers' tolerance."""
    lines = [
        [
            f"{each.gain:+.1%}",
            each.change,
            "at " + "any one of " * (len(each.nodes) > 1) + _named(each.nodes, 4),
        ]
        for single in (True, False)
        for each in [
            u for u in analysis.upgrades if (u.nodes != [ALL]) == single and u.gain > 5e-4
        ][:_RANKED]
    ]
    if not lines and analysis.upgrades:
        lines.append(["", "none of those tried", ""])
    if analysis.upgrades_left:
        lines.append(
            ["", f"{analysis.upgrades_left} not compared", "raise --time-budget or --max-states"]
        )
    return lines


def labelled(lines: Lines) -> str:
    return "\n".join(f"  {label:{_LABEL_WIDTH}}  {text}" for label, text in lines)


def closing_text(analysis: Analysis) -> str:
    """The upgrades, and whether the clock cut in."""
    parts = []
    if upgrades := upgrade_lines(analysis):
        parts += [f"What would raise the {analysis.upgrades_basis} most", table_text(upgrades, "<")]
    if analysis.timed_out:
        parts.append(TIMED_OUT)
    return "\n".join(parts)


def text_of(analysis: Analysis) -> str:
    lines = labelled(first_lines(analysis) + capacity_lines(analysis))
    return "\n".join([analysis.scenario, lines, answer(analysis), closing_text(analysis)]).strip()
