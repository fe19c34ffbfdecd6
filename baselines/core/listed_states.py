"""The states of a node whose entanglements differ, listed by following its slots from empty.

An entanglement is its Werner parameter, its age and its rounds. Unless the node purifies, the age
tells all, and the first is left at 0. Without a cut-off, the ages at which no threshold can be met
are one stale age, and a node that purifies without decay needs no ages at all.
"""

import functools
import math
from collections import defaultdict
from typing import NamedTuple

from qswitch_gym.support.compiling import in_python
from qswitch_gym.world.fidelity import purified

MOST_STATES = 4_000

Entanglement = tuple[float, int, int]
Stored = tuple[Entanglement, ...]  # best first
Law = dict[Stored, float]


class Node(NamedTuple):
    """All that a node's chain depends on."""

    entanglement_rate: float
    decoherence: float
    buffer_size: int
    werner: float = 1.0  # of a new entanglement
    retention: float = 1.0
    last_age: int = -1  # the greatest that is told apart; -1 where only the count matters
    expires: bool = False  # whether older ones are dropped, or stale
    picks_oldest: bool = False
    attempts: int = 0  # for the paper's rule
    purify_rounds: int = 0
    pooled: bool = False

    @property
    def is_count(self) -> bool:
        """Whether only the number of its entanglements matters."""
        return self.last_age < 0

    @property
    def ranks_ages(self) -> bool:
        """Where purifying leaves the Werner parameter as it is, the order of the ages decides."""
        same = in_python(purified)(self.werner, self.werner)[1] == self.werner
        return bool(self.purify_rounds and same and not self.expires)

    def giving_one_up(self, state: Stored) -> Stored:
        """The state after a swap."""
        return _in_order(self, state[:-1] if self.picks_oldest else state[1:])

    def offer(self, state: Stored) -> float:
        """The Werner parameter of what a swap would get; 0 if that is nothing, or stale."""
        if not state:
            return 0.0
        werner, age, _ = state[-1 if self.picks_oldest else 0]
        if self.purify_rounds:
            return werner
        return self.werner * self.retention**age if age <= self.last_age else 0.0


def by_rank(own: Entanglement) -> Entanglement:
    """A key that sorts the best first: the purest, then the youngest."""
    return -own[0], own[1], own[2]


def _in_order(node: Node, stored: Stored) -> Stored:
    if node.ranks_ages:
        ages = sorted({age for _, age, _ in stored})
        stored = tuple((werner, ages.index(age), rounds) for werner, age, rounds in stored)
    return tuple(sorted(stored, key=by_rank))


def _after_purifying(node: Node, state: Stored) -> Law:
    for rounds in reversed(range(node.purify_rounds)):
        places = [place for place, own in enumerate(state) if own[2] == rounds][:2]
        if len(places) == 2:
            first, second = (state[place] for place in places)
            others = tuple(own for place, own in enumerate(state) if place not in places)
            chance, werner = in_python(purified)(first[0], second[0])
            merged = werner, min(first[1], second[1]), rounds + 1
            return {(*others, merged): chance, others: 1 - chance}
    return {state: 1.0}


def _survivors(node: Node, state: Stored) -> Law:
    """The law after loss and ageing."""
    law: Law = {(): 1.0}
    for werner, age, rounds in state:
        if node.expires and age == node.last_age:
            continue
        older = age + 1 if node.ranks_ages else min(age, node.last_age) + 1
        if node.purify_rounds and not (node.expires or node.ranks_ages):
            older = 0
        aged = werner * node.retention, older, rounds
        before = law
        law = defaultdict(float)
        for kept, chance in before.items():
            law[(*kept, aged)] += chance * (1 - node.decoherence)
            if node.decoherence or not node.purify_rounds:
                law[kept] += chance * node.decoherence
    return law


@functools.lru_cache(maxsize=2**15)
def law_of(node: Node, state: Stored, memories: int) -> Law:
    """From a state after service to the slot's end. It may list states of probability 0."""
    law: Law = defaultdict(float)
    new = (node.werner if node.purify_rounds else 0.0, 0, 0)
    rate = node.entanglement_rate
    for merged, first in _after_purifying(node, state).items():
        for survivors, second in _survivors(node, merged).items():
            kept = tuple(sorted(survivors, key=by_rank)[:memories])
            tries = min(node.attempts, memories - len(kept)) if node.attempts else 1
            for count in range(tries + 1):
                chance = math.comb(tries, count) * rate**count * (1 - rate) ** (tries - count)
                reached = tuple(sorted((*kept, *[new] * count), key=by_rank)[:memories])
                law[_in_order(node, reached)] += first * second * chance
    return law


@functools.lru_cache(maxsize=256)
def states_of(node: Node) -> list[Stored]:
    """By rising stock; or none, if there are too many."""
    if node.purify_rounds and node.retention < 1 and not node.expires:
        return []
    allotments = range(node.buffer_size + 1) if node.pooled else [node.buffer_size]
    found: set[Stored] = {()}
    pending: list[Stored] = [()]
    while pending:
        state = pending.pop()
        reached = {later for memories in allotments for later in law_of(node, state, memories)}
        new = (reached | {node.giving_one_up(state), state[:-1]}) - found
        found |= new
        pending += new
        if len(found) > MOST_STATES:
            return []

    def place(state: Stored) -> tuple[int, int, list[Entanglement]]:
        stale = sum(age > node.last_age for _, age, _ in state)
        return len(state), stale, list(map(by_rank, state))

    return sorted(found, key=place)
