"""``Analysis``: what was found about a switch, and its lines for people."""

import decimal
import math
from dataclasses import dataclass, field
from typing import Any

from ..lp.guarantees import GUARANTEED, GUARDED, LP_PRICED, SCALES
from ..measure.capacity import ESTIMATED
from ..measure.units import Units
from ..support.tables import table_text
from .upgrades import ALL, Upgrade

GUARANTEE = "guarantee of the LP schedulers"
SIMULATED = "simulation of "  # and then the name of a policy
TIMED_OUT = "The clock cut in before the work was done, so a faster machine may find more."
Lines = list[list[str]]

_ANSWERS = {
    True: "can carry this demand",
    False: "cannot carry this demand under any policy",
    None: "may carry this demand: 1 lies inside the interval for its capacity",
}
_CAUSES = {
    "supply": "that supply",
    "one swap": "a node's one swap in each slot, or in each of its swap_rounds",
    "odd set": "an odd set, of which one node is idle in every slot",
    "availability": "how seldom their edges have stock at all their nodes",
    "swaps": "the swaps that can succeed in a slot",
    "schedules": "edges that cannot be served in the same slot",
    "fidelity": "a min_fidelity that can never be met",
    "stale": "stock that is too old, and is never dropped",
    "pool": "the shared memories",
}
_LISTED = 12  # nodes in a line
_WAITING_EDGES = 6  # whose proved waits are shown
_RANKED = 8  # upgrades of each kind
_LEAST_GAIN = 5e-4  # a smaller one is within the solvers' tolerance
_LABEL_WIDTH = 19


@dataclass(frozen=True)
class Analysis:
    """Capacities are factors on the request rates. ``qswitch analyze --json`` prints the fields."""

    scenario: str
    carries: bool | None  # None: the interval does not decide it
    load: float
    load_basis: str
    capacity: float | None
    capacity_note: str  # why there is no exact capacity, or why it is 0
    lp_bound: float
    guarantees: dict[str, float]  # of the paper's algorithms, as shares of the LP's bound
    bottleneck: list[str]
    bottleneck_kind: str  # a cause of `lp.Bound`
    utilisation: dict[str, float]  # each node's demand for entanglements over its supply
    capacity_low: float
    low_basis: str  # SIMULATED is the only one that is no proof
    capacity_high: float
    high_basis: str
    demand: float  # requests per slot, on all edges
    slot_seconds: float | None
    coarsening: int = 1  # above 1, whatever was simulated or had ages used a slot this much longer
    upgrades: list[Upgrade] = field(default_factory=list)
    upgrades_basis: str = ""
    upgrades_left: int = 0  # not tried within the time budget, or not comparable
    timed_out: bool = False  # the clock cut in before the work was done, so a rerun may differ
    lp_attained: bool = True  # False: with many groups, no schedule is known to reach the LP bound
    unproved: dict[str, str] = field(default_factory=dict)  # why a policy has no guarantee
    lp_priced_guarantee: float | None = None  # as a share of the LP's bound
    supply: dict[str, float] = field(default_factory=dict)  # each node's gain in a slot, when empty
    attempts: int = 0  # the most that any node makes in a slot; 0 under the paper's rule
    remark: str = ""  # where requests can be lost, whose capacity this is
    guarded_guarantee: float | None = None  # as a share of the LP's bound
    # By edge, the bounds of `lp.delay_guarantee` on its backlog, delay and p99_wait, in slots.
    proved_waits: dict[str, dict[str, float]] = field(default_factory=dict)

    def __str__(self) -> str:
        return text_of(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def as_factor(analysis: Analysis, *factors: float) -> str:
    """One factor on the request rates, or an interval; also in Hz if the slot's length is known."""
    digits = 5 if len(factors) == 1 else 4
    text = " to ".join(f"{factor:.{digits}g}" for factor in factors) + " times the request rates"
    if analysis.slot_seconds and max(factors) < math.inf:
        rates = (f"{factor * analysis.demand / analysis.slot_seconds:.4g}" for factor in factors)
        text += f", or {' to '.join(rates)} Hz in all"
    return text


def _named(nodes: list[str], most: int) -> str:
    rest = f" and {len(nodes) - most} more" if len(nodes) > most else ""
    return ", ".join(nodes[:most]) + rest


def first_lines(analysis: Analysis) -> Lines:
    """What is known at once."""
    per_slot = f"{analysis.demand:.4g} requests in a slot"
    demand = (
        f"{analysis.demand / analysis.slot_seconds:.4g} Hz" if analysis.slot_seconds else per_slot
    )
    return [
        ["nodes", _named(list(analysis.utilisation), 2 * _LISTED)],
        ["demand", demand],
        *([["links make", _supply_text(analysis)]] if analysis.attempts > 1 else []),
        ["LP bound", as_factor(analysis, analysis.lp_bound)],
    ]


def _supply_text(analysis: Analysis) -> str:
    """A link's rate is that of one attempt, which is easily taken for that of the whole link."""
    rates = [gain / (analysis.slot_seconds or 1.0) for gain in analysis.supply.values()]
    ends = " to ".join(dict.fromkeys(f"{rate:.4g}" for rate in (min(rates), max(rates))))
    unit = "Hz" if analysis.slot_seconds else "entanglements in a slot"
    return f"{ends} {unit} each while empty, with up to {analysis.attempts} attempts at once"


def capacity_lines(analysis: Analysis) -> Lines:
    """The capacity, the guarantees and the bottleneck."""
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
            if analysis.low_basis.startswith(SIMULATED)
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
    lines += _guarantee_lines(analysis) + _wait_lines(analysis)
    if nodes := analysis.bottleneck:
        share = max(analysis.utilisation[node] for node in nodes)
        lines.append(["bottleneck nodes", _named(nodes, _LISTED)])
        lines.append(["their demand", f"up to {share:.0%} of their supply of entanglements"])
        lines.append(["limited by", _CAUSES[analysis.bottleneck_kind]])
    return lines


def _guarantee_lines(analysis: Analysis) -> Lines:
    texts = {}
    shares = analysis.guarantees | {
        LP_PRICED: analysis.lp_priced_guarantee,
        GUARDED: analysis.guarded_guarantee,
    }
    for policy, share in shares.items():
        if share is None:
            texts[policy] = "not found within the budget; raise --time-budget"
        else:
            covers = _covers(analysis, share, analysis.lp_attained or policy not in SCALES)
            texts[policy] = f"{share:.3f} of the LP bound, which {covers} this demand"
    for policy, feature in analysis.unproved.items():
        texts[policy] = f"none: the proof does not cover {feature}"
    return [[f"{policy} guarantee", texts[policy]] for policy in GUARANTEED if policy in texts]


def _wait_lines(analysis: Analysis) -> Lines:
    """Those of the edges with the highest bounds."""
    waits = analysis.proved_waits
    if not waits:
        return []
    units = Units(analysis.slot_seconds, [own["delay"] for own in waits.values()])
    worst = sorted(waits, key=lambda edge: -waits[edge]["p99_wait"])[:_WAITING_EDGES]
    texts = [
        f"{edge}: at most {_rounded_up(waits[edge]['delay'] * units.time)} {units.time_name} on "
        f"average, and 99% within {_rounded_up(waits[edge]['p99_wait'] * units.time)}"
        for edge in worst
    ]
    if len(waits) > len(worst):
        texts.append(f"99% no later on the other {len(waits) - len(worst)} edges")
    return [["proved waits", "under the policy guarded"], *(["", text] for text in texts)]


def _rounded_up(bound: float) -> str:
    """To three digits, so that it is still a bound."""
    digits = decimal.Context(prec=3, rounding=decimal.ROUND_CEILING).create_decimal(f"{bound:.9g}")
    return f"{digits:,f}"


def _covers(analysis: Analysis, share: float, is_attained: bool) -> str:
    """With many groups, the paper's algorithms may plan for less than the LP's bound."""
    if share * analysis.lp_bound <= 1:
        return "does not cover"
    return "covers" if is_attained or share * analysis.capacity_low > 1 else "may cover"


def answer(analysis: Analysis) -> str:
    """The verdict, as a sentence."""
    simulated = analysis.carries and analysis.low_basis.startswith(SIMULATED)
    verdict = f"{_ANSWERS[analysis.carries]}{', as simulated' if simulated else ''}"
    if analysis.remark:
        verdict += f". All this is {analysis.remark}; `qswitch bench` measures the requests lost"
    return f"{analysis.scenario} {verdict}."


def upgrade_lines(analysis: Analysis) -> Lines:
    """The best at single nodes, and then the best at all nodes."""
    useful = [each for each in analysis.upgrades if each.gain > _LEAST_GAIN]
    at_one_node = [each for each in useful if each.nodes != [ALL]]
    at_all_nodes = [each for each in useful if each.nodes == [ALL]]
    lines = []
    for each in at_one_node[:_RANKED] + at_all_nodes[:_RANKED]:
        where = "at any one of" if len(each.nodes) > 1 else "at"
        lines.append([f"{each.gain:+.1%}", each.change, f"{where} {_named(each.nodes, 4)}"])
    if not lines and analysis.upgrades:
        lines.append(["", "none of those tried", ""])
    if analysis.upgrades_left:
        lines.append(
            ["", f"{analysis.upgrades_left} not compared", "raise --time-budget or --max-states"]
        )
    return lines


def labelled(lines: Lines) -> str:
    """Pairs of a label and a text, aligned."""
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
    """All of it."""
    lines = labelled(first_lines(analysis) + capacity_lines(analysis))
    return "\n".join([analysis.scenario, lines, answer(analysis), closing_text(analysis)]).strip()
