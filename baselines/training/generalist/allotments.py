"""Small changes to the allotment of a pool, for the critic to judge."""

from typing import NamedTuple

from qswitch_gym.envs.features import Singles
from qswitch_gym.support.arrays import Ints
from qswitch_gym.support.compiling import inlined, kernel

from ...learned.generalist.deciding import Choice
from ...learned.generalist.graphs import Graphs

_OF_ONE_NODE = 0.5  # the share of the trials that move a single memory


class Wish(NamedTuple):
    """Work space: the least and the most memories that each node may have in a trial."""

    least: Ints
    most: Ints


@kernel
def vary_allotment(
    own: Choice, graphs: Graphs, graph: int, draws: Singles, wish: Wish, varied: Choice
) -> bool:
    """Fill ``varied`` with the best allotment that meets a random wish. False if that is the own.

    A node gets one memory more or less, or all the nodes of an edge get enough at once. No single
    move would show what the second gains, since a node is of no use without its partners.
    """
    sizes = graphs.sizes[graph]
    count = 0
    for node in range(sizes.real_nodes):
        wish.least[node] = 0
        wish.most[node] = graphs.nodes[graph, node].memories
        count += graphs.nodes[graph, node].memories
    if draws[0] < _OF_ONE_NODE:
        _wish_for_a_node(own, sizes.real_nodes, draws[1], wish)
    else:
        _wish_for_an_edge(own, graphs.ends[graph, int(draws[1] * sizes.edges)], draws[2], wish)

    left = sizes.pool
    for node in range(sizes.real_nodes):
        varied.busy[node] = own.busy[node]
        varied.allotment[node] = min(wish.least[node], wish.most[node])
        left -= varied.allotment[node]
    for place in own.ranking[:count]:
        bid = own.bids[place]
        if left > 0 and wish.least[bid.node] <= bid.memory < wish.most[bid.node]:
            varied.allotment[bid.node] += 1
            left -= 1
    for edge in range(sizes.edges):
        varied.served[edge] = own.served[edge]

    differs = False
    for node in range(sizes.real_nodes):
        differs |= varied.allotment[node] != own.allotment[node]
    return differs and left == 0


@inlined
def _wish_for_a_node(own: Choice, nodes: int, draw: float, wish: Wish) -> None:
    """One node wants a memory more than it has, or one fewer."""
    node, wants_more = divmod(int(draw * 2 * nodes), 2)
    has = own.allotment[node]
    if has == 0 or (wants_more and has < wish.most[node]):
        wish.least[node] = has + 1
    else:
        wish.most[node] = has - 1


@inlined
def _wish_for_an_edge(own: Choice, ends: Ints, draw: float, wish: Wish) -> None:
    """Its poorest nodes get one memory more, or now and then two, as they need to purify."""
    fewest = own.allotment[ends[0]]
    for node in ends:
        fewest = min(fewest, own.allotment[node])
    for node in ends:
        wish.least[node] = fewest + 1 + (draw < 0.25)


@inlined
def count_moves(own: Choice, varied: Choice, graphs: Graphs, graph: int, moves: Singles) -> float:
    """Add to ``moves[node, level]`` 1 if a bid wins only in ``varied``, and -1 for the reverse.

    Returns how much lower than their levels those bids are, summed with the same signs.
    """
    lowered = 0.0
    place = 0
    for node in range(graphs.sizes[graph].real_nodes):
        for memory in range(graphs.nodes[graph, node].memories):
            sign = int(memory < varied.allotment[node]) - int(memory < own.allotment[node])
            moves[node, own.bids[place].level] += sign
            lowered += sign * own.bids[place].lowered
            place += 1
    return lowered
