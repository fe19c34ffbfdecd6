"""Builds the tables of a ``Sweep``.

A state is a level on each axis. The leading axes number the rows of a table, and the others its
columns, so that what depends on a state is the sum of an entry for its row and one for its column.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qswitch_gym.support import limits
from qswitch_gym.support.arrays import Floats, Ints

from .allotments import Allotments
from .kronecker import new_kronecker
from .sweep import Sweep

_ROW = 200  # the maximum runs along rows of at least this many states
_MOST_LOOK_UPS = 10**8
_MOST_BITS = 62
_DAMPED = 0.7  # how far a sweep goes where the chain can be periodic

Outcomes = Sequence[tuple[Sequence[int], float]]  # the axes that step down, and the probability


class Ages(NamedTuple):
    """What the leading axes need beyond steps of 1."""

    after: Sequence[Ints]  # for each axis, where a step leads
    barred: Ints  # for each state of those axes, a bit for each threshold that it misses
    thresholds: Sequence[int]  # for each option, the bits of those that it must meet
    periodic: bool


class _Axes:
    def __init__(self, levels: list[int], costs: Sequence[float]) -> None:
        self.levels = levels
        self._costs = [0.0] * (len(levels) - len(costs)) + list(costs)
        self.strides = [
            math.prod(levels[axis + 1 :]) if size > 1 else 0 for axis, size in enumerate(levels)
        ]
        moves = np.array(levels) > 1
        self.bits = moves * (1 << np.cumsum(moves))  # one for each axis that can be above 0
        self.first_free_bit = int(moves.sum()) + 1
        long_enough = (axis for axis in range(len(levels)) if math.prod(levels[axis:]) >= _ROW)
        split = max(long_enough, default=0)
        self.of_rows = range(split)
        self.of_columns = range(split, len(levels))

    def zeros(self, axes: range) -> Ints:
        """For each joint level of these axes, the bits of those that are at 0."""
        table = np.zeros(1, np.int64)
        for axis in axes:
            at_zero = np.arange(self.levels[axis]) == 0
            table = np.add.outer(table, self.bits[axis] * at_zero).ravel()
        return table

    def costs(self, axes: range) -> Floats:
        """For each joint level of these axes, the sum of their costs."""
        table = np.zeros(1)
        for axis in axes:
            own = np.arange(self.levels[axis]) * self._costs[axis]
            table = np.add.outer(table, own).ravel()
        return table

    def look_ups(self, axes: range, outcomes: Outcomes, further: dict[int, Ints]) -> Ints:
        """For each outcome and joint level, how much ``further`` its steps go than one level."""
        table = np.zeros((len(outcomes), 1), np.int64)
        for axis in axes if outcomes else ():
            steps_down = [axis in stepped for stepped, _ in outcomes]
            steps = np.outer(steps_down, further.get(axis, [0] * self.levels[axis]))
            table = (table[:, :, None] + steps[:, None, :]).reshape(len(outcomes), -1)
        return table


def new_sweep(
    matrices: Sequence[Floats],
    options: Sequence[Outcomes],
    ages: Ages,
    allotments: Allotments,
    swap_rounds: int,
    costs: Sequence[float] = (),
) -> Sweep:
    """``costs`` are those of a level on each of the last axes. Option 0 must step down nothing."""
    axes = _Axes([len(matrix) for matrix in matrices], costs)
    states = math.prod(axes.levels)
    row_zeros = axes.zeros(axes.of_rows)
    column_zeros = axes.zeros(axes.of_columns)
    outcomes = list(itertools.chain(*options))

    further = {
        axis: axes.strides[axis] * np.maximum(np.arange(len(after)) - after - 1, 0)
        for axis, after in enumerate(ages.after)
    }
    is_irregular = len(ages.barred) > 0 or any(steps.any() for steps in further.values())
    looked_up = outcomes if is_irregular else []
    entries = len(looked_up) * (len(row_zeros) + len(column_zeros))
    limits.check_limit("look-ups of ages", entries, _MOST_LOOK_UPS)

    leaving = 1 - math.prod(float(matrix.diagonal().min()) for matrix in matrices)
    return Sweep(
        product=new_kronecker(matrices),
        allotments=allotments,
        values=np.zeros(states),
        expected=np.zeros((swap_rounds, len(column_zeros) + states)),
        padding=len(column_zeros),
        spare=np.zeros(states),
        strides=np.array(axes.strides),
        row_zeros=row_zeros,
        column_zeros=column_zeros,
        row_costs=axes.costs(axes.of_rows),
        column_costs=axes.costs(axes.of_columns),
        needs=_needs(axes, options, ages.thresholds),
        rewards=np.zeros(len(options)),
        outcomes=np.cumsum([0, *map(len, options)]),
        shifts=np.array([sum(axes.strides[axis] for axis in stepped) for stepped, _ in outcomes]),
        chances=np.array([chance for _, chance in outcomes]),
        row_steps=axes.look_ups(axes.of_rows, looked_up, further),
        column_steps=axes.look_ups(axes.of_columns, looked_up, further),
        barred=np.repeat(ages.barred << axes.first_free_bit, states // max(len(ages.barred), 1)),
        blend=_DAMPED if ages.periodic else 1.0,
        stretch=1.0 if len(allotments.table) else 0.95 / max(leaving, 1e-12),
    )


def _needs(axes: _Axes, options: Sequence[Outcomes], thresholds: Sequence[int]) -> Ints:
    """For each option, the bits of the axes that it steps down, and then of its thresholds."""
    bits = axes.first_free_bit + max(thresholds).bit_length()
    limits.check_limit("nodes, queues and thresholds", bits, _MOST_BITS)
    needs = []
    for option, to_meet in zip(options, thresholds, strict=True):
        stepped = {axis for own, _ in option for axis in own}
        needs.append(sum(axes.bits[list(stepped)].tolist()) | to_meet << axes.first_free_bit)
    return np.array(needs)
