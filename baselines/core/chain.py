"""A node as a finite chain. The exact solvers, the bounds and ``priced`` read only this.

Where ages cannot matter, a state is a count. Otherwise it is a set of distinct ages, up to the
cut-off. Without a cut-off, the ages at which no threshold can be met are all one stale age.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support import limits
from qswitch_gym.support.arrays import Floats, Ints
from qswitch_gym.support.compiling import inlined
from qswitch_gym.switch.description import values_of
from qswitch_gym.world.state import State, node_records

from .counts import refill_matrix
from .lifetimes import last_useful_ages

MOST_AGE_STATES = 4_000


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

    @property
    def states(self) -> int:
        sets = [
            math.comb(self.last_age + 1, k)
            for k in range(min(self.buffer_size, self.last_age + 1) + 1)
        ]
        stale = (1 if self.expires else self.buffer_size - k + 1 for k in range(len(sets)))
        return sum(count * ways for count, ways in zip(sets, stale, strict=True))


class Chain(NamedTuple):
    """State 0 is empty, and states rise with the stock."""

    matrix: Floats  # from a state after service to the state at the slot's end
    after: Ints  # where giving one up leads; 0 from the empty state
    werner: Floats  # of the one on offer
    with_older: Ints  # [state, age]: the state with one more of that age, for reading ages


def nodes_of(switch: Switch) -> list[Node]:
    """An isolated node's stock does not matter, so it has one state."""
    connected = np.bincount(switch.endpoints.ravel(), minlength=len(switch.nodes)) > 0
    found: list[Node] = []
    rows = zip(
        node_records(switch).tolist(),
        values_of(switch, "cutoff"),
        last_useful_ages(switch),
        strict=True,
    )
    for (rate, loss, size, _, werner, retention, oldest), cutoff, useful in rows:
        node = Node(rate, loss, size * int(connected[len(found)]), werner)
        if cutoff < math.inf or useful < math.inf:
            last = int(cutoff if cutoff < math.inf else useful)
            node = Node(*node[:4], retention, last, bool(cutoff < math.inf), oldest)
        found.append(node)
    return found


@functools.lru_cache(maxsize=256)
def chain_of(node: Node) -> Chain:
    if node.last_age < 0:
        levels = np.arange(node.buffer_size + 1)
        # Here a retention below 1 means that even a new one meets no threshold.
        werner = node.werner * (levels > 0) * (node.retention == 1)
        return Chain(
            refill_matrix(*node[:3]), np.maximum(levels - 1, 0), werner, np.zeros((0, 0), np.int64)
        )
    limits.check_limit(
        "sets of ages at one node for the exact solvers", node.states, MOST_AGE_STATES
    )
    stale = node.last_age + 1
    states = [
        (*ages, *[stale] * (held - fresh))
        for held in range(node.buffer_size + 1)
        for fresh in ([held] if node.expires else range(held, -1, -1))
        for ages in itertools.combinations(range(stale), fresh)
    ]
    index = {state: place for place, state in enumerate(states)}
    matrix = np.zeros((len(states), len(states)))
    with_older = np.zeros((sum(len(s) < node.buffer_size for s in states), stale + 1), np.int64)
    for place, state in enumerate(states):
        for kept, chance in _survivors(node, state).items():
            matrix[place, index[kept]] += chance * (1 - node.entanglement_rate)
            matrix[place, index[(0, *kept)[: node.buffer_size]]] += chance * node.entanglement_rate
        if state:
            with_older[index[state[:-1]], state[-1]] = place
    picked = [state[-1 if node.picks_oldest else 0] if state else stale for state in states]
    return Chain(
        matrix,
        np.array([index[state[:-1] if node.picks_oldest else state[1:]] for state in states]),
        np.array([node.werner * node.retention**age * (age < stale) for age in picked]),
        with_older,
    )


def _survivors(node: Node, ages: tuple[int, ...]) -> dict[tuple[int, ...], float]:
    """The law of the ages after loss and ageing."""
    law: dict[tuple[int, ...], float] = {(): 1.0}
    for age in (age for age in ages if not (node.expires and age == node.last_age)):
        before, law = law, defaultdict(float)
        for kept, chance in before.items():
            law[(*kept, min(age, node.last_age) + 1)] += chance * (1 - node.decoherence)
            if node.decoherence:
                law[kept] += chance * node.decoherence
    return law


class Reader(NamedTuple):
    """Finds each node's state from what a policy sees."""

    with_older: Ints  # (nodes, states with room, ages)
    oldest: Ints  # for each node, the age that all greater ones count as; -1 for a count
    most: Ints  # the stock that all greater ones count as


def new_reader(nodes: Sequence[Node]) -> Reader:
    tables = [chain_of(node).with_older for node in nodes]
    shape = np.max([table.shape for table in tables], axis=0)
    with_older = np.zeros((len(nodes), *shape), np.int64)
    for padded, table in zip(with_older, tables, strict=True):
        padded[: len(table), : table.shape[1]] = table
    oldest = np.array([table.shape[1] - 1 for table in tables])
    return Reader(with_older, oldest, np.array([node.buffer_size for node in nodes]))


@inlined
def read_state(reader: Reader, state: State, node: int) -> int:
    held: int = min(state.stock[node], reader.most[node])
    if reader.oldest[node] < 0:
        return held
    found = 0
    for place in range(held):
        found = reader.with_older[node, found, min(state.ages[node, place], reader.oldest[node])]
    return found
