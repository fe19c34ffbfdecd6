"""A node's stored entanglements, one by one: the steps of a slot that need more than their count.

``node`` is its record in the model. ``ages`` and ``purity`` are its rows of the world, best first,
and ``held`` is how many of their places are in use. Every kernel here changes those two rows and
nothing else. ``purity`` is empty unless the switch purifies; without it, the younger is the better.
"""

from typing import Any

import numpy as np

from ..support.arrays import Array, Ints
from ..support.compiling import inlined
from .fidelity import purified
from .streams import uniform

_EMPTY = -1  # as an age or a number of rounds
_NONE = -1  # as a place


@inlined
def give_up(node: Any, ages: Ints, purity: Array, before: int, held: int) -> None:
    """Take out the one that a swap used, if any. The worst is last, so it needs no moving."""
    if held < before and not node.picks_oldest:
        _remove(ages, purity, before, 0)


@inlined
def purify(node: Any, ages: Ints, purity: Array, held: int, draw: float) -> int:
    """Try to turn two entanglements into a better one. Returns how many fewer there are.

    The two must have been through equally many rounds, and fewer than the node allows. Of such
    pairs it takes one with the most rounds, and of those the best. A failure loses both.
    """
    rounds = _EMPTY
    first = _NONE
    second = _NONE
    for one in range(held):
        for other in range(one + 1, held):
            if rounds < purity[one].rounds == purity[other].rounds < node.purify_rounds:
                rounds = purity[one].rounds
                first = one
                second = other
    if first == _NONE:
        return 0
    chance, werner = purified(purity[first].werner, purity[second].werner)
    age = min(ages[first], ages[second])
    _remove(ages, purity, held, second)
    _remove(ages, purity, held - 1, first)
    if draw >= chance:
        return 2
    _insert(ages, purity, held - 2, held, age, werner, rounds + 1)
    return 1


@inlined
def lose_and_age(
    node: Any, ages: Ints, purity: Array, held: int, lost: int, key: np.uint64, draws: int
) -> int:
    """Choose which are lost, age the others, and drop those that expire. Returns how many stay.

    It takes a draw for each, from the position ``draws`` on.
    """
    kept = 0
    for place in range(held):
        # Every set of `lost` among those held is equally likely.
        if lost and uniform(key, draws + place) * (held - place) < lost:
            lost -= 1
        elif ages[place] < node.cutoff:
            if len(purity):  # decay can make two equal, and so change their order
                werner = purity[place].werner * node.retention
                _insert(ages, purity, kept, held, ages[place] + 1, werner, purity[place].rounds)
            else:
                ages[kept] = ages[place] + 1
            kept += 1
    return kept


@inlined
def add_new(node: Any, ages: Ints, purity: Array, kept: int, generated: int, before: int) -> None:
    """Store the new ones, and mark as empty the places that are no longer in use."""
    for new in range(generated):
        _insert(ages, purity, kept + new, node.buffer_size, 0, node.werner, 0)
    for place in range(kept + generated, before):
        ages[place] = _EMPTY
        if len(purity):
            purity[place].werner = 0.0
            purity[place].rounds = _EMPTY


@inlined
def _insert(
    ages: Ints, purity: Array, held: int, room: int, age: int, werner: float, rounds: int
) -> None:
    """Put one more in its place. If there is no room, the worst is left out, which it may be."""
    place = held
    while place > 0:
        if len(purity):
            above = purity[place - 1]
            if (-above.werner, ages[place - 1], above.rounds) <= (-werner, age, rounds):
                break
        if place < room:
            _move(ages, purity, place - 1, place)
        place -= 1
    if place < room:
        ages[place] = age
        if len(purity):
            purity[place].werner = werner
            purity[place].rounds = rounds


@inlined
def _remove(ages: Ints, purity: Array, held: int, place: int) -> None:
    """Close the gap over one."""
    for later in range(place + 1, held):
        _move(ages, purity, later, later - 1)


@inlined
def _move(ages: Ints, purity: Array, source: int, target: int) -> None:
    """Copy one over another."""
    ages[target] = ages[source]
    if len(purity):
        purity[target].werner = purity[source].werner
        purity[target].rounds = purity[source].rounds
