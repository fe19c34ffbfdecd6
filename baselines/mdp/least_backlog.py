"""The least mean backlog of any policy: an MDP on buffers and queues together.

Each queue is cut off at a cap, and a slot costs the sum of ``holding_cost`` times the queues.
Arrivals lost at the cap make the result too low, so the cap is raised until the value changes by
less than ``tolerance``, relatively. Each solve stops when its bounds are within a fifth of that.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Flags, Floats
from qswitch_gym.switch.arrivals import distribution

from ..core.features import require_support
from ..support.failures import UnavailableError
from .buffers import ages_of, node_matrices, thresholds_of
from .engine.allotments import new_allotments
from .engine.convergence import converge
from .engine.sweep import Sweep
from .engine.tables import new_sweep
from .queue_axes import capped_matrices, outcomes_of, require_blind_allotment, useful_matchings
from .region import capacity
from .sizing import MAX_MEMORY, buffer_levels, require_fit

MAX_STATES = 2_500_000
TOLERANCE = 0.005
_GROWTH = 1.3
_LOWEST_CAP = 6


@dataclass(frozen=True)
class MinimumBacklog:
    backlog: float  # with each queue times its holding_cost
    lower: float  # bounds for the MDP with this cap
    upper: float
    queue_cap: int
    change: float  # relative to the value at the cap before; NaN if the cap was given
    settled: bool  # False if the size limit came before the change fell below the tolerance

    @property
    def cost(self) -> float:
        """``backlog``, by the name that an ``Evaluation`` has for it."""
        return self.backlog


class Solved(NamedTuple):
    result: MinimumBacklog
    sweep: Sweep
    matchings: Flags


def minimum_backlog(
    switch: SwitchLike,
    *,
    queue_cap: int | None = None,
    tolerance: float = TOLERANCE,
    max_states: int = MAX_STATES,
    max_memory: int = MAX_MEMORY,
) -> MinimumBacklog:
    """The least mean backlog of any policy: the yardstick for delay.

    With holding costs it is the least ``Evaluation.cost``.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.
        queue_cap: The length at which queues are cut off. By default it is raised as needed.
        tolerance: The relative change, from one cap to the next, that counts as settled.
        max_states: The most states of buffers and queues together.
        max_memory: The most bytes.

    Raises:
        TooLargeError: If even the first cap is past those limits.
        InputError: If the demand is past capacity, where every backlog is infinite.
    """
    switch = load_switch(switch)
    require_support("the least backlog", switch)
    cap = None if queue_cap is None else checks.integer("queue_cap", queue_cap, 1)
    tolerance = checks.number("tolerance", tolerance, 1e-8, 1)
    return solve_queues(switch, cap, tolerance, max_states, max_memory).result


@functools.lru_cache(maxsize=4)
def solve_queues(
    switch: Switch, fixed_cap: int | None, tolerance: float, max_states: int, max_memory: int
) -> Solved:
    """The MDP at a fixed cap, or at rising ones until it settles or no longer fits."""

    def require(cap: int) -> None:
        task = f"the least backlog of {switch.name}, with queues up to {cap},"
        advice = "compare with priced"
        queues = _levels(switch, cap)[len(switch.nodes) :]
        require_fit(task, switch, 4, max_states, max_memory, advice, queues)

    require_blind_allotment(switch)
    require(fixed_cap or _LOWEST_CAP)
    if fixed_cap:
        return _solve_capped(switch, fixed_cap, tolerance, None)
    cap = _first_cap(switch, max_states)
    require(math.ceil(cap * _GROWTH))
    solved = _solve_capped(switch, cap, tolerance, None)
    while not solved.result.settled:
        cap = math.ceil(cap * _GROWTH)
        try:
            require(cap)
        except InputError:
            break
        solved = _solve_capped(switch, cap, tolerance, solved)
    return solved


def _first_cap(switch: Switch, max_states: int) -> int:
    """Queues reach further with the load and with the burstiness of the arrivals."""
    scale = capacity(switch, tolerance=1e-4, max_states=max_states).scale
    if scale <= 1:
        raise UnavailableError(
            f"{switch.name} is past its capacity (the factor that it carries is {scale:.4g}), "
            "so every policy's backlog is infinite"
        )
    sizes, chances = distribution(switch.arrivals, switch.request_rate)
    burst = (chances @ sizes**2).sum() / switch.request_rate.sum() if scale < math.inf else 1
    return max(_LOWEST_CAP, math.ceil(3.3 * burst / (1 - 1 / scale)))


def _levels(switch: Switch, cap: int) -> list[int]:
    return buffer_levels(switch) + [cap + 1 if rate else 1 for rate in switch.request_rate]


def _solve_capped(switch: Switch, cap: int, tolerance: float, last: Solved | None) -> Solved:
    table = useful_matchings(switch)
    options = [outcomes_of(switch, matching) for matching in table]
    matrices = node_matrices(switch) + capped_matrices(switch, cap)
    ages = ages_of(switch, thresholds_of(switch, table))
    allotments = new_allotments(switch, math.prod(map(len, matrices)))
    costs = switch.holding_cost.tolist()
    sweep = new_sweep(matrices, options, ages, allotments, switch.swap_rounds, costs)
    known = float(switch.request_rate @ costs)  # every request waits at least one slot
    if last:
        sweep.values[:] = _widened(switch, last, cap).ravel()
        known = max(known, last.result.lower)
    for share in (1.0, tolerance / 5):  # a rough pass finds the size that precision is relative to
        low, high, _ = converge(sweep, max(known, 1e-12 * max(costs)) * share, 10**7)
        known = max(known, -high)
    lower = max(0.0, -high)
    upper = max(0.0, -low)
    backlog = (lower + upper) / 2
    change = abs(backlog - last.result.backlog) / (backlog or 1.0) if last else math.nan
    result = MinimumBacklog(backlog, lower, upper, cap, change, change <= tolerance)
    return Solved(result, sweep, table)


def _widened(switch: Switch, last: Solved, cap: int) -> Floats:
    """The last values, stretched to the new cap: they grow about as the square of the queues."""
    old_cap = last.result.queue_cap
    values = last.sweep.values.reshape(_levels(switch, old_cap))
    for axis, size in enumerate(_levels(switch, cap)):
        if size != values.shape[axis]:
            places = np.linspace(0, old_cap, size)
            spread = np.maximum(0, 1 - np.abs(places[:, None] - np.arange(old_cap + 1)))
            values = np.moveaxis(np.tensordot(spread, values, (1, axis)), 0, axis)
    return values * (cap / old_cap) ** 2
