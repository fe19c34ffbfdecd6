"""The exact capacity of a switch, or else an interval for it."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from qswitch_gym import Switch, TooLargeError

from .. import lp, mdp
from ..core.features import unsupported
from ..lp.bound import bound_within
from ..support.budget import budget
from ..support.failures import OutOfWorkError, SolverError
from .longer_slot.coarsening import coarse, solved_with_error, solver_factor

EXACT = "exact capacity"
ESTIMATED = "estimated capacity"  # solved with a longer slot
PAIR_BOUND = "pair bound"
LP_BOUND = "LP bound"

_REFINEMENT = 3  # how much shorter the next slot is, while a longer one decides nothing


class KnownCapacity(NamedTuple):
    """Factors on the request rates. ``low`` and ``high`` allow for the error of a longer slot."""

    basis: str  # one of the four names above
    low: float
    high: float
    lp_bound: float
    error: float = 0.0
    exact: mdp.Capacity | None = None
    pairs: lp.Bound | None = None
    why_not_exact: SolverError | TooLargeError | None = None


def known_capacity(
    switch: Switch,
    coarsening: int = 1,
    *,
    tolerance: float = 1e-6,
    max_states: int = 100_000,
    work: float = math.inf,
    decides: Callable[[KnownCapacity], bool] = lambda found: True,
) -> KnownCapacity:
    """By the exact solver if it can, or else by the pair bound. Each has this much ``work``.

    A solver that needs the longer slot tries shorter ones, until its answer ``decides``.
    """
    lp_bound = bound_within(switch, work).scale
    factor = solver_factor(switch, coarsening) if lp_bound else 1
    solve = functools.partial(mdp.capacity, tolerance=tolerance, max_states=max_states)
    found = None
    try:
        with budget(work):
            found = _exact(solve, switch, factor, lp_bound)
            while factor > 1 and not decides(found):
                factor = max(factor // _REFINEMENT, 1)
                found = _exact(solve, switch, factor, lp_bound)
            return found
    except (TooLargeError, SolverError) as error:
        return found or _bounded(switch, factor, lp_bound, work)._replace(why_not_exact=error)


def quick_upper_bound(switch: Switch) -> float:
    """The least upper bound on capacity that takes no more than a moment."""
    return known_capacity(switch, tolerance=1e-4, max_states=2_000).high


def _exact(
    solve: Callable[[Switch], mdp.Capacity], switch: Switch, factor: int, lp_bound: float
) -> KnownCapacity:
    exact = solve(coarse(switch, factor))
    error = (
        solved_with_error(lambda each: solve(each).scale, switch, factor)[1] if factor > 1 else 0
    )
    return KnownCapacity(
        basis=EXACT if factor == 1 else ESTIMATED,
        low=max(exact.lower - error, 0.0),
        high=min(exact.upper + error, lp_bound),
        lp_bound=lp_bound,
        error=error,
        exact=exact,
    )


def _bounded(switch: Switch, factor: int, lp_bound: float, work: float) -> KnownCapacity:
    by_the_lp = KnownCapacity(LP_BOUND, low=0.0, high=lp_bound, lp_bound=lp_bound)
    if unsupported("the pair bound", switch):
        return by_the_lp
    try:
        with budget(work):
            pairs = lp.pair_bound(coarse(switch, factor))
            scale, error = solved_with_error(lambda s: lp.pair_bound(s).scale, switch, factor)
    except OutOfWorkError:
        return by_the_lp
    high = min(scale + error, lp_bound)
    return KnownCapacity(
        PAIR_BOUND, low=0.0, high=high, lp_bound=lp_bound, error=error, pairs=pairs
    )
