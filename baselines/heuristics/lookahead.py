"""The allotment of shared memories that promises most for the next slot.

    maximise  Σ value[v, b_v]  +  E[ the heaviest matching of the nodes that are then stocked ]

A node is stocked with probability ``chance[v, b_v]``, independently of the others. On a small
switch every allotment is tried, with the exact expectation. On a large one memories are given out
greedily, and an edge counts by the product of its nodes' chances, less what its rivals take.
"""

from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.matching.rules import Rules, all_matchings, rules_of
from qswitch_gym.support.arrays import Flags, Floats, Ints
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.switch.derived import members
from qswitch_gym.world.serving import can_serve
from qswitch_gym.world.state import State

from ..core.chain import chain_of, listed_allotments, stacked
from ..core.listed_states import Node
from ..core.reading import Reader, new_reader, read_state

# For the exact expectation.
MOST_NODES = 8
MOST_ALLOTMENTS = 500
_MOST_MATCHINGS = 2_000

_NONE = -1  # as a node or an edge


class Lookahead(NamedTuple):
    """Fill ``weights`` and ``value``, after ``read_outlook`` and before ``best_allotment``."""

    rules: Rules
    size: int
    reader: Reader
    after: Ints  # [node, state]
    stocked: Floats  # [node, memories, state after service]: the chance of stock a slot later
    left: Ints  # each node's state after service
    chance: Floats  # [node, memories]
    value: Floats
    weights: Floats
    allotments: Ints  # empty on a large switch, as are the next three
    matchings: Flags
    covers: Ints  # a bit for each node of each matching
    partial: Floats  # [nodes done, the set of the other nodes that are stocked]
    offered: Floats  # work space for each node: the weight of its edges whose partners are stocked
    crowd: Floats  # and the mean number of those edges


def new_lookahead(switch: Switch, nodes: list[Node]) -> Lookahead:
    """For the switch's pool, with these stand-ins for its nodes."""
    chains = [chain_of(node) for node in nodes]
    stocked = stacked([chain.matrices[:, :, 1:].sum(axis=2) for chain in chains])
    allotments, matchings = _all_choices(switch, nodes)
    is_small = len(matchings) > 0
    bits = [sum(1 << node for node in group) if is_small else 0 for group in members(switch)]
    return Lookahead(
        rules=rules_of(switch),
        size=switch.shared_memories or 0,
        reader=new_reader(nodes),
        after=stacked([chain.after for chain in chains]),
        stocked=stocked,
        left=np.zeros(len(nodes), np.int64),
        chance=np.zeros(stocked.shape[:2]),
        value=np.zeros(stocked.shape[:2]),
        weights=np.zeros(len(switch.edges)),
        allotments=allotments,
        matchings=matchings,
        covers=matchings @ np.array(bits),
        partial=np.zeros((len(nodes) + 1, 2 ** len(nodes) if is_small else 0)),
        offered=np.zeros(len(nodes)),
        crowd=np.zeros(len(nodes)),
    )


def _all_choices(switch: Switch, nodes: list[Node]) -> tuple[Ints, Flags]:
    """Every allotment and every matching; or none of either, if there are too many."""
    if len(nodes) <= MOST_NODES:
        only_full = all(node.is_count for node in nodes)
        size = switch.shared_memories or 0
        allotments = listed_allotments(nodes, size, MOST_ALLOTMENTS, only_full)
        matchings = all_matchings(switch, _MOST_MATCHINGS)
        if allotments is not None and matchings is not None:
            return allotments, matchings
    return np.zeros((0, len(nodes)), np.int64), np.zeros((0, len(switch.edges)), np.int8)


@inlined
def read_outlook(own: Lookahead, state: State, matching: Flags) -> None:
    """Set each node's state after service and its chances, and each weight to the queue then."""
    own.left[:] = 0  # for now, whether each node gives one up
    for edge in range(len(matching)):
        served = matching[edge] and can_serve(own.rules.ends, state, edge)
        own.weights[edge] = state.queues[edge] - served
        for place in range(own.rules.sizes[edge] * served):
            own.left[own.rules.ends[edge, place]] = 1
    for node in range(len(own.left)):
        now = read_state(own.reader, state, node)
        set_state(own, node, own.after[node, now] if own.left[node] else now)


@inlined
def set_state(own: Lookahead, node: int, left: int) -> None:
    """Set a node's state after service, and its chances of stock a slot later."""
    own.left[node] = left
    for memories in range(own.chance.shape[1]):
        own.chance[node, memories] = own.stocked[node, memories, left]


@kernel
def best_allotment(own: Lookahead, allotment: Ints) -> bool:
    """Fill ``allotment``: exactly on a small switch, and greedily on a large one."""
    if len(own.allotments):
        try_all(own, allotment)
    else:
        _give_greedily(own, allotment)
    return True


@kernel
def try_all(own: Lookahead, allotment: Ints) -> float:
    """Fill ``allotment`` with the best of all, on a small switch. Returns what it promises.

    The expectation is taken over one node at a time. Neighbouring rows of the table begin alike, so
    they share the first of those steps.
    """
    _set_heaviest(own)
    table = own.allotments
    nodes = len(allotment)
    best_row = 0
    best_total = -np.inf
    for row in range(len(table)):
        total = 0.0
        has_changed = row == 0
        for node in range(nodes):
            total += own.value[node, table[row, node]]
            has_changed = has_changed or table[row, node] != table[row - 1, node]
            if has_changed:
                chance = own.chance[node, table[row, node]]
                for subset in range(own.partial.shape[1] >> (node + 1)):
                    without = own.partial[node, 2 * subset]
                    stocked = own.partial[node, 2 * subset + 1]
                    own.partial[node + 1, subset] = without + chance * (stocked - without)
        total += own.partial[nodes, 0]
        if total > best_total:
            best_row = row
            best_total = total
    for node in range(nodes):
        allotment[node] = table[best_row, node]
    return best_total


@inlined
def _set_heaviest(own: Lookahead) -> None:
    """Fill ``partial[0]`` with the weight of the heaviest matching within each set of nodes."""
    heaviest = own.partial[0]
    heaviest[:] = 0.0
    for row in range(len(own.matchings)):
        total = 0.0
        for edge in range(len(own.weights)):
            total += own.matchings[row, edge] * own.weights[edge]
        heaviest[own.covers[row]] = max(heaviest[own.covers[row]], total)
    for node in range(len(own.left)):
        for subset in range(len(heaviest)):
            heaviest[subset] = max(heaviest[subset], heaviest[subset & ~(1 << node)])


@inlined
def _give_greedily(own: Lookahead, allotment: Ints) -> None:
    """Fill ``allotment``. A step gives one memory to a node, or one to each of an edge's nodes."""
    allotment[:] = 0
    left = own.size
    while left:
        _set_offers(own, allotment)
        best_node, gain = _best_node(own, allotment)
        best_edge = _best_edge(own, allotment, left, gain)
        if best_edge != _NONE:
            for node in own.rules.ends[best_edge]:
                left -= allotment[node] == 0
                allotment[node] = max(allotment[node], 1)
        elif best_node != _NONE:
            allotment[best_node] += 1
            left -= 1
        else:
            break


@inlined
def _set_offers(own: Lookahead, allotment: Ints) -> None:
    """Fill ``offered`` and ``crowd``, for the memories given so far."""
    ends = own.rules.ends
    own.offered[:] = 0.0
    own.crowd[:] = 0.0
    for edge in range(len(ends)):
        size = own.rules.sizes[edge] if own.weights[edge] > 0 else 0
        for place in range(size):
            partners_stocked = 1.0
            for other in range(size):
                node = np.uint64(ends[edge, other])
                chance = own.chance[node, np.uint64(allotment[node])]
                partners_stocked *= chance if other != place else 1.0
            own.offered[np.uint64(ends[edge, place])] += partners_stocked * own.weights[edge]
            own.crowd[np.uint64(ends[edge, place])] += partners_stocked


@inlined
def _best_node(own: Lookahead, allotment: Ints) -> tuple[int, float]:
    """The node that gains most from one more memory, and that gain."""
    best = _NONE
    best_gain = -np.inf
    for node in range(len(allotment)):
        now = allotment[node]
        if now < own.reader.nodes[node].most:
            service = (own.chance[node, now + 1] - own.chance[node, now]) * own.offered[node]
            service /= max(own.crowd[node], 1.0)
            gain = service + own.value[node, now + 1] - own.value[node, now]
            if gain > best_gain:
                best = node
                best_gain = gain
    return best, best_gain


@inlined
def _best_edge(own: Lookahead, allotment: Ints, left: int, best_gain: float) -> int:
    """The edge whose nodes without any memory gain most for each, if that beats ``best_gain``."""
    best = _NONE
    for edge in range(len(own.rules.ends)):
        lacking = 0
        gain = 0.0
        service = own.weights[edge]
        for node in own.rules.ends[edge, : own.rules.sizes[edge]]:
            lacking += allotment[node] == 0
            gain += (own.value[node, 1] - own.value[node, 0]) * (allotment[node] == 0)
            service *= own.chance[node, max(allotment[node], 1)]
        if 2 <= lacking <= left and gain + service > best_gain * lacking:
            best = edge
            best_gain = (gain + service) / lacking
    return best
