"""The greatest of some values that change one at a time, for a kernel. The first wins a tie."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints
from .compiling import inlined


class Tournament(NamedTuple):
    """Fill the first of ``values`` and call ``play_all``. Then change them by ``set_value``."""

    values: Floats  # padded with minus infinity to a power of 2
    winners: Ints  # entry i is the better of entries 2i and 2i + 1, and the players come last


def new_tournament(count: int) -> Tournament:
    """For so many values."""
    players = 1 << (count - 1).bit_length()
    return Tournament(np.full(players, -np.inf), np.tile(np.arange(players), 2))


@inlined
def winner(own: Tournament) -> int:
    """The position of the greatest value. Changes nothing."""
    position: int = own.winners[1]
    return position


@inlined
def play_all(own: Tournament) -> None:
    """Set all the winners."""
    for match in range(len(own.values) - 1, 0, -1):
        _play(own, match)


@inlined
def set_value(own: Tournament, position: int, value: float) -> None:
    """Change one value, and the winners above it."""
    if value != own.values[position]:
        own.values[position] = value
        match = (len(own.values) + position) >> 1
        while match:
            _play(own, match)
            match >>= 1


@inlined
def _play(own: Tournament, match: int) -> None:
    """Set one winner."""
    first = own.winners[np.uint64(2 * match)]
    second = own.winners[np.uint64(2 * match + 1)]
    second_wins = own.values[np.uint64(second)] > own.values[np.uint64(first)]
    own.winners[np.uint64(match)] = second if second_wins else first
