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
from qswitch_gym.switch.derived import incidence, most_memories

_NONE = -1  # as an edge


class Dealer(NamedTuple):
    """Fill ``stocked`` before ``give_greedily``."""

    size: int
    ends: Ints
    sizes: Ints
    first_edges: Ints  # where each node's edges begin in `edges_at`
    edges_at: Ints
    stocked: Floats  # [node, memories]: the chance of stock a slot later
    node_gains: Floats  # from one more memory
    node_winners: Ints  # a tournament: entry 1 is the best, and entry i the better of 2i and 2i + 1
    edge_totals: Floats  # the gain from a memory for each of its nodes that has none,
    lacking: Ints  # the number of those nodes,
    edge_gains: Floats  # and the gain for each
    edge_winners: Ints
    always_scans: bool  # the tournament rounds a group's ties otherwise than the scan does


def new_dealer(switch: Switch, frozen: bool) -> Dealer:
    """A ``frozen`` one keeps the choices of released policies."""
    edges, nodes = incidence(switch)
    by_node = np.argsort(nodes, kind="stable")
    node_gains, node_winners = _new_tournament(len(switch.nodes))
    edge_gains, edge_winners = _new_tournament(len(switch.edges))
    return Dealer(
        size=switch.shared_memories or 0,
        ends=switch.endpoints.copy(),
        sizes=switch.edge_sizes.copy(),
        first_edges=np.searchsorted(nodes[by_node], np.arange(len(switch.nodes) + 1)),
        edges_at=edges[by_node],
        stocked=np.zeros((len(switch.nodes), most_memories(switch).max() + 1)),
        node_gains=node_gains,
        node_winners=node_winners,
        edge_totals=np.zeros(len(switch.edges)),
        lacking=np.zeros(len(switch.edges), np.int64),
        edge_gains=edge_gains,
        edge_winners=edge_winners,
        always_scans=bool(frozen and switch.edge_sizes.max() > 2),
    )


def _new_tournament(count: int) -> tuple[Floats, Ints]:
    players = 1 << (count - 1).bit_length()
    return np.full(players, -np.inf), np.tile(np.arange(players), 2)


@inlined
def _play(gains: Floats, winners: Ints, match: int) -> None:
    """Set one entry of ``winners``. The first player wins a tie."""
    first = winners[np.uint64(2 * match)]
    second = winners[np.uint64(2 * match + 1)]
    winners[match] = second if gains[np.uint64(second)] > gains[np.uint64(first)] else first


@inlined
def _set_gain(gains: Floats, winners: Ints, player: int, gain: float) -> None:
    """Change one gain, and the winners above it."""
    if gain != gains[player]:
        gains[player] = gain
        match = (len(gains) + player) // 2
        while match:
            _play(gains, winners, match)
            match //= 2


@kernel
def give_greedily(own: Dealer, value: Floats, weights: Floats, nodes: Array, given: Ints) -> None:
    """Fill ``given``. ``nodes`` has the most memories of each."""
    given[:] = 0
    for node in range(len(given)):
        own.node_gains[node] = _node_gain(own, value, weights, nodes, given, node)
    for edge in range(len(weights)):
        own.edge_gains[edge] = _weigh_edge(own, value, weights, given, edge)
    for match in range(len(own.node_gains) - 1, 0, -1):
        _play(own.node_gains, own.node_winners, match)
    for match in range(len(own.edge_gains) - 1, 0, -1):
        _play(own.edge_gains, own.edge_winners, match)

    left = own.size
    while left:
        best_node = own.node_winners[1]
        best_edge = _best_edge(own, left, own.node_gains[best_node])
        if best_edge != _NONE:
            for node in own.ends[best_edge]:
                if given[node] == 0:
                    _give(own, value, weights, nodes, given, node)
                    left -= 1
        elif own.node_gains[best_node] > -np.inf:
            _give(own, value, weights, nodes, given, best_node)
            left -= 1
        else:
            break


@kernel
def _give(
    own: Dealer, value: Floats, weights: Floats, nodes: Array, given: Ints, node: int
) -> None:
    """Add a memory to ``given``, and change the gains of the node, its edges and its partners."""
    given[node] += 1
    gain = _node_gain(own, value, weights, nodes, given, node)
    _set_gain(own.node_gains, own.node_winners, node, gain)
    for edge in own.edges_at[own.first_edges[node] : own.first_edges[node + 1]]:
        if own.lacking[edge] >= 2:
            gain = _weigh_edge(own, value, weights, given, edge)
            _set_gain(own.edge_gains, own.edge_winners, edge, gain)
        for partner in own.ends[edge, : own.sizes[edge] if weights[edge] > 0 else 0]:
            if partner != node:
                gain = _node_gain(own, value, weights, nodes, given, partner)
                _set_gain(own.node_gains, own.node_winners, partner, gain)


@inlined
def _node_gain(
    own: Dealer, value: Floats, weights: Floats, nodes: Array, given: Ints, node: int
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
def _weigh_edge(own: Dealer, value: Floats, weights: Floats, given: Ints, edge: int) -> float:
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
def _best_edge(own: Dealer, left: int, best_gain: float) -> int:
    """The edge that gains most for each memory, if that fits and beats ``best_gain``."""
    best: int = own.edge_winners[1]
    if own.lacking[best] <= left and not own.always_scans:
        return best if own.edge_gains[best] > best_gain else _NONE
    best = _NONE
    for edge, lacking in enumerate(own.lacking):
        if 2 <= lacking <= left and own.edge_totals[edge] > best_gain * lacking:
            best = edge
            best_gain = own.edge_totals[edge] / lacking
    return best
