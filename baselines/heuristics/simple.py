"""``max-weight``, ``greedy`` and ``random``. None of them idles while an edge can be served."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qswitch_gym import Switch
from qswitch_gym.matching.folding import Folder, fold_and_search, new_folder
from qswitch_gym.matching.heaviest import Matcher, new_matcher
from qswitch_gym.matching.rules import Rules, fits, hold, rules_of
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Flags, Floats, Ints
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.switch.derived import relative_success
from qswitch_gym.world.serving import list_servable
from qswitch_gym.world.state import State
from qswitch_gym.world.streams import POLICY, stream_key, uniform

from ..core.compiled import CompiledPolicy


class _Weighing(NamedTuple):
    matcher: Matcher
    folder: Folder
    success: Floats
    candidates: Ints


@kernel
def _max_weight(memory: _Weighing, state: State, matching: Flags) -> bool:
    matcher, candidates = memory.matcher, memory.candidates
    matcher.weights[:] = 0.0
    live = candidates[: list_servable(matcher.rules.ends, state, candidates)]
    for edge in live:
        matcher.weights[edge] = state.queues[edge] * memory.success[edge]
    return fold_and_search(matcher, memory.folder, live, matching)


class MaxWeight(CompiledPolicy):
    """The matching of servable edges with the most waiting requests, times ``swap_success``.

    ``ties="any"`` is as exact and quicker on a large switch, but its seeded runs are other ones.
    """

    rule = _max_weight

    def __init__(self, switch: Switch, ties: str = "fixed") -> None:
        super().__init__(switch)
        matcher, candidates = new_matcher(rules_of(switch)), np.zeros(len(switch.edges), np.int64)
        folder = new_folder(matcher)
        if not checks.choice("ties", ties, {"fixed": False, "any": True}):
            folder = folder._replace(applies=False)
        self.memory = _Weighing(matcher, folder, relative_success(switch), candidates)


class _Ranking(NamedTuple):
    rules: Rules
    ranks: Floats  # for each edge
    candidates: Ints
    holders: Ints
    key: NDArray[np.uint64]
    draws: Ints


def _new_ranking(switch: Switch) -> _Ranking:
    edges = len(switch.edges)
    return _Ranking(
        rules_of(switch),
        np.zeros(edges),
        np.zeros(edges, np.int64),
        np.zeros(len(switch.nodes), np.int64),
        np.zeros(1, np.uint64),
        np.zeros(1, np.int64),
    )


@inlined
def _take_by_rank(memory: _Ranking, count: int, matching: Flags) -> bool:
    """Take the highest-ranked candidate that still fits, until none does."""
    rules, ranks, candidates, holders = (
        memory.rules,
        memory.ranks,
        memory.candidates,
        memory.holders,
    )
    holders[:] = matching[:] = taken = 0
    while count:
        best = candidates[0]
        for edge in candidates[1:count]:
            if ranks[edge] > ranks[best]:
                best = edge
        matching[best] = 1
        hold(rules, holders, 1, best)
        left, count, taken = count, 0, taken + 1
        for edge in candidates[:left]:
            candidates[count] = edge
            count += fits(rules, holders, 1, edge, taken)
    return True


@kernel
def _greedy(memory: _Ranking, state: State, matching: Flags) -> bool:
    count = list_servable(memory.rules.ends, state, memory.candidates)
    for edge in memory.candidates[:count]:
        memory.ranks[edge] = state.queues[edge]
    return _take_by_rank(memory, count, matching)


class Greedy(CompiledPolicy):
    """The longest servable queue first; the lower index wins a tie."""

    rule = _greedy

    def __init__(self, switch: Switch) -> None:
        super().__init__(switch)
        self.memory = _new_ranking(switch)


@kernel
def _random(memory: _Ranking, state: State, matching: Flags) -> bool:
    count = list_servable(memory.rules.ends, state, memory.candidates)
    for edge in memory.candidates[:count]:
        memory.ranks[edge] = uniform(memory.key[0], memory.draws[0] + edge)
    memory.draws[0] += len(matching)
    return _take_by_rank(memory, count, matching)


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
