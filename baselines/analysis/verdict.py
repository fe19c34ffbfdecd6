"""Can this switch carry this demand? Each step here narrows the answer."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qswitch_gym import Switch, TooLargeError
from qswitch_gym.world.fidelity import best_fidelities, never_met

from .. import lp, mdp
from ..lp.separation import node_sums
from ..measure.yardsticks import EXACT, LP_BOUND, PAIR_BOUND, guarantees
from ..support.budget import budget
from ..support.failures import OutOfTimeError, SolverError
from .upgrades import Upgrade

GUARANTEE, SIMULATED = "guarantee of the LP schedulers", "simulation of priced"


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
    upgrades_left: int = 0  # not tried within the time budget


def _narrowed(analysis: Analysis, **changes: Any) -> Analysis:
    new = replace(analysis, **changes)
    return replace(
        new, carries=True if new.capacity_low > 1 else False if new.capacity_high < 1 else None
    )


def first_look(switch: Switch) -> Analysis:
    """What the paper's LP tells at once."""
    bound, proven, note = lp.capacity_bound(switch), guarantees(switch), ""
    if bound.cause == "fidelity":
        edge = int((never_met(switch) & (switch.request_rate > 0)).argmax())
        note = (
            f"edge {'-'.join(map(str, switch.edges[edge]))} needs a fidelity of "
            f"{switch.min_fidelity[edge]:g}, and new entanglements give "
            f"{best_fidelities(switch)[edge]:.4f}"
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        demand = node_sums(
            switch, np.where(switch.request_rate > 0, switch.request_rate / switch.swap_success, 0)
        )
        shares = np.where(demand > 0, demand / switch.entanglement_rate, 0)
    analysis = Analysis(
        scenario=switch.name,
        carries=None,
        load=1 / bound.scale if bound.scale else math.inf,
        load_basis=LP_BOUND,
        capacity=None,
        capacity_note=note,
        lp_bound=bound.scale,
        guarantees=proven,
        bottleneck=list(map(str, bound.nodes)),
        bottleneck_kind=bound.cause,
        utilisation=dict(zip(map(str, switch.nodes), shares.tolist(), strict=True)),
        # Lemma 1 gives each edge its share of any rates inside the LP, and so of the LP's bound.
        capacity_low=max(proven.values(), default=0.0) * bound.scale
        if bound.inside and bound.scale < math.inf
        else 0.0,
        low_basis=GUARANTEE,
        capacity_high=bound.scale,
        high_basis=LP_BOUND,
        demand=float(switch.request_rate.sum()),
        slot_seconds=switch.slot_seconds,
    )
    return _narrowed(analysis)


def with_capacity(analysis: Analysis, switch: Switch, max_states: int, seconds: float) -> Analysis:
    """Exact capacity, or else the pair bound. Each has ``seconds``."""
    try:
        with budget(seconds):
            exact = mdp.capacity(switch, max_states=max_states)
    except OutOfTimeError:
        note = f"not found in {seconds:.3g} s; raise --time-budget"
    except (TooLargeError, SolverError) as error:
        note = str(error).replace("max_states=", "--max-states ").partition(". Use")[0]
    else:
        if exact.scale < 0.9 * exact.lp_bound:
            # The LP's limit is far off, so what binds is how seldom partners are stocked at once.
            binding = np.unique(switch.endpoints[np.array(exact.weights) > 0.25])
            nodes = [str(switch.nodes[node]) for node in binding]
            analysis = replace(analysis, bottleneck=nodes, bottleneck_kind="availability")
        return _narrowed(
            analysis, capacity=exact.scale, load=1 / exact.scale if exact.scale else math.inf,
            load_basis=EXACT, capacity_low=exact.lower, low_basis=EXACT,
            capacity_high=exact.upper, high_basis=EXACT,
        )  # fmt: skip
    try:
        with budget(seconds):
            bound = lp.pair_bound(switch)
    except OutOfTimeError:
        return replace(analysis, capacity_note=note)
    if bound.scale < 0.9 * analysis.lp_bound:
        analysis = replace(
            analysis, bottleneck=list(map(str, bound.nodes)), bottleneck_kind=bound.cause
        )
    high = min(bound.scale, analysis.lp_bound)
    return _narrowed(analysis, capacity_note=note, capacity_high=high, high_basis=PAIR_BOUND)


def with_simulated(analysis: Analysis, carried: float) -> Analysis:
    """``carried`` is a factor that ``priced`` was shown to carry."""
    if not carried > analysis.capacity_low:
        return analysis
    return _narrowed(
        analysis, capacity_low=min(carried, analysis.capacity_high), low_basis=SIMULATED
    )
