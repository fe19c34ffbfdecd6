"""The LP's upper bound on capacity: how far the demand scales inside eq. 11-13."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from qswitch_gym import Switch, load_switch
from qswitch_gym.arrays import Floats
from qswitch_gym.files import SwitchLike

from .separation import can_bind, edges_inside, node_sums, violated_sets


@dataclass(frozen=True)
class Bound:
    scale: float  # no policy carries a larger factor on request_rate; infinite without demand
    nodes: tuple[Hashable, ...]  # the bottleneck
    odd_set: bool  # whether it is a blossom inequality, rather than each node's supply


def node_demand(switch: Switch) -> Floats:
    """The requests per slot that need each node."""
    return node_sums(switch, switch.request_rate)


def capacity_bound(switch: SwitchLike) -> Bound:
    """An upper bound on ``mdp.capacity``, for a switch of any size.

    >>> bound = capacity_bound("pentagon")
    >>> round(bound.scale, 6), bound.odd_set
    (1.25, True)
    """
    switch = load_switch(switch)
    demand, ends, rates = node_demand(switch), switch.endpoints, switch.request_rate
    if not demand.any():
        return Bound(math.inf, (), False)
    room = np.divide(
        switch.entanglement_rate, demand, out=np.full(len(demand), math.inf), where=demand > 0
    )
    scale, odd_set = float(room.min()), False
    tight = frozenset(np.flatnonzero(room <= scale * (1 + 1e-9)).tolist())
    # Scale back to the worst violated set until none is left (Dinkelbach's method).
    while can_bind(scale * demand) and (sets := violated_sets(ends, scale * rates)):
        limits = {nodes: len(nodes) // 2 / rates[edges_inside(ends, nodes)].sum() for nodes in sets}
        tight = min(limits, key=limits.__getitem__)
        scale, odd_set = float(limits[tight]), True
    labels = tuple(switch.nodes[node] for node in sorted(tight))
    return Bound(scale * switch.swap_success, labels, odd_set)
