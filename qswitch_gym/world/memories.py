"""A node's stored entanglements, one by one: the steps of a slot that need more than their count.

``ages`` and ``purity`` are one node's rows of the world, best first, and ``held`` is how many are
in use. ``purity`` is empty unless the switch purifies; without it, the younger is the better.
"""

from typing import Any

import numpy as np

from ..support.arrays import Array, Ints
from ..support.compiling import inlined
from .fidelity import purified
from .streams import uniform

WITH_PURIFYING = False  # see ``transition.flags_for``


@inlined
def _move(ages: Ints, purity: Array, source: int, target: int) -> None:
    ages[target] = ages[source]
    if WITH_PURIFYING:
        purity[target].werner, purity[target].rounds = purity[source].werner, purity[source].rounds


@inlined
def remove(ages: Ints, purity: Array, held: int, place: int) -> None:
    for later in range(place + 1, held):
        _move(ages, purity, later, later - 1)


@inlined
def clear(ages: Ints, purity: Array, start: int, stop: int) -> None:
    for place in range(start, stop):
        ages[place] = -1
        if WITH_PURIFYING:
            purity[place].werner, purity[place].rounds = 0.0, -1


@inlined
def insert(
    ages: Ints, purity: Array, held: int, room: int, age: int, werner: float, rounds: int
) -> None:
    """Put one more in its place. If there is no room, the worst is left out, which it may be."""
    place = held
    while place > 0:
        if WITH_PURIFYING:
            other = purity[place - 1]
            if (-other.werner, ages[place - 1], other.rounds) <= (-werner, age, rounds):
                break
        if place < room:
            _move(ages, purity, place - 1, place)
        place -= 1
    if place < room:
        ages[place] = age
        if WITH_PURIFYING:
            purity[place].werner, purity[place].rounds = werner, rounds


@inlined
def purify(ages: Ints, purity: Array, held: int, most_rounds: int, draw: float) -> int:
    """Merge the best two of the most rounds that two share. Returns how many fewer there are."""
    rounds = first = second = -1
    for one in range(held):
        for other in range(one + 1, held):
            if rounds < purity[one].rounds == purity[other].rounds < most_rounds:
                rounds, first, second = purity[one].rounds, one, other
    if rounds < 0:
        return 0
    chance, werner = purified(purity[first].werner, purity[second].werner)
    age = min(ages[first], ages[second])
    remove(ages, purity, held, second)
    remove(ages, purity, held - 1, first)
    if draw >= chance:
        return 2
    insert(ages, purity, held - 2, held, age, werner, rounds + 1)
    return 1


@inlined
def lose_and_age(
    node: Any, ages: Ints, purity: Array, held: int, lost: int, key: np.uint64, draws: int
) -> int:
    """Choose which are lost, age the others, and drop those that expire. Returns how many stay."""
    kept = 0
    for place in range(held):
        # Every set of `lost` among those held is equally likely.
        if lost and uniform(key, draws + place) * (held - place) < lost:
            lost -= 1
        elif ages[place] < node.cutoff:
            if WITH_PURIFYING:  # decay can make two equal, and so change their order
                werner, rounds = purity[place].werner * node.retention, purity[place].rounds
                insert(ages, purity, kept, held, ages[place] + 1, werner, rounds)
            else:
                ages[kept] = ages[place] + 1
            kept += 1
    return kept
