"""The LP's upper bound on capacity: how far the demand scales inside eq. 11-13."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from qswitch_gym import Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support.arrays import Bools, Floats
from qswitch_gym.switch.derived import relative_success, supply_of
from qswitch_gym.switch.description import values_of
from qswitch_gym.world.fidelity import never_met

from ..core.lifetimes import clogged_nodes
from .decomposition import cover
from .separation import can_bind, edges_inside, memory_cost, node_sums, violated_sets

_MOST_PACKED = 120  # with groups and more edges, the search is left out: the bound stays valid


@dataclass(frozen=True)
class Bound:
    scale: float  # no policy carries a larger factor on request_rate; infinite without demand
    nodes: tuple[Hashable, ...]  # the bottleneck
    odd_set: bool  # whether it is a blossom inequality, rather than each node's supply
    # "supply", "odd set", "swaps", "pool", "schedules", "fidelity", "stale" or "availability"
    cause: str = "supply"
    inside: bool = True  # whether the demand at this factor is known to be inside the paper's LP


def node_demand(switch: Switch) -> Floats:
    """The requests per slot that need each node."""
    return node_sums(switch, switch.request_rate)


def dead_edges(switch: Switch) -> dict[str, Bools]:
    """The edges with demand that no policy serves in the long run, by cause."""
    causes = {
        "fidelity": never_met(switch),
        "swaps": values_of(switch, "swap_success") == 0,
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
    switch = load_switch(switch)
    asked, success = switch.request_rate > 0, relative_success(switch)
    if not asked.any():
        return Bound(math.inf, (), False)
    for cause, dead in dead_edges(switch).items():
        if dead.any():
            return Bound(0.0, switch.edges[dead.argmax()], False, cause)
    rates = switch.request_rate / np.where(asked, success, 1)  # attempts
    demand, ends = node_sums(switch, rates), switch.endpoints
    room = np.divide(
        supply_of(switch), demand, out=np.full(len(demand), math.inf), where=demand > 0
    )
    scale, cause = float(room.min()), "supply"
    tight = frozenset(np.flatnonzero(room <= scale * (1 + 1e-9)).tolist())
    busy = frozenset(np.flatnonzero(demand).tolist())
    if scale * rates.sum() > (switch.max_swaps or math.inf):
        scale, cause, tight = float(switch.max_swaps / rates.sum()), "swaps", busy
    pool = switch.shared_memories or math.inf
    if scale * (occupied := memory_cost(switch) @ rates) > pool:
        scale, cause, tight = float(pool / occupied), "pool", busy
    packed = ends.shape[1] > 2 and asked.sum() <= _MOST_PACKED
    if packed and (total := cover(switch, scale * rates)[1].sum()) > 1 + 1e-8:
        scale, cause, tight = float(scale / total), "schedules", busy
    # Scale back to the worst violated set until none is left (Dinkelbach's method).
    while (
        ends.shape[1] == 2
        and can_bind(scale * demand)
        and (sets := violated_sets(ends, scale * rates))
    ):
        limits = {nodes: len(nodes) // 2 / rates[edges_inside(ends, nodes)].sum() for nodes in sets}
        tight = min(limits, key=limits.__getitem__)
        scale, cause = float(limits[tight]), "odd set"
    labels = tuple(switch.nodes[node] for node in sorted(tight))
    best = float(values_of(switch, "swap_success").max())
    return Bound(
        scale * best, labels, cause == "odd set", cause, bool(packed or ends.shape[1] == 2)
    )
