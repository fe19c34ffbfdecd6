"""How a pool of shared memories is dealt out among the nodes."""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Flags, Floats, Ints
from ..support.compiling import inlined, kernel
from ..switch import Switch
from ..switch.derived import most_memories
from ..switch.description import values_of
from .fidelity import never_met
from .state import State


class Pool(NamedTuple):
    size: int
    most: Ints  # for each node
    least: Ints  # what a node needs to be of use: one memory, and one more for each round
    ends: Ints
    sizes: Ints
    urgency: Floats  # the slots of waiting that one request in an edge's queue stands for
    waits: Floats  # work space for each edge
    scores: Floats  # and for each node


def pool_of(switch: Switch) -> Pool:
    size, most, ends = switch.shared_memories or 0, most_memories(switch), switch.endpoints.copy()
    supplied = switch.entanglement_rate[ends].all(axis=1) & (values_of(switch, "swap_success") > 0)
    urgency = (supplied & ~never_met(switch)) / np.maximum(switch.request_rate, 1e-12)
    least = np.minimum(switch.purify_rounds + 1, most)
    return Pool(
        size,
        most,
        least,
        ends,
        switch.edge_sizes.copy(),
        urgency,
        np.zeros(len(ends)),
        np.zeros(len(most)),
    )


@inlined
def trim_to_pool(pool: Pool, allotment: Ints) -> None:
    """While the sum is too great, the node with the most gives one up; the first in a tie."""
    for _ in range(allotment.sum() - pool.size):
        allotment[allotment.argmax()] -= 1


@inlined
def deal_by_scores(pool: Pool, allotment: Ints) -> None:
    """Each memory left goes to the greatest positive score / (memories so far + 1)."""
    for _ in range(pool.size - allotment.sum()):
        best, claim = -1, 0.0
        for node in range(len(allotment)):
            own = pool.scores[node] / (allotment[node] + 1)
            if own > claim and allotment[node] < pool.most[node]:
                best, claim = node, own
        if best < 0:
            break
        allotment[best] += 1


@kernel
def allot_by_waiting(pool: Pool, state: State, matching: Flags, allotment: Ints) -> bool:
    """The default rule, for a policy that gives a matching alone.

    Edges take turns, the longest wait first, where a wait is the queue's length over its request
    rate. An edge's nodes get the least that they need if all of that fits. What is left goes by
    ``deal_by_scores``, where a node's score is the sum of 1 + the queue's length over its edges.
    The wait of an edge that gets nothing grows fastest, so no node is starved for ever.
    """
    ends, waits, left = pool.ends, pool.waits, pool.size
    allotment[:] = pool.scores[:] = 0
    for edge in range(len(ends)):
        waits[edge] = state.queues[edge] * pool.urgency[edge]
        for place in range(pool.sizes[edge]):
            pool.scores[ends[edge, place]] += 1 + state.queues[edge]
    while left:
        edge = int(waits.argmax())
        if waits[edge] <= 0:
            break
        waits[edge], needed, in_all = 0.0, 0, 0
        for place in range(pool.sizes[edge]):
            needed += max(pool.least[ends[edge, place]] - allotment[ends[edge, place]], 0)
            in_all += pool.least[ends[edge, place]]
        if needed <= left:
            left -= needed
            for node in ends[edge]:
                allotment[node] = max(allotment[node], pool.least[node])
        elif in_all > pool.size == left:  # the pool is too small to purify at all its nodes
            left -= pool.sizes[edge]
            for node in ends[edge]:
                allotment[node] = 1
    deal_by_scores(pool, allotment)
    return True
