"""An analysis from start to end, and as lines for people."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

from qswitch_gym import Switch

from .. import lp, mdp
from ..measure.coarsening import coarse, needs_coarse_solver
from ..measure.yardsticks import EXACT, PAIR_BOUND
from .simulated_capacity import simulated_capacity
from .upgrades import ALL, rank_upgrades
from .verdict import SIMULATED, Analysis, first_look, with_capacity, with_simulated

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
}
_LISTED, _RANKED = 12, 8


def stages(
    switch: Switch, factor: int, max_states: int, seconds: float, rank: bool
) -> Iterator[Analysis]:
    """The first look, then the capacity, then the upgrades. ``seconds`` is the budget for all."""
    analysis = replace(first_look(switch), coarsening=factor)
    yield analysis
    solved, start = coarse(switch, factor if needs_coarse_solver(switch) else 1), time.monotonic()
    analysis = with_capacity(analysis, solved, max_states, 0.4 * seconds)
    quick = analysis.capacity is not None and time.monotonic() - start < 0.04 * seconds
    if analysis.capacity is None:
        carried = simulated_capacity(coarse(switch, factor), 0.03 * seconds, 0.1 * seconds)
        analysis = with_simulated(analysis, carried)
    yield analysis

    def capacity(changed: Switch) -> float:
        if quick:
            return mdp.capacity(changed, tolerance=1e-4, max_states=4 * max_states).scale
        return lp.pair_bound(changed).scale

    if rank and 0 < analysis.capacity_high < math.inf:
        strain = list(analysis.utilisation.values()) + [0.0] * len(switch.nodes)
        upgrades, left = rank_upgrades(solved, capacity, strain, 0.04 * seconds)
        basis = EXACT if quick else PAIR_BOUND
        analysis = replace(analysis, upgrades=upgrades, upgrades_basis=basis, upgrades_left=left)
    yield analysis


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
    return [["demand", demand], ["LP bound", as_factor(analysis, analysis.lp_bound)]]


def capacity_lines(analysis: Analysis) -> Lines:
    if analysis.capacity is not None:
        why = f": {analysis.capacity_note}" if analysis.capacity_note else ""
        lines = [["exact capacity", as_factor(analysis, analysis.capacity) + why]]
    else:
        standing = (
            "not proved"
            if analysis.low_basis == SIMULATED
            else "proved; too large to simulate within --time-budget"
        )
        lines = [
            ["capacity", as_factor(analysis, analysis.capacity_low, analysis.capacity_high)],
            ["its lower end", f"from the {analysis.low_basis}: {standing}"],
            ["its upper end", f"from the {analysis.high_basis}: proved"],
            ["exact capacity", analysis.capacity_note],
        ]
    lines.append(["load", f"{analysis.load:.4g} of the {analysis.load_basis}"])
    for policy, share in analysis.guarantees.items():
        covers = "covers" if analysis.load < share else "does not cover"
        lines.append([f"{policy} guarantee", f"{share:.3f} of capacity, which {covers} this load"])
    if not analysis.guarantees:
        lines.append(["guarantees", "none, since there is a cutoff or a min_fidelity"])
    if nodes := analysis.bottleneck:
        share = max(analysis.utilisation[node] for node in nodes)
        lines.append(["bottleneck nodes", _named(nodes, _LISTED)])
        lines.append(["their demand", f"up to {share:.0%} of their supply of entanglements"])
        lines.append(["limited by", _CAUSES[analysis.bottleneck_kind]])
    return lines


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
            ["", f"{analysis.upgrades_left} not tried", "raise --time-budget or --max-states"]
        )
    return lines
