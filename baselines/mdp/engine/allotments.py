"""The second maximum of a sweep with shared memories: the best allotment for each state.

    U(s) = max over allotments b of  (K₁[b₁] ⊗ K₂[b₂] ⊗ ...) V  at s

where s is the state after service. Allotments that begin alike share their partial products.
"""

import math
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch, TooLargeError
from qswitch_gym.support.arrays import Floats, Ints
from qswitch_gym.support.compiling import inlined, kernel

from ...core.chain import chain_of, listed_allotments, nodes_of, stacked

_MOST_ALLOTMENTS = 5_000


class Allotments(NamedTuple):
    """Without shared memories, every array is empty."""

    table: Ints  # a row for each allotment
    matrices: Floats  # [node, memories, state, next state]
    levels: Ints  # the states of each node
    partial: Floats  # [nodes done, state]
    chosen: Ints  # for each state, the best row of the table


def allotments_of(switch: Switch) -> Ints:
    """Where nodes are counts, more memory never hurts, so only the full allotments are tried."""
    if not switch.shared_memories:
        return np.zeros((0, len(switch.nodes)), np.int64)
    only_full = all(node.is_count for node in nodes_of(switch))
    table = listed_allotments(nodes_of(switch), switch.shared_memories, _MOST_ALLOTMENTS, only_full)
    if table is None:
        raise TooLargeError(
            f"{switch.name} can deal out its shared_memories in more than {_MOST_ALLOTMENTS:,} "
            "ways, too many for the exact solvers. Use fewer nodes or memories, or the bounds"
        )
    return table


def new_allotments(switch: Switch, states: int) -> Allotments:
    """The table and work space for a sweep over so many states."""
    table = allotments_of(switch)
    chains = list(map(chain_of, nodes_of(switch)))
    if not len(table):
        states = 0
    return Allotments(
        table=table,
        matrices=stacked([c.matrices for c in chains]) if states else np.zeros((0, 0, 0, 0)),
        levels=np.array([len(chain.after) for chain in chains]),
        partial=np.zeros((len(chains) + 1, states)),
        chosen=np.zeros(states, np.int64),
    )


def work_of(allotments: Allotments) -> int:
    """About how many products a sweep takes for each state."""
    changed = np.diff(allotments.table, axis=0, prepend=-1) != 0
    return int(np.logical_or.accumulate(changed, axis=1).sum(axis=0) @ allotments.levels)


@inlined
def _along_axis(own: Allotments, node: int, memories: int, stride: int, forwards: bool) -> None:
    """Fill ``partial[node + 1]``: with an expectation, or ``forwards`` with a distribution."""
    size = own.levels[node]
    source = own.partial[node]
    target = own.partial[node + 1]
    target[:] = 0.0
    for origin in range(size):
        for reached in range(size):
            chance = own.matrices[node, memories, origin, reached]
            if chance:
                read = origin if forwards else reached
                written = reached if forwards else origin
                for block in range(0, len(source), size * stride):
                    for place in range(block, block + stride):
                        later = source[np.uint64(place + read * stride)]
                        target[np.uint64(place + written * stride)] += chance * later


@kernel
def _apply(own: Allotments, row: int, shared: int, forwards: bool) -> None:
    """Fill ``partial`` for one allotment. The products of its first ``shared`` nodes are there."""
    stride = own.partial.shape[1]
    for node in range(len(own.levels)):
        stride //= own.levels[node]
        if node >= shared:
            _along_axis(own, node, own.table[row, node], stride, forwards)


@kernel
def take_best_allotment(own: Allotments, values: Floats) -> None:
    """Replace ``values`` by their best expectation, and put the choice in ``own.chosen``."""
    for state in range(len(own.chosen)):
        own.partial[0, state] = values[state]
        values[state] = -math.inf
    for row in range(len(own.table)):
        shared = 0
        while row and own.table[row, shared] == own.table[row - 1, shared]:
            shared += 1
        _apply(own, row, shared, False)
        for state, value in enumerate(own.partial[-1]):
            if value > values[state]:
                values[state] = value
                own.chosen[state] = row


@kernel
def follow_allotments(own: Allotments, shares: Floats, moved: Floats) -> None:
    """From ``shares``, the law of the states after service, fill ``moved`` with the next one."""
    moved[:] = 0.0
    for row in range(len(own.table)):
        total = 0.0
        for state, share in enumerate(shares):
            own.partial[0, state] = share * (own.chosen[state] == row)
            total += abs(own.partial[0, state])
        if total:
            _apply(own, row, 0, True)
            for state, share in enumerate(own.partial[-1]):
                moved[state] += share
