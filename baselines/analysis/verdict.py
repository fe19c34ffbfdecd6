"""Can this switch carry this demand? Each step here narrows the answer."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qswitch_gym import Switch, TooLargeError
from qswitch_gym.switch.derived import supply_of
from qswitch_gym.world.fidelity import best_fidelities

from .. import lp, mdp
from ..lp.bound import dead_edges
from ..lp.guarantees import GUARANTEED, LP_PRICED, outside_the_proof
from ..lp.separation import node_sums
from ..measure.coarsening import coarse, solved_with_error, solver_factor
from ..measure.yardsticks import ESTIMATED, EXACT, LP_BOUND, PAIR_BOUND, guarantees
from ..support.budget import budget
from ..support.failures import OutOfWorkError, SolverError
from . import findings
from .findings import GUARANTEE, SIMULATED
from .upgrades import Upgrade

_REFINEMENT = 3  # how much shorter the next slot is, while a longer one decides nothing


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
    guarantees: dict[str, float]  # fractions of capacity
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

    def __str__(self) -> str:
        return findings.text_of(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def _narrowed(analysis: Analysis, **changes: Any) -> Analysis:
    new = replace(analysis, **changes)
    return replace(
        new, carries=True if new.capacity_low > 1 else False if new.capacity_high < 1 else None
    )


def first_look(switch: Switch) -> Analysis:
    """What the paper's LP tells at once."""
    bound, proven = lp.capacity_bound(switch), guarantees(switch)
    with np.errstate(divide="ignore", invalid="ignore"):
        demand = node_sums(
            switch, np.where(switch.request_rate > 0, switch.request_rate / switch.swap_success, 0)
        )
        shares = np.where(demand > 0, demand / supply_of(switch), 0)
    analysis = Analysis(
        scenario=switch.name,
        carries=None,
        load=1 / bound.scale if bound.scale else math.inf,
        load_basis=LP_BOUND,
        capacity=None,
        capacity_note=_why_nothing(switch, bound),
        lp_bound=bound.scale,
        guarantees=proven,
        bottleneck=list(map(str, bound.nodes)),
        bottleneck_kind=bound.cause,
        utilisation=dict(zip(map(str, switch.nodes), shares.tolist(), strict=True)),
        capacity_low=_proved_factor(proven, bound),
        low_basis=GUARANTEE,
        capacity_high=bound.scale,
        high_basis=LP_BOUND,
        demand=float(switch.request_rate.sum()),
        slot_seconds=switch.slot_seconds,
        lp_attained=bool(bound.inside),
        unproved={name: why for name in GUARANTEED if (why := outside_the_proof(switch, name))},
    )
    return _narrowed(analysis)


def _proved_factor(shares: dict[str, float], bound: lp.Bound) -> float:
    """The paper's Lemma 1 gives each edge its share of rates that are inside the LP, only."""
    if bound.scale == math.inf:
        return 0.0
    sure = [share for name, share in shares.items() if bound.inside or name == LP_PRICED]
    return max(sure, default=0.0) * bound.scale


def _why_nothing(switch: Switch, bound: lp.Bound) -> str:
    if bound.scale:
        return ""
    if bound.cause not in (dead := dead_edges(switch)):
        return f"node {bound.nodes[0]} never gains an entanglement"
    edge = int(dead[bound.cause].argmax())
    reasons = {
        "fidelity": f"needs a fidelity of {switch.min_fidelity[edge]:g}, and the best "
        f"entanglements give {best_fidelities(switch)[edge]:.4f}",
        "swaps": "has a swap_success of 0",
        "stale": "has a node that fills up with entanglements too old for it, and never drops them",
    }
    return f"edge {'-'.join(map(str, switch.edges[edge]))} {reasons[bound.cause]}"


def with_capacity(analysis: Analysis, switch: Switch, max_states: int, work: float) -> Analysis:
    """Exact capacity, or else the pair bound. Each has this much work."""
    factor = solver_factor(switch, analysis.coarsening) if analysis.lp_bound else 1
    found = None
    try:
        with budget(work):
            found = _with_exact(analysis, switch, factor, max_states)
            while found.carries is None and factor > 1:
                factor = max(factor // _REFINEMENT, 1)
                found = _with_exact(analysis, switch, factor, max_states)
    except OutOfWorkError:
        note = "not found within the budget; raise --time-budget"
    except (TooLargeError, SolverError) as error:
        note = str(error).replace("max_states=", "--max-states ").partition(". Use")[0]
    if found:
        return found
    try:
        with budget(work):
            bound = lp.pair_bound(coarse(switch, factor))
            high = sum(solved_with_error(lambda s: lp.pair_bound(s).scale, switch, factor))
    except OutOfWorkError:
        return replace(analysis, capacity_note=note)
    if bound.scale < 0.9 * analysis.lp_bound:
        analysis = replace(
            analysis, bottleneck=list(map(str, bound.nodes)), bottleneck_kind=bound.cause
        )
    high = min(high, analysis.lp_bound)
    return _narrowed(analysis, capacity_note=note, capacity_high=high, high_basis=PAIR_BOUND)


def _with_exact(analysis: Analysis, switch: Switch, factor: int, max_states: int) -> Analysis:
    """With a longer slot the value is an estimate, and its interval holds the measured error."""
    solve = functools.partial(mdp.capacity, max_states=max_states)
    exact = solve(coarse(switch, factor))
    error = solved_with_error(lambda s: solve(s).scale, switch, factor)[1] if factor > 1 else 0.0
    if exact.scale < 0.9 * exact.lp_bound:
        # The LP's limit is far off, so what binds is how seldom partners are stocked at once.
        binding = np.unique(switch.endpoints[np.array(exact.weights) > 0.25])
        nodes = [str(switch.nodes[node]) for node in binding]
        analysis = replace(analysis, bottleneck=nodes, bottleneck_kind="availability")
    if exact.lp_bound and not exact.scale:
        analysis = replace(analysis, capacity_note="in the long run an edge is never ready")
    basis = EXACT if factor == 1 else ESTIMATED
    return _narrowed(
        analysis, capacity=exact.scale, load=1 / exact.scale if exact.scale else math.inf,
        load_basis=basis, capacity_low=max(exact.lower - error, 0.0), low_basis=basis,
        capacity_high=min(exact.upper + error, analysis.lp_bound), high_basis=basis,
    )  # fmt: skip


def with_simulated(analysis: Analysis, carried: float) -> Analysis:
    """``carried`` is a factor that ``priced`` seemed to carry. Far above a bound, it is noise."""
    if not analysis.capacity_low < carried <= 1.05 * analysis.capacity_high:
        return analysis
    return _narrowed(
        analysis, capacity_low=min(carried, analysis.capacity_high), low_basis=SIMULATED
    )
