"""Can this switch carry this demand? Each step here narrows the answer."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from qswitch_gym import Switch, TooLargeError
from qswitch_gym.switch.derived import gains_of, most_attempts
from qswitch_gym.world.fidelity import best_fidelities

from .. import lp, mdp
from ..lp.bound import bound_within, dead_edges
from ..lp.guarantees import GUARDED, LP_PRICED, SCALES
from ..lp.separation import node_sums
from ..measure.capacity import LP_BOUND, KnownCapacity, known_capacity
from ..measure.yardsticks import guarantees
from ..support.budget import budget
from ..support.failures import OutOfWorkError, SolverError
from .findings import GUARANTEE, SIMULATED, Analysis

_FAR_BELOW = 0.9  # of the LP's bound: below this, the LP's bottleneck is not the true one
_BINDING_WEIGHT = 0.25  # in the normal of the face that binds, whose greatest entry is 1
_NOISE = 1.05  # a simulated limit this far above a bound is not believed


def _narrowed(analysis: Analysis, **changes: Any) -> Analysis:
    new = replace(analysis, **changes)
    return replace(new, carries=_verdict(new.capacity_low, new.capacity_high))


def _verdict(low: float, high: float) -> bool | None:
    if low > 1:
        return True
    return False if high < 1 else None


def first_look(switch: Switch, work: float = math.inf) -> Analysis:
    """What the paper's LP tells at once. Its bound and our guarantee each have this much work."""
    bound = bound_within(switch, work)
    proven = guarantees(switch, SCALES)
    with contextlib.suppress(OutOfWorkError), budget(work):
        proven |= guarantees(switch, [LP_PRICED])
    with np.errstate(divide="ignore", invalid="ignore"):
        attempts = np.where(switch.request_rate > 0, switch.request_rate / switch.swap_success, 0)
        demand = node_sums(switch, attempts)
        shares = np.where(demand > 0, demand / gains_of(switch), 0)
    analysis = Analysis(
        scenario=switch.name,
        carries=None,
        load=1 / bound.scale if bound.scale else math.inf,
        load_basis=LP_BOUND,
        capacity=None,
        capacity_note=_why_nothing(switch, bound),
        lp_bound=bound.scale,
        guarantees={name: share for name, share in proven.items() if name != LP_PRICED},
        lp_priced_guarantee=proven.get(LP_PRICED),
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
        supply=dict(zip(map(str, switch.nodes), gains_of(switch).tolist(), strict=True)),
        attempts=int(most_attempts(switch).max()),
    )
    return _narrowed(analysis)


def with_proved_waits(analysis: Analysis, switch: Switch, work: float) -> Analysis:
    """What the guard guarantees, as far as it is found with this much work."""
    if GUARDED in analysis.unproved or not 0 < analysis.lp_bound < math.inf:
        return analysis
    try:
        with contextlib.suppress(SolverError), budget(work):
            share = lp.guarantee(switch, GUARDED)
            analysis = replace(analysis, guarded_guarantee=share)
            if share * analysis.lp_bound > analysis.capacity_low:
                analysis = _narrowed(analysis, capacity_low=share * analysis.lp_bound)
            if share * analysis.lp_bound >= 1:
                waits = lp.delay_guarantee(switch).edges.dropna()
                analysis = replace(analysis, proved_waits=dict(waits.T.to_dict()))
    except TooLargeError as error:
        return replace(analysis, unproved=analysis.unproved | {GUARDED: f"this size: {error}"})
    return analysis


def without_unproved(analysis: Analysis, unproved: dict[str, str]) -> Analysis:
    """``unproved`` says for some policies what their proof does not cover."""
    return replace(
        analysis,
        unproved=unproved,
        guarantees={name: own for name, own in analysis.guarantees.items() if name not in unproved},
        lp_priced_guarantee=None if LP_PRICED in unproved else analysis.lp_priced_guarantee,
    )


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
    known = known_capacity(
        switch,
        analysis.coarsening,
        max_states=max_states,
        work=work,
        decides=lambda found: _verdict(found.low, found.high) is not None,
    )
    if known.exact:
        return _with_exact(analysis, switch, known, known.exact)
    if isinstance(known.why_not_exact, OutOfWorkError):
        note = "not found within the budget; raise --time-budget"
    else:
        note = (
            str(known.why_not_exact).replace("max_states=", "--max-states ").partition(". Use")[0]
        )
    if known.pairs and known.pairs.scale < _FAR_BELOW * known.lp_bound:
        nodes = [str(node) for node in known.pairs.nodes]
        analysis = replace(analysis, bottleneck=nodes, bottleneck_kind=known.pairs.cause)
    return _narrowed(analysis, capacity_note=note, capacity_high=known.high, high_basis=known.basis)


def _with_exact(
    analysis: Analysis, switch: Switch, known: KnownCapacity, exact: mdp.Capacity
) -> Analysis:
    if exact.scale < _FAR_BELOW * exact.lp_bound:
        # The LP's limit is far off, so what binds is how seldom partners are stocked at once.
        binding = np.unique(switch.endpoints[np.array(exact.weights) > _BINDING_WEIGHT])
        nodes = [str(switch.nodes[node]) for node in binding]
        analysis = replace(analysis, bottleneck=nodes, bottleneck_kind="availability")
    if exact.lp_bound and not exact.scale:
        analysis = replace(analysis, capacity_note="in the long run an edge is never ready")
    return _narrowed(
        analysis,
        capacity=exact.scale,
        load=1 / exact.scale if exact.scale else math.inf,
        load_basis=known.basis,
        capacity_low=known.low,
        low_basis=known.basis,
        capacity_high=known.high,
        high_basis=known.basis,
    )


def with_simulated(analysis: Analysis, carried: float, policy: str = "priced") -> Analysis:
    """``carried`` is a factor that the policy seemed to carry. Far above a bound, it is noise."""
    if not analysis.capacity_low < carried <= _NOISE * analysis.capacity_high:
        return analysis
    return _narrowed(
        analysis, capacity_low=min(carried, analysis.capacity_high), low_basis=SIMULATED + policy
    )
