"""One sweep of relative value iteration on a product of small axes.

    U = E[V] after service                  one small matrix product along each axis
    V'(s) = max over options of  reward + U(s - the option's steps)  -  cost(s)

The transition matrix is never built. An option steps down some axes, so it reads a shifted
slice of U, and it is allowed where none of those axes is at 0. The least and the greatest
entry of V' - V bracket the optimal gain.

With several rounds of service the maximum is taken once for each, from the last back to the first.
To idle in a round is to idle for the rest of the slot, which loses nothing: no state changes.

On an axis of ages a step's length depends on the state, so it is looked up, and a threshold on
fidelity bars options state by state.
"""

from typing import NamedTuple

import numpy as np

from qswitch_gym.support.arrays import Floats, Ints
from qswitch_gym.support.compiling import inlined, kernel, vectorised

from .allotments import Allotments, take_best_allotment, work_of
from .kronecker import Kronecker, multiply

_TIE = 1e-12
_HUGE = 1e300  # in place of infinity, which a vectorised kernel may not see


class Sweep(NamedTuple):
    product: Kronecker
    allotments: Allotments  # with shared memories these move the nodes, which the product leaves
    values: Floats
    expected: Floats  # [round]: the value after its service. The last round's is U.
    padding: int  # entries before each of those, which only barred options read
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


def work_of_sweep(sweep: Sweep) -> float:
    """In the nominal seconds of ``support.budget``."""
    products = len(sweep.product.first) + sweep.product.sizes.sum() + 8 * len(sweep.product.bands)
    options = len(sweep.expected) * len(sweep.shifts) * (1.0 if len(sweep.row_steps) else 0.2)
    nanoseconds_a_state = float(3 + 0.08 * products + options + work_of(sweep.allotments))
    return 1e-6 + 1e-9 * len(sweep.values) * nanoseconds_a_state


@inlined
def shift_of(sweep: Sweep, outcome: int, row: int, column: int) -> int:
    """How far back in the arrays an outcome leads from this state."""
    shift: int = sweep.shifts[outcome]
    if len(sweep.row_steps):
        shift += sweep.row_steps[outcome, row] + sweep.column_steps[outcome, column]
    return shift


@inlined
def _option_value(sweep: Sweep, after: Floats, option: int, row: int, column: int) -> float:
    """An option's reward in this state, plus the mean of ``after`` over its outcomes."""
    value: float = sweep.rewards[option]
    place = sweep.padding + row * len(sweep.column_zeros) + column
    for outcome in range(sweep.outcomes[option], sweep.outcomes[option + 1]):
        later = after[np.uint64(place - shift_of(sweep, outcome, row, column))]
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
    width = len(sweep.column_zeros)
    best = sweep.spare[start * width : (start + 1) * width]
    origin = sweep.expected[-1, sweep.padding]  # the values are kept relative to this
    least = _HUGE
    most = -_HUGE
    for row in range(start, stop):
        values = sweep.values[row * width : (row + 1) * width]
        cost = sweep.row_costs[row]
        idle = sweep.expected[-1, sweep.padding + row * width :]
        for column in range(width):
            best[column] = idle[column]
        if stretch > 1:
            for column in range(width):
                drift = idle[column] - values[column] - origin - cost - sweep.column_costs[column]
                best[column] += (stretch - 1) * drift
        _try_options(sweep, sweep.expected[0], row, best)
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


@vectorised
def maximise_later_rounds(sweep: Sweep) -> None:
    """From U, fill in the value after each earlier round's service."""
    width = len(sweep.column_zeros)
    for swap_round in range(len(sweep.expected) - 1, 0, -1):
        for row in range(len(sweep.row_zeros)):
            first = sweep.padding + row * width
            best = sweep.expected[swap_round - 1, first : first + width]
            idle = sweep.expected[-1, first:]
            for column in range(width):
                best[column] = idle[column]
            _try_options(sweep, sweep.expected[swap_round], row, best)


@inlined
def _try_options(sweep: Sweep, after: Floats, row: int, best: Floats) -> None:
    """Raise each state's entry of ``best`` to the value of the best option that it allows."""
    zeros = sweep.column_zeros
    width = len(zeros)
    for option in range(1, len(sweep.needs)):
        needs = sweep.needs[option]
        if needs & sweep.row_zeros[row]:
            continue
        outcome = sweep.outcomes[option]
        if sweep.outcomes[option + 1] == outcome + 1 and not len(sweep.row_steps):
            # One outcome with one shift for the whole row: a loop that runs as vector code.
            reward = sweep.rewards[option]
            shifted = after[sweep.padding + row * width - sweep.shifts[outcome] :]
            for column in range(width):
                value = shifted[column] + reward
                held = best[column]
                best[column] = value if (value > held) & (zeros[column] & needs == 0) else held
        else:
            for column in range(width):
                if not _lacks(sweep, row, column) & needs:
                    value = _option_value(sweep, after, option, row, column)
                    best[column] = max(best[column], value)


@kernel
def run_sweeps(
    sweep: Sweep, gap: float, most_sweeps: int, stretch: float
) -> tuple[float, float, int]:
    """Update the values on one core, until the bounds on the gain are within ``gap``.

    Returns the lower bound, the upper bound and the sweeps done.
    """
    count = 0
    lower = -np.inf
    upper = np.inf
    while upper - lower > gap and count < most_sweeps:
        expected = sweep.expected[-1, sweep.padding :]
        multiply(sweep.product, sweep.values, expected, sweep.spare, 0, len(sweep.product.first))
        take_best_allotment(sweep.allotments, expected)
        maximise_later_rounds(sweep)
        lower, upper = maximise(sweep, 0, len(sweep.row_zeros), stretch)
        count += 1
    return lower, upper, count


@inlined
def best_option(sweep: Sweep, swap_round: int, state: int) -> int:
    """The best option in this round, by the last sweep; the first wins a tie."""
    row, column = divmod(state, len(sweep.column_zeros))
    zeros = _lacks(sweep, row, column)
    best = 0
    best_value = _option_value(sweep, sweep.expected[-1], 0, row, column)
    for option in range(1, len(sweep.needs)):
        if not sweep.needs[option] & zeros:
            value = _option_value(sweep, sweep.expected[swap_round], option, row, column)
            if value > best_value + _TIE:
                best = option
                best_value = value
    return best
