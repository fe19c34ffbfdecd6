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

from ..core.chain import Reader, chain_of, listed_allotments, new_reader, read_state, stacked
from ..core.listed_states import Node

MOST_NODES, MOST_ALLOTMENTS = 8, 500  # for the exact expectation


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
    claims: Floats  # [2, node]: work space


def new_lookahead(switch: Switch, nodes: list[Node]) -> Lookahead:
    chains, count = list(map(chain_of, nodes)), len(nodes)
    stocked = stacked([chain.matrices[:, :, 1:].sum(axis=2) for chain in chains])
    only_full = all(node.last_age < 0 for node in nodes)
    allotments = (
        listed_allotments(nodes, switch.shared_memories or 0, MOST_ALLOTMENTS, only_full)
        if count <= MOST_NODES
        else None
    )
    table = None if allotments is None else all_matchings(switch, 2_000)
    if table is None or allotments is None:
        allotments, table = (
            np.zeros((0, count), np.int64),
            np.zeros((0, len(switch.edges)), np.int8),
        )
    bits = [sum(1 << node for node in group) if len(table) else 0 for group in members(switch)]
    return Lookahead(
        rules_of(switch), switch.shared_memories or 0, new_reader(nodes),
        stacked([chain.after for chain in chains]), stocked, np.zeros(count, np.int64),
        np.zeros(stocked.shape[:2]), np.zeros(stocked.shape[:2]), np.zeros(len(switch.edges)),
        allotments, table, table @ np.array(bits),
        np.zeros((count + 1, 2**count if len(table) else 0)), np.zeros((2, count)),
    )  # fmt: skip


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
    own.left[node] = left
    for memories in range(own.chance.shape[1]):
        own.chance[node, memories] = own.stocked[node, memories, left]


@kernel
def best_allotment(own: Lookahead, allotment: Ints) -> bool:
    if len(own.allotments):
        try_all(own, allotment)
    else:
        _give_greedily(own, allotment)
    return True


@kernel
def try_all(own: Lookahead, allotment: Ints) -> float:
    """Find the best allotment on a small switch. Returns what it promises."""
    table, partial, nodes = own.allotments, own.partial, len(allotment)
    heaviest = partial[0]
    heaviest[:] = 0.0
    for row in range(len(own.matchings)):
        total = 0.0
        for edge in range(len(own.weights)):
            total += own.matchings[row, edge] * own.weights[edge]
        heaviest[own.covers[row]] = max(heaviest[own.covers[row]], total)
    for node in range(nodes):
        for subset in range(len(heaviest)):
            heaviest[subset] = max(heaviest[subset], heaviest[subset & ~(1 << node)])
    best, best_total = 0, -np.inf
    for row in range(len(table)):
        total, changed = 0.0, row == 0
        for node in range(nodes):
            total += own.value[node, table[row, node]]
            changed = changed or table[row, node] != table[row - 1, node]
            chance = own.chance[node, table[row, node]]
            for subset in range(len(heaviest) >> node + 1 if changed else 0):
                without, stocked = partial[node, 2 * subset], partial[node, 2 * subset + 1]
                partial[node + 1, subset] = without + chance * (stocked - without)
        if total + partial[nodes, 0] > best_total:
            best, best_total = row, total + partial[nodes, 0]
    for node in range(nodes):
        allotment[node] = table[best, node]
    return best_total


@inlined
def _give_greedily(own: Lookahead, allotment: Ints) -> None:
    """Each step gives one memory to a node, or one to each of an edge's nodes that has none."""
    ends, sizes, chance, value = own.rules.ends, own.rules.sizes, own.chance, own.value
    offered, crowd, left = own.claims[0], own.claims[1], own.size
    allotment[:] = 0
    while left:
        own.claims[:] = 0.0
        for edge in range(len(ends)):
            for place in range(sizes[edge] if own.weights[edge] > 0 else 0):
                partners = 1.0
                for other in range(sizes[edge]):
                    node = np.uint64(ends[edge, other])
                    partners *= chance[node, np.uint64(allotment[node])] if other != place else 1.0
                offered[np.uint64(ends[edge, place])] += partners * own.weights[edge]
                crowd[np.uint64(ends[edge, place])] += partners
        best, best_edge, best_gain = -1, -1, -np.inf
        for index in range(len(allotment)):
            now = allotment[index]
            if now < own.reader.nodes[index].most:
                gain = (chance[index, now + 1] - chance[index, now]) * offered[index]
                gain = gain / max(crowd[index], 1.0) + value[index, now + 1] - value[index, now]
                if gain > best_gain:
                    best, best_gain = index, gain
        for edge in range(len(ends)):
            lacking, gain, ready = 0, 0.0, own.weights[edge]
            for index in ends[edge, : sizes[edge]]:
                lacking += allotment[index] == 0
                gain += (value[index, 1] - value[index, 0]) * (allotment[index] == 0)
                ready *= chance[index, max(allotment[index], 1)]
            if 2 <= lacking <= left and gain + ready > best_gain * lacking:
                best_edge, best_gain = edge, (gain + ready) / lacking
        if best_edge >= 0:
            for index in ends[best_edge]:
                left -= allotment[index] == 0
                allotment[index] = max(allotment[index], 1)
        elif best >= 0:
            allotment[best] += 1
            left -= 1
        else:
            break
