"""From what a policy sees of a node to that node's state in its chain."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym.support.arrays import Array, Floats, Ints, records
from qswitch_gym.support.compiling import inlined
from qswitch_gym.world.state import State

from .chain import chain_of, stacked
from .listed_states import Node

_WERNER, _AGE, _ROUNDS = range(3)  # the columns of `Chain.kinds`
_READING = records(
    [
        ("most", "i8"),  # the stock that all greater ones count as
        ("oldest", "i8"),  # the age that all greater ones count as; -1 for a count
        ("kinds", "i8"),  # above 0 if the node purifies: a kind is then searched for
        ("ranked", "i8"),  # whether only the order of the ages is kept
    ]
)


class Reader(NamedTuple):
    """The tables that ``read_state`` needs."""

    with_worse: Ints  # (nodes, states with room, kinds)
    kinds: Floats  # (nodes, kinds, 3)
    nodes: Array  # records of _READING


def new_reader(nodes: Sequence[Node]) -> Reader:
    """For these nodes, which may be smaller stand-ins for the true ones."""
    chains = [chain_of(node) for node in nodes]
    readings = np.zeros(len(nodes), _READING)
    for reading, node, chain in zip(readings, nodes, chains, strict=True):
        reading.most = node.buffer_size
        reading.oldest = chain.kinds[:, _AGE].max(initial=-1)
        reading.kinds = len(chain.kinds) if node.purify_rounds else 0
        reading.ranked = node.ranks_ages
    return Reader(
        with_worse=stacked([chain.with_worse for chain in chains]),
        kinds=stacked([chain.kinds for chain in chains]),
        nodes=readings,
    )


@inlined
def read_state(reader: Reader, state: State, node: int) -> int:
    """The node's state in its chain. It is built up from empty, the best entanglement first."""
    reading = reader.nodes[node]
    held: int = min(state.stock[node], reading.most)
    if reading.oldest < 0:
        return held
    found = 0
    for place in range(held):
        kind = min(state.ages[node, place], reading.oldest)
        if reading.kinds:
            kinds = reader.kinds[node, : reading.kinds]
            kind = _nearest_kind(kinds, state.ages[node], state.purity[node, place], place, reading)
        found = reader.with_worse[node, found, kind] or found  # 0: the chain has no such state
    return found


@inlined
def _nearest_kind(kinds: Floats, ages: Ints, purity: Any, place: int, reading: Any) -> int:
    """The row of ``kinds`` that is most like the entanglement at this place."""
    age = min(ages[place], reading.oldest)
    if reading.ranked:
        age = 0
        for other in range(place):
            age += ages[other] != ages[other + 1]
    nearest = 0
    least_distance = math.inf
    for kind in range(len(kinds)):
        distance = abs(kinds[kind, _WERNER] - purity.werner) + abs(kinds[kind, _AGE] - age)
        distance += abs(kinds[kind, _ROUNDS] - purity.rounds)
        if distance < least_distance:
            nearest = kind
            least_distance = distance
    return nearest
