"""The classical rules. None of them idles while an edge can be served."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qswitch_gym import Switch
from qswitch_gym.matching.folding import Folder, fold_and_search, new_folder
from qswitch_gym.matching.heaviest import Matcher, new_matcher
from qswitch_gym.matching.rules import Rules, fits, hold, rules_of
from qswitch_gym.support.arrays import Flags, Floats, Ints
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.switch.derived import priorities, relative_costs
from qswitch_gym.switch.description import values_of
from qswitch_gym.world.serving import list_servable
from qswitch_gym.world.state import State
from qswitch_gym.world.streams import POLICY, stream_key, uniform

from ..core.compiled import CompiledPolicy

_IN_USE = 1  # as a mark in `holders`
_PATIENT_REQUESTS = 1_000  # without a deadline count as much as one with the most time left


class _Weighing(NamedTuple):
    matcher: Matcher
    folder: Folder
    priority: Floats
    deadlines: Floats  # of each edge; infinite where its queue's length counts instead
    candidates: Ints  # work space


@kernel
def _max_weight(memory: _Weighing, state: State, matching: Flags) -> bool:
    """Fill ``matching`` with the heaviest set of servable edges. False if that needs a solver."""
    matcher = memory.matcher
    count = list_servable(matcher.rules.ends, state, memory.candidates)
    servable = memory.candidates[:count]
    matcher.weights[:] = 0.0
    for edge in servable:
        if memory.deadlines[edge] == np.inf:
            matcher.weights[edge] = state.queues[edge] * memory.priority[edge]
        else:
            slots_left = memory.deadlines[edge] + 1 - state.waits[edge]
            matcher.weights[edge] = memory.priority[edge] / slots_left
    return fold_and_search(matcher, memory.folder, servable, matching)


class MaxWeight(CompiledPolicy):
    """The matching of servable edges with the most waiting requests, times ``swap_success``.

    It counts a request by its ``holding_cost``.

    """

    rule = _max_weight

    def __init__(self, switch: Switch) -> None:
        super().__init__(switch)
        matcher = new_matcher(rules_of(switch))
        self.memory = _Weighing(
            matcher=matcher,
            folder=new_folder(matcher),
            priority=priorities(switch),
            deadlines=np.full(len(switch.edges), np.inf),
            candidates=np.zeros(len(switch.edges), np.int64),
        )


class EarliestDeadline(MaxWeight):
    """The heaviest matching on cost times ``swap_success``, over the oldest request's slots left.

    Edges without a deadline come after those with one, and are weighed as by ``max-weight``.
    """

    def __init__(self, switch: Switch) -> None:
        super().__init__(switch)
        deadlines = values_of(switch, "deadline")
        is_patient = np.isinf(deadlines)
        self.memory.deadlines[:] = deadlines
        if not is_patient.all():
            self.memory.priority[is_patient] /= _PATIENT_REQUESTS * deadlines[~is_patient].max()


class _Ranking(NamedTuple):
    rules: Rules
    ranks: Floats  # for each edge
    costs: Floats
    candidates: Ints
    holders: Ints  # for each node
    key: NDArray[np.uint64]  # of the policy's own stream; an array, so that `reset` can change it
    draws: Ints  # taken from that stream so far


def _new_ranking(switch: Switch) -> _Ranking:
    return _Ranking(
        rules=rules_of(switch),
        ranks=np.zeros(len(switch.edges)),
        costs=relative_costs(switch),
        candidates=np.zeros(len(switch.edges), np.int64),
        holders=np.zeros(len(switch.nodes), np.int64),
        key=np.zeros(1, np.uint64),
        draws=np.zeros(1, np.int64),
    )


@inlined
def _take_by_rank(memory: _Ranking, count: int, matching: Flags) -> bool:
    """Fill ``matching`` with the highest-ranked candidate that still fits, until none does."""
    candidates = memory.candidates
    memory.holders[:] = 0
    matching[:] = 0
    taken = 0
    while count:
        best = candidates[0]
        for edge in candidates[1:count]:
            if memory.ranks[edge] > memory.ranks[best]:
                best = edge
        matching[best] = 1
        hold(memory.rules, memory.holders, _IN_USE, best)
        taken += 1

        # Move the candidates that still fit to the front. Adding the bool avoids a branch.
        kept = 0
        for edge in candidates[:count]:
            candidates[kept] = edge
            kept += fits(memory.rules, memory.holders, _IN_USE, edge, taken)
        count = kept
    return True


@kernel
def _greedy(memory: _Ranking, state: State, matching: Flags) -> bool:
    """Fill ``matching``, the longest queue first."""
    count = list_servable(memory.rules.ends, state, memory.candidates)
    for edge in memory.candidates[:count]:
        memory.ranks[edge] = state.queues[edge] * memory.costs[edge]
    return _take_by_rank(memory, count, matching)


class Greedy(CompiledPolicy):
    """The servable queue with the greatest cost first; the lower index wins a tie."""

    rule = _greedy

    def __init__(self, switch: Switch) -> None:
        super().__init__(switch)
        self.memory = _new_ranking(switch)


@kernel
def _random(memory: _Ranking, state: State, matching: Flags) -> bool:
    """Fill ``matching`` in a random order. Each slot takes a draw for every edge."""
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
