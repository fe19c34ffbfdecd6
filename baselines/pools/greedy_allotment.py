"""A large switch's pool, given out a step at a time to whoever gains most.

A step gives one memory to a node, or one to each of an edge's nodes that has none. An edge counts
by the product of its nodes' chances of stock, less what its rivals take. A step changes only the
gains near it, and a tournament finds the greatest, so the work grows as the switch does.
"""

from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array, Floats, Ints
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.support.tournament import Tournament, new_tournament, play_all, set_value, winner
from qswitch_gym.switch.derived import incidence, most_memories

_NONE = -1  # as an edge


class GreedyAllotment(NamedTuple):
    """Fill ``stocked`` before ``give_greedily``."""

    size: int
    ends: Ints  # (edges, members)
    sizes: Ints  # (edges,)
    first_edges: Ints  # (nodes + 1,): where each node's edges begin in `edges_at`
    edges_at: Ints
    stocked: Floats  # (nodes, memories): the chance of stock a slot later
    node_gains: Tournament  # from one more memory
    edge_totals: Floats  # the gain from a memory for each of its nodes that has none,
    lacking: Ints  # the number of those nodes,
    edge_gains: Tournament  # and the gain for each


def new_greedy_allotment(switch: Switch) -> GreedyAllotment:
    """For the switch's pool, with new work space."""
    edges, nodes = incidence(switch)
    by_node = np.argsort(nodes, kind="stable")
    return GreedyAllotment(
        size=switch.shared_memories or 0,
        ends=switch.endpoints.copy(),
        sizes=switch.edge_sizes.copy(),
        first_edges=np.searchsorted(nodes[by_node], np.arange(len(switch.nodes) + 1)),
        edges_at=edges[by_node],
        stocked=np.zeros((len(switch.nodes), most_memories(switch).max() + 1)),
        node_gains=new_tournament(len(switch.nodes)),
        edge_totals=np.zeros(len(switch.edges)),
        lacking=np.zeros(len(switch.edges), np.int64),
        edge_gains=new_tournament(len(switch.edges)),
    )


@kernel
def give_greedily(
    own: GreedyAllotment, value: Floats, weights: Floats, nodes: Array, given: Ints
) -> None:
    """Add the rest of the pool to ``given``. ``nodes`` has the most memories of each."""
    for node in range(len(given)):
        own.node_gains.values[node] = _node_gain(own, value, weights, nodes, given, node)
    for edge in range(len(weights)):
        own.edge_gains.values[edge] = _weigh_edge(own, value, weights, given, edge)
    play_all(own.node_gains)
    play_all(own.edge_gains)

    left = own.size - given.sum()
    while left:
        best_node = winner(own.node_gains)
        best_edge = _best_edge(own, left, own.node_gains.values[best_node])
        if best_edge != _NONE:
            for node in own.ends[best_edge]:
                if given[node] == 0:
                    _give(own, value, weights, nodes, given, node)
                    left -= 1
        elif own.node_gains.values[best_node] > -np.inf:
            _give(own, value, weights, nodes, given, best_node)
            left -= 1
        else:
            break


@kernel
def _give(
    own: GreedyAllotment, value: Floats, weights: Floats, nodes: Array, given: Ints, node: int
) -> None:
    """Add a memory to ``given``, and change the gains of the node, its edges and its partners."""
    given[node] += 1
    gain = _node_gain(own, value, weights, nodes, given, node)
    set_value(own.node_gains, node, gain)
    for edge in own.edges_at[own.first_edges[node] : own.first_edges[node + 1]]:
        if own.lacking[edge] >= 2:
            gain = _weigh_edge(own, value, weights, given, edge)
            set_value(own.edge_gains, edge, gain)
        for partner in own.ends[edge, : own.sizes[edge] if weights[edge] > 0 else 0]:
            if partner != node:
                gain = _node_gain(own, value, weights, nodes, given, partner)
                set_value(own.node_gains, partner, gain)


@inlined
def _node_gain(
    own: GreedyAllotment, value: Floats, weights: Floats, nodes: Array, given: Ints, node: int
) -> float:
    """What a node gains from one more memory. Changes nothing."""
    now = given[node]
    if now >= nodes[node].most:
        return -np.inf
    offered = 0.0  # the weight of its edges whose partners are stocked
    crowd = 0.0  # and the mean number of those edges
    for edge in own.edges_at[own.first_edges[node] : own.first_edges[node + 1]]:
        if weights[edge] > 0:
            partners_stocked = 1.0
            for place in range(own.sizes[edge]):
                other = np.uint64(own.ends[edge, place])
                chance = own.stocked[other, np.uint64(given[other])]
                partners_stocked *= chance if own.ends[edge, place] != node else 1.0
            offered += partners_stocked * weights[edge]
            crowd += partners_stocked
    service = (own.stocked[node, now + 1] - own.stocked[node, now]) * offered / max(crowd, 1.0)
    gain: float = service + value[node, now + 1] - value[node, now]
    return gain


@inlined
def _weigh_edge(
    own: GreedyAllotment, value: Floats, weights: Floats, given: Ints, edge: int
) -> float:
    """Set an edge's total and its nodes without memory. Returns the gain for each of those."""
    lacking = 0
    gain = 0.0
    service = weights[edge]
    for node in own.ends[edge, : own.sizes[edge]]:
        lacking += given[node] == 0
        gain += (value[node, 1] - value[node, 0]) * (given[node] == 0)
        service *= own.stocked[node, max(given[node], 1)]
    own.edge_totals[edge] = gain + service
    own.lacking[edge] = lacking
    return (gain + service) / lacking if lacking >= 2 else -np.inf


@inlined
def _best_edge(own: GreedyAllotment, left: int, best_gain: float) -> int:
    """The edge that gains most for each memory, if that fits and beats ``best_gain``."""
    best = winner(own.edge_gains)
    if own.lacking[best] <= left:
        return best if own.edge_gains.values[best] > best_gain else _NONE
    best = _NONE
    for edge, lacking in enumerate(own.lacking):
        if 2 <= lacking <= left and own.edge_totals[edge] > best_gain * lacking:
            best = edge
            best_gain = own.edge_totals[edge] / lacking
    return best
