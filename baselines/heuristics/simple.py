"""``max-weight``, ``greedy`` and ``random``. None of them idles while an edge can be served."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qswitch_gym import Switch
from qswitch_gym.arrays import Bools, Flags, Floats, Ints
from qswitch_gym.jit import inlined, kernel
from qswitch_gym.matchings import Matcher, can_serve, new_matcher, search_matching
from qswitch_gym.streams import POLICY, stream_key, uniform

from ..core.compiled import CompiledPolicy


class _Weighing(NamedTuple):
    matcher: Matcher


@kernel
def _max_weight(memory: _Weighing, stock: Ints, queues: Ints, matching: Flags) -> bool:
    matcher = memory.matcher
    for edge in range(len(queues)):
        matcher.weights[edge] = queues[edge] * can_serve(matcher.ends, stock, queues, edge)
    return search_matching(matcher, matching)


class MaxWeight(CompiledPolicy):
    """The matching of servable edges with the most waiting requests."""

    rule = _max_weight

    def __init__(self, switch: Switch) -> None:
        super().__init__(switch)
        self.memory = _Weighing(new_matcher(switch.endpoints))


class _Ranking(NamedTuple):
    ends: Ints
    ranks: Floats  # for each edge
    candidates: Ints
    busy: Bools
    key: NDArray[np.uint64]
    draws: Ints


def _new_ranking(switch: Switch) -> _Ranking:
    edges = len(switch.edges)
    return _Ranking(
        switch.endpoints.copy(),
        np.zeros(edges),
        np.zeros(edges, np.int64),
        np.zeros(len(switch.nodes), np.bool_),
        np.zeros(1, np.uint64),
        np.zeros(1, np.int64),
    )


@inlined
def _take_by_rank(memory: _Ranking, stock: Ints, queues: Ints, matching: Flags) -> bool:
    """Take the highest-ranked servable edge that still fits, until none does."""
    ends, ranks, candidates, busy = memory.ends, memory.ranks, memory.candidates, memory.busy
    busy[:] = False
    count = 0
    for edge in range(len(queues)):
        matching[edge] = 0
        candidates[count] = edge
        count += can_serve(ends, stock, queues, edge)
    while count:
        best = candidates[0]
        for edge in candidates[1:count]:
            if ranks[edge] > ranks[best]:
                best = edge
        matching[best] = 1
        busy[ends[best, 0]] = busy[ends[best, 1]] = True
        left, count = count, 0
        for edge in candidates[:left]:
            candidates[count] = edge
            count += not (busy[ends[edge, 0]] or busy[ends[edge, 1]])
    return True


@kernel
def _greedy(memory: _Ranking, stock: Ints, queues: Ints, matching: Flags) -> bool:
    for edge in range(len(queues)):
        memory.ranks[edge] = queues[edge]
    return _take_by_rank(memory, stock, queues, matching)


class Greedy(CompiledPolicy):
    """The longest servable queue first; the lower index wins a tie."""

    rule = _greedy

    def __init__(self, switch: Switch) -> None:
        super().__init__(switch)
        self.memory = _new_ranking(switch)


@kernel
def _random(memory: _Ranking, stock: Ints, queues: Ints, matching: Flags) -> bool:
    for edge in range(len(queues)):
        memory.ranks[edge] = uniform(memory.key[0], memory.draws[0] + edge)
    memory.draws[0] += len(queues)
    return _take_by_rank(memory, stock, queues, matching)


class Random(CompiledPolicy):
    """Servable edges in a uniformly random order, each taken if it still fits."""

    rule = _random

    def __init__(self, switch: Switch) -> None:
        super().__init__(switch)
        self.memory = _new_ranking(switch)
        self.reset(0)

    def reset(self, seed: int | None = None) -> None:
        self.memory.key[0] = stream_key(seed, POLICY)
        self.memory.draws[0] = 0
