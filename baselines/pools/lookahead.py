"""The allotment of shared memories that promises most for the next slot.

    maximise  Σ value[v, b_v]  +  E[ the heaviest matching of the edges that are then ready ]

Each node reaches a *level* of stock, independently of the others: see ``stock_levels``. On a small
switch every allotment is tried, with the exact expectation. On a large one memories are given out
greedily: see ``greedy_allotment``. That cannot see what purifying gains. So while the edges that
need it have waited longest, they first get their memories by the default rule.
"""

from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.matching.rules import Rules, all_matchings, rules_of
from qswitch_gym.support.arrays import Flags, Floats, Ints
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.world.allotment import Pool, drop_stale, equip_in_turn, pool_of
from qswitch_gym.world.serving import can_serve
from qswitch_gym.world.state import State

from ..core.chain import chain_of, listed_allotments, stacked
from ..core.listed_states import Node
from ..core.reading import Reader, new_reader, read_state
from .greedy_allotment import GreedyAllotment, give_greedily, new_greedy_allotment
from .stock_levels import least_levels, levels_of

# For the exact expectation.
MOST_NODES = 8
MOST_ALLOTMENTS = 500
_MOST_MATCHINGS = 2_000


class Lookahead(NamedTuple):
    """Fill ``weights`` and ``value``, after ``read_outlook`` and before ``best_allotment``."""

    rules: Rules
    reader: Reader
    after: Ints  # [node, state]
    reaches: Floats  # [node, state after service, memories, level - 1]: the chance of that level
    left: Ints  # each node's state after service
    value: Floats  # [node, memories]
    weights: Floats
    allotments: Ints  # empty on a large switch, where the next five are not used
    matchings: Flags
    levels: Ints  # how many each node has. In a joint level, node 0 is the lowest digit.
    joint_levels: Ints  # how many the nodes from each one on have together
    covers: Ints  # rows of a matching, and a least joint level at which it can be served
    partial: Floats  # [nodes done, the joint level of the others]
    greedy: GreedyAllotment
    pool: Pool
    reserves: bool  # memories for purifying, whose gain the greedy cannot see


def new_lookahead(switch: Switch, nodes: list[Node], period: int) -> Lookahead:
    """For the switch's pool, with these stand-ins for its nodes, ``period`` slots ahead."""
    chains = [chain_of(node) for node in nodes]
    allotments, matchings = _all_choices(switch, nodes)
    is_small = len(matchings) > 0
    levels = levels_of(switch, chains, by_fidelity=is_small)
    counts = np.array(list(map(len, levels.offers)))
    reaches = []
    for chain, own, count in zip(chains, levels.of_states, counts, strict=True):
        matrices = np.linalg.matrix_power(chain.matrices, period)
        chances = [matrices.compress(own == level, axis=2).sum(axis=2) for level in range(1, count)]
        reaches.append(np.array(chances).T)
    pool = pool_of(switch)
    return Lookahead(
        rules=rules_of(switch),
        reader=new_reader(nodes),
        after=stacked([chain.after for chain in chains]),
        reaches=stacked(reaches),
        left=np.zeros(len(nodes), np.int64),
        value=np.zeros((len(nodes), max(len(chain.matrices) for chain in chains))),
        weights=np.zeros(len(switch.edges)),
        allotments=allotments,
        matchings=matchings,
        levels=counts,
        joint_levels=np.append(counts[::-1].cumprod()[::-1], 1),
        covers=least_levels(switch, levels, matchings),
        partial=np.zeros((len(nodes) + 1, counts.prod() if is_small else 0)),
        greedy=new_greedy_allotment(switch),
        pool=pool,
        reserves=bool(pool.needs_purifying.any()),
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
    """Set each node's state after service, and each weight to the queue then."""
    own.left[:] = 0  # for now, whether each node gives one up
    for edge in range(len(matching)):
        served = matching[edge] and can_serve(own.rules.ends, state, edge)
        own.weights[edge] = state.queues[edge] - served
        for place in range(own.rules.sizes[edge] * served):
            own.left[own.rules.ends[edge, place]] = 1
    for node in range(len(own.left)):
        now = read_state(own.reader, state, node)
        own.left[node] = own.after[node, now] if own.left[node] else now


@kernel
def best_allotment(own: Lookahead, state: State, allotment: Ints) -> bool:
    """Fill ``allotment``: exactly on a small switch, and greedily on a large one."""
    if len(own.allotments):
        try_all(own, allotment)
    else:
        allotment[:] = 0
        if own.reserves:
            equip_in_turn(own.pool, state, allotment, True)
        for node, left in enumerate(own.left):
            for memories in range(own.value.shape[1]):
                own.greedy.stocked[node, memories] = own.reaches[node, left, memories, 0]
        give_greedily(own.greedy, own.value, own.weights, own.reader.nodes, allotment)
    drop_stale(own.pool, state, allotment)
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
                _average_over(own, node, table[row, node])
        total += own.partial[nodes, 0]
        if total > best_total:
            best_row = row
            best_total = total
    for node in range(nodes):
        allotment[node] = table[best_row, node]
    return best_total


@inlined
def _average_over(own: Lookahead, node: int, memories: int) -> None:
    """Fill ``partial[node + 1]`` with the mean of ``partial[node]`` over this node's level."""
    levels = own.levels[node]
    chances = own.reaches[node, own.left[node], memories]
    for joint in range(own.joint_levels[node + 1]):
        first = np.uint64(levels * joint)
        empty = own.partial[node, first]
        mean = empty + chances[0] * (own.partial[node, first + np.uint64(1)] - empty)
        for level in range(2, levels):
            mean += chances[level - 1] * (own.partial[node, first + np.uint64(level)] - empty)
        own.partial[node + 1, joint] = mean


@inlined
def _set_heaviest(own: Lookahead) -> None:
    """Fill ``partial[0]`` with the weight of the heaviest matching at each joint level."""
    heaviest = own.partial[0]
    heaviest[:] = 0.0
    for cover in range(len(own.covers)):
        row = own.covers[cover, 0]
        joint = own.covers[cover, 1]
        total = 0.0
        for edge in range(len(own.weights)):
            total += own.matchings[row, edge] * own.weights[edge]
        heaviest[joint] = max(heaviest[joint], total)

    # What a level allows, every higher one allows too.
    stride = 1
    for levels in own.levels:
        for first in range(0, len(heaviest), stride * levels):
            for joint in range(first + stride, first + stride * levels):
                lower = heaviest[np.uint64(joint - stride)]
                heaviest[np.uint64(joint)] = max(heaviest[np.uint64(joint)], lower)
        stride *= levels
