"""The LP's upper bound on capacity: how far the demand scales inside eq. 11-13."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from qswitch_gym import Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support.arrays import Bools, Floats
from qswitch_gym.switch.derived import gains_of, per_round, relative_success, supply_of
from qswitch_gym.switch.traffic import has_traffic, patient_remark, with_patient_users
from qswitch_gym.world.fidelity import never_met
from qswitch_gym.world.lifetimes import clogged_nodes

from ..core.features import require_support
from ..support.budget import budget
from ..support.failures import OutOfWorkError
from .decomposition import cover
from .separation import edges_inside, in_crowded_parts, memory_cost, node_sums, violated_sets

_MOST_PACKED = 120  # with groups and more edges, the search is left out: the bound stays valid


@dataclass(frozen=True)
class Bound:
    scale: float  # no policy carries a larger factor on request_rate; infinite without demand
    nodes: tuple[Hashable, ...]  # the bottleneck
    odd_set: bool  # whether it is a blossom inequality, rather than each node's supply
    # "supply", "one swap", "odd set", "swaps", "pool", "schedules", "fidelity", "stale" or
    # "availability"
    cause: str = "supply"
    inside: bool = True  # whether the demand at this factor is known to be inside the paper's LP
    remark: str = ""  # where requests can be lost, whose capacity it bounds


def node_demand(switch: Switch) -> Floats:
    """The requests per slot that need each node."""
    return node_sums(switch, switch.request_rate)


def dead_edges(switch: Switch) -> dict[str, Bools]:
    """The edges with demand that no policy serves in the long run, by cause."""
    causes = {
        "fidelity": never_met(switch),
        "swaps": switch.swap_success == 0,
        "stale": clogged_nodes(switch)[switch.endpoints].any(axis=1),
    }
    return {cause: dead & (switch.request_rate > 0) for cause, dead in causes.items()}


def capacity_bound(switch: SwitchLike) -> Bound:
    """An upper bound on ``mdp.capacity``, for a switch of any size.

    It is the largest factor on the request rates that each node's supply and the legal schedules
    allow. ``pair_bound`` is tighter where memories are short-lived.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.

    >>> bound = capacity_bound("pentagon")
    >>> round(bound.scale, 6), bound.odd_set
    (1.25, True)
    """
    return _bound(load_switch(switch), with_odd_sets=True)


def bound_within(switch: Switch, work: float) -> Bound:
    """``capacity_bound`` or, if its odd sets need more work, the looser bound without them."""
    try:
        with budget(work):
            return _bound(switch, with_odd_sets=True)
    except OutOfWorkError:
        return _bound(switch, with_odd_sets=False)


def _bound(switch: Switch, with_odd_sets: bool) -> Bound:
    require_support("the LP's bound", switch)
    if has_traffic(switch):
        patient = _bound(with_patient_users(switch), with_odd_sets)
        return replace(patient, remark=patient_remark(switch))
    asked = switch.request_rate > 0
    if not asked.any():
        return Bound(math.inf, (), False)
    for cause, dead in dead_edges(switch).items():
        if dead.any():
            return Bound(0.0, switch.edges[dead.argmax()], False, cause)
    attempts = switch.request_rate / np.where(asked, relative_success(switch), 1)
    room = room_for(switch, attempts, with_odd_sets)
    return replace(room, scale=room.scale * float(switch.swap_success.max()))


def room_for(switch: Switch, rates: Floats, with_odd_sets: bool = True) -> Bound:
    """The greatest factor on these attempt rates within the LP. Not all of them may be 0."""
    rates = rates / switch.swap_rounds
    switch = per_round(switch)
    demand = node_sums(switch, rates)
    room = np.divide(
        supply_of(switch), demand, out=np.full(len(demand), math.inf), where=demand > 0
    )
    scale = float(room.min())
    cause = "supply"
    tight = frozenset(np.flatnonzero(room <= scale * (1 + 1e-9)).tolist())
    busy = frozenset(np.flatnonzero(demand).tolist())

    only_pairs = switch.endpoints.shape[1] == 2
    packed = not only_pairs and np.count_nonzero(rates) <= _MOST_PACKED
    uses = {
        "swaps": (rates.sum(), switch.max_swaps),
        "pool": (memory_cost(switch) @ rates, switch.shared_memories),
    }
    for name, (use, most) in uses.items():
        if most and scale * use > most:
            scale = float(most / use)
            cause = name
    if packed and (total := cover(switch, scale * rates)[1].sum()) > 1 + 1e-8:
        scale = float(scale / total)
        cause = "schedules"
    if cause != "supply":
        tight = busy
    elif gains_of(switch)[sorted(tight)].min() > 1:
        cause = "one swap"
    by_odd_sets = only_pairs and with_odd_sets
    if by_odd_sets and (odd := _tightest_odd_set(switch, rates, scale)):
        scale, tight = odd
        cause = "odd set"
    labels = tuple(switch.nodes[node] for node in sorted(tight))
    return Bound(scale, labels, cause == "odd set", cause, bool(packed or by_odd_sets))


def _tightest_odd_set(
    switch: Switch, rates: Floats, scale: float
) -> tuple[float, frozenset[int]] | None:
    """Scale back to the worst violated set until none is left (Dinkelbach's method)."""
    ends = switch.endpoints
    found = None
    while sets := violated_sets(ends, in_crowded_parts(ends, scale * rates)):
        limits = {nodes: len(nodes) // 2 / rates[edges_inside(ends, nodes)].sum() for nodes in sets}
        tightest = min(limits, key=limits.__getitem__)
        scale = float(limits[tightest])
        found = scale, tightest
    return found
