"""One sweep of relative value iteration on a product of small axes.

    U = E[V] after service                  one small matrix product along each axis
    V'(s) = max over options of  reward + U(s - the option's steps)  -  cost(s)

The transition matrix is never built. An option steps down some axes, so it reads a shifted
slice of U, and it is allowed where none of those axes is at 0. The least and the greatest
entry of V' - V bracket the optimal gain.

On an axis of ages a step's length depends on the state, so it is looked up, and a threshold on
fidelity bars options state by state.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qswitch_gym.support import limits
from qswitch_gym.support.arrays import Floats, Ints
from qswitch_gym.support.compiling import counted, inlined, kernel, vectorised

from .allotments import Allotments, take_best_allotment, work_of

_MERGED = 36  # neighbouring axes share one Kronecker product up to this size
_ROW = 200  # the maximum runs along rows of at least this many states
_SMALL, _SHORT = 5_000, 6  # states, and levels of an axis
_TIE = 1e-12

Outcomes = Sequence[tuple[Sequence[int], float]]  # the axes that step down, and the probability


class Kernel(NamedTuple):
    """A Kronecker product: ``first``, the square matrices packed in ``rest``, then ``bands``."""

    first: Floats
    rest: Floats
    sizes: Ints
    bands: Floats  # [axis, 2, level]: of last axes on which a level only stays or rises by one


class Sweep(NamedTuple):
    kernel: Kernel
    allotments: Allotments  # with shared memories these move the nodes, which the kernel leaves
    values: Floats
    expected: Floats  # U, after ``padding`` entries that only barred options read
    padding: int
    spare: Floats
    strides: Ints
    row_zeros: Ints  # a bit for each axis that is at 0
    column_zeros: Ints
    row_costs: Floats
    column_costs: Floats
    needs: Ints  # for each option, the bits of the axes that must be above 0
    rewards: Floats
    outcomes: Ints  # where each option's shifts and chances begin
    shifts: Ints
    chances: Floats
    row_steps: Ints  # [outcome, row]: what ages add to a shift; empty where there are none
    column_steps: Ints
    barred: Ints  # for each state, a bit for each threshold that it misses; or empty
    blend: float  # below 1, a sweep goes only this far, which breaks cycles
    stretch: float  # how many idle slots leave no state more often than once


class Ages(NamedTuple):
    """What the leading axes need beyond steps of 1."""

    after: Sequence[Ints]  # for each axis, where a step leads
    barred: Ints  # for each state of those axes, a bit for each threshold that it misses
    thresholds: Sequence[int]  # for each option, the bits of those that it must meet
    periodic: bool


def new_kernel(matrices: Sequence[Floats]) -> Kernel:
    others, banded = [matrix for matrix in matrices if len(matrix) > 1], list[Floats]()
    while (
        len(others) > 2
        and _is_banded(others[-1])
        and len(others[-1]) == len([*banded, others[-1]][0])
    ):
        banded.insert(0, others.pop())
    bands = np.zeros((len(banded), 2, len(banded[0]) if banded else 0))
    for band, matrix in zip(bands, banded, strict=True):
        band[0], band[1, :-1] = matrix.diagonal(), matrix.diagonal(1)
    # A small product is quickest in few calls, and a large one in pieces that fit the cache.
    first = np.ones((1, 1)) if math.prod(map(len, matrices)) <= _SMALL else others.pop(0)
    merged: list[Floats] = []
    for matrix in others:
        if merged and len(merged[-1]) * len(matrix) <= _MERGED:
            matrix = np.kron(merged.pop(), matrix).astype(float)
        merged.append(matrix)
    packed = np.concatenate([matrix.T.ravel() for matrix in merged])
    return Kernel(first.copy(), packed, np.array([len(matrix) for matrix in merged]), bands)


def _is_banded(matrix: Floats) -> bool:
    return len(matrix) > _SHORT and not (np.tril(matrix, -1).any() or np.triu(matrix, 2).any())


def new_sweep(
    matrices: Sequence[Floats],
    options: Sequence[Outcomes],
    ages: Ages,
    allotments: Allotments,
    costly: int = 0,
) -> Sweep:
    """Each level of the last ``costly`` axes costs 1. Option 0 must step down nothing."""
    levels = [len(matrix) for matrix in matrices]
    states = math.prod(levels)
    strides = [math.prod(levels[axis + 1 :]) * (size > 1) for axis, size in enumerate(levels)]
    live = np.array(levels) > 1
    bits = live * (1 << np.cumsum(live))
    split = max(
        (axis for axis in range(len(levels)) if math.prod(levels[axis:]) >= _ROW), default=0
    )

    def tabulate(axes: range) -> tuple[Ints, Floats]:
        zeros, costs = np.zeros(1, np.int64), np.zeros(1)
        for axis in axes:
            counts = np.arange(levels[axis])
            zeros = np.add.outer(zeros, bits[axis] * (counts == 0)).ravel()
            costs = np.add.outer(costs, counts * (axis >= len(levels) - costly)).ravel()
        return zeros, costs

    row_zeros, row_costs = tabulate(range(split))
    column_zeros, column_costs = tabulate(range(split, len(levels)))
    needs = [
        sum(bits[list({a for axes, _ in option for a in axes})].tolist()) for option in options
    ]
    flat = list(itertools.chain(*options))
    shifts = np.array([sum(strides[axis] for axis in axes) for axes, _ in flat])
    padding = len(column_zeros)
    extra = {
        axis: strides[axis] * np.maximum(np.arange(len(after)) - after - 1, 0)
        for axis, after in enumerate(ages.after)
    }
    irregular = len(ages.barred) > 0 or any(steps.any() for steps in extra.values())
    limits.check_limit(
        "look-ups of ages", irregular * len(flat) * (len(row_zeros) + padding), 10**8
    )

    def look_ups(axes: range) -> Ints:
        table = np.zeros((len(flat) * irregular, 1), np.int64)
        for axis in axes if irregular else ():
            steps = np.outer(
                [axis in stepped for stepped, _ in flat], extra.get(axis, [0] * levels[axis])
            )
            table = (table[:, :, None] + steps[:, None, :]).reshape(len(flat), -1)
        return table

    first_bit = int(live.sum()) + 1
    limits.check_limit(
        "nodes, queues and thresholds", first_bit + max(ages.thresholds).bit_length(), 62
    )
    needs = [need | met << first_bit for need, met in zip(needs, ages.thresholds, strict=True)]
    barred = np.repeat(ages.barred << first_bit, states // max(len(ages.barred), 1))
    leaving = 1 - math.prod(float(matrix.diagonal().min()) for matrix in matrices)
    return Sweep(
        new_kernel(matrices), allotments, np.zeros(states), np.zeros(padding + states), padding,
        np.zeros(states), np.array(strides), row_zeros, column_zeros, row_costs,
        column_costs, np.array(needs), np.zeros(len(options)),
        np.cumsum([0, *map(len, options)]), shifts, np.array([chance for _, chance in flat]),
        look_ups(range(split)), look_ups(range(split, len(levels))), barred,
        0.7 if ages.periodic else 1.0, 1.0 if len(allotments.table) else 0.95 / max(leaving, 1e-12),
    )  # fmt: skip


def work_of_sweep(sweep: Sweep) -> float:
    """In the nominal seconds of ``support.budget``."""
    products = len(sweep.kernel.first) + sweep.kernel.sizes.sum() + 8 * len(sweep.kernel.bands)
    options = len(sweep.shifts) * (1.0 if len(sweep.row_steps) else 0.2)
    return 1e-6 + 1e-9 * len(sweep.values) * float(
        3 + 0.08 * products + options + work_of(sweep.allotments)
    )


@vectorised
def _multiply_band(band: Floats, source: Floats, target: Floats) -> None:
    size = band.shape[1]
    others = len(source) // size
    for level in range(size):
        own, above = source[level * others :], source[min(level + 1, size - 1) * others :]
        stays, rises = band[0, level], band[1, level]
        for other in range(others):
            target[np.uint64(other * size + level)] = stays * own[other] + rises * above[other]


@counted
def multiply(
    product: Kernel, source: Floats, target: Floats, spare: Floats, start: int, stop: int
) -> None:
    """``target = product @ source``, for the levels ``start`` to ``stop`` of the first axis."""
    levels, dense = len(product.first), len(product.sizes)
    length, steps = len(source) // levels, dense + len(product.bands)
    for level in range(start, stop):
        here = target[level * length : (level + 1) * length]
        there = spare[level * length : (level + 1) * length]
        if steps % 2:
            here, there = there, here
        if levels > 1:
            np.dot(product.first[level], source.reshape(levels, length), here)
        offset = 0
        # Each product moves the leading axis to the end, so the last one restores the order.
        for step in range(steps):
            given = source if levels == 1 and step == 0 else here
            if step < dense:
                size = product.sizes[step]
                matrix = product.rest[offset : offset + size * size].reshape(size, size)
                others = length // size
                np.dot(given.reshape(size, others).T, matrix, there.reshape(others, size))
                offset += size * size
            else:
                _multiply_band(product.bands[step - dense], given, there)
            here, there = there, here


@inlined
def shift_of(sweep: Sweep, outcome: int, row: int, column: int) -> int:
    shift: int = sweep.shifts[outcome]
    if len(sweep.row_steps):
        shift += sweep.row_steps[outcome, row] + sweep.column_steps[outcome, column]
    return shift


@inlined
def _option_value(sweep: Sweep, option: int, row: int, column: int) -> float:
    value: float = sweep.rewards[option]
    place = sweep.padding + row * len(sweep.column_zeros) + column
    for outcome in range(sweep.outcomes[option], sweep.outcomes[option + 1]):
        later = sweep.expected[np.uint64(place - shift_of(sweep, outcome, row, column))]
        value += sweep.chances[outcome] * later
    return value


@inlined
def _lacks(sweep: Sweep, row: int, column: int) -> int:
    """The bits of all that the state cannot give."""
    lacks: int = sweep.row_zeros[row] | sweep.column_zeros[column]
    if len(sweep.barred):
        lacks |= sweep.barred[row * len(sweep.column_zeros) + column]
    return lacks


@vectorised
def maximise(sweep: Sweep, start: int, stop: int, stretch: float) -> tuple[float, float]:
    """Update the values in these rows. Returns the least and the greatest change.

    An idle slot stands for ``stretch`` slots. Only at 1 do the changes bracket the gain.
    """
    zeros, width = sweep.column_zeros, len(sweep.column_zeros)
    best = sweep.spare[start * width : (start + 1) * width]
    origin, least, most = sweep.expected[sweep.padding], 1e300, -1e300
    for row in range(start, stop):
        values, cost = sweep.values[row * width : (row + 1) * width], sweep.row_costs[row]
        idle = sweep.expected[sweep.padding + row * width :]
        for column in range(width):
            best[column] = idle[column]
        for column in range(width if stretch > 1 else 0):
            drift = idle[column] - values[column] - origin - cost - sweep.column_costs[column]
            best[column] += (stretch - 1) * drift
        for option in range(1, len(sweep.needs)):
            needs = sweep.needs[option]
            if needs & sweep.row_zeros[row]:
                continue
            outcome, reward = sweep.outcomes[option], sweep.rewards[option]
            if sweep.outcomes[option + 1] == outcome + 1 and not len(sweep.row_steps):
                shifted = sweep.expected[sweep.padding + row * width - sweep.shifts[outcome] :]
                for column in range(width):
                    value, held = shifted[column] + reward, best[column]
                    best[column] = value if (value > held) & (zeros[column] & needs == 0) else held
            else:
                for column in range(width):
                    if not _lacks(sweep, row, column) & needs:
                        best[column] = max(best[column], _option_value(sweep, option, row, column))
        if sweep.blend < 1:
            for column in range(width):
                held = values[column] + origin + cost + sweep.column_costs[column]
                best[column] = held + sweep.blend * (best[column] - held)
        for column in range(width):
            value = best[column] - cost - sweep.column_costs[column]
            change = value - values[column]
            least = change if change < least else least
            most = change if change > most else most
            values[column] = value - origin
    if sweep.blend < 1:
        return origin + (least - origin) / sweep.blend, origin + (most - origin) / sweep.blend
    return least, most


@kernel
def run_sweeps(
    sweep: Sweep, gap: float, most_sweeps: int, stretch: float
) -> tuple[float, float, int]:
    """Sweep on one core until the bounds on the gain are within ``gap``."""
    count, lower, upper = 0, -np.inf, np.inf
    while upper - lower > gap and count < most_sweeps:
        expected = sweep.expected[sweep.padding :]
        multiply(sweep.kernel, sweep.values, expected, sweep.spare, 0, len(sweep.kernel.first))
        take_best_allotment(sweep.allotments, expected)
        lower, upper = maximise(sweep, 0, len(sweep.row_zeros), stretch)
        count += 1
    return lower, upper, count


@inlined
def best_option(sweep: Sweep, state: int) -> int:
    """The best option against the last sweep's U; the first wins a tie."""
    row, column = divmod(state, len(sweep.column_zeros))
    zeros = _lacks(sweep, row, column)
    best, best_value = 0, _option_value(sweep, 0, row, column)
    for option in range(1, len(sweep.needs)):
        if not sweep.needs[option] & zeros:
            value = _option_value(sweep, option, row, column)
            if value > best_value + _TIE:
                best, best_value = option, value
    return best
