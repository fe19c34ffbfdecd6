"""Solves the paper's MDP by relative value iteration.

It stops when the least and the greatest change of a sweep, which bracket the gain, are within
``tolerance`` times the largest weight. Counts need no damping, even at rates of 0 and 1: a node
spends at most one entanglement in a slot and can regain it in the same slot, so no policy's
chain is periodic. Ages, rounds and memories that block can cycle, and those sweeps are damped.
"""

from dataclasses import dataclass, field

import numpy as np

from qswitch_gym import InputError, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Floats
from qswitch_gym.switch.derived import per_edge
from qswitch_gym.switch.description import Values

from ..core.features import require_support
from .buffers import new_buffer_model, set_weights
from .engine.convergence import converge
from .sizing import MAX_MEMORY, buffer_levels, require_fit


@dataclass(frozen=True, eq=False)
class Solution:
    gain: float  # the best long-run mean of Σ weight · served
    lower: float
    upper: float
    iterations: int
    values: Floats = field(repr=False)  # relative values, with an axis for each node


def solve(
    switch: SwitchLike,
    weights: Values,
    *,
    tolerance: float = 1e-8,
    warm_start: Solution | None = None,
    max_iterations: int = 1_000_000,
    max_states: int = 20_000_000,
    max_memory: int = MAX_MEMORY,
) -> Solution:
    """The best weighted service rate when every edge always has a request waiting.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.
        weights: One number, a sequence, or a mapping by edge.
        tolerance: The most that the bounds may differ, over the largest weight.
        warm_start: A solution for the same buffers, to start from.
        max_iterations: The most sweeps.
        max_states: The most states of the buffers.
        max_memory: The most bytes.

    Raises:
        TooLargeError: Past ``max_states`` or ``max_memory``.
        RuntimeError: If the bounds do not meet in ``max_iterations`` sweeps.

    >>> round(solve("triangle", [1, 2, 3]).gain, 5)
    0.89259
    """
    switch = load_switch(switch)
    require_support("the exact solvers", switch)
    given = per_edge(switch, "weights", weights, checks.number) * switch.swap_success
    tolerance = checks.number("tolerance", tolerance, 1e-13, 1)
    max_iterations = checks.integer("max_iterations", max_iterations, 1)
    levels = tuple(buffer_levels(switch))
    require_fit(f"the MDP of {switch.name}", switch, 3, max_states, max_memory, "use lp.solve")
    model = new_buffer_model(switch)
    scale = float(given.max())
    if warm_start is not None:
        if not isinstance(warm_start, Solution) or warm_start.values.shape != levels:
            raise InputError("warm_start must be a solution for a switch with the same buffers")
        if scale:
            np.divide(warm_start.values.ravel(), scale, out=model.sweep.values)
    set_weights(model, given / (scale or 1.0))
    lower, upper, count = converge(model.sweep, tolerance, max_iterations)
    values = model.sweep.values
    values -= values[0]
    values *= scale
    lower = lower * scale
    upper = upper * scale
    return Solution((lower + upper) / 2, lower, upper, count, values.reshape(levels))
