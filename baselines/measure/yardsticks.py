"""What a scenario's results are measured against."""

import math
from dataclasses import dataclass

from qswitch_gym import Switch, TooLargeError

from .. import lp, mdp
from ..lp.guarantees import GUARANTEED, outside_the_proof
from ..support.failures import SolverError
from .coarsening import solved_with_error, solver_factor

EXACT, LP_BOUND, PAIR_BOUND = "exact capacity", "LP bound", "pair bound"
ESTIMATED = "estimated capacity"  # solved with a longer slot


@dataclass(frozen=True)
class Yardsticks:
    scale: float  # the factor on request_rate that is load 1
    basis: str  # EXACT, ESTIMATED or LP_BOUND
    guarantees: dict[str, float]
    ceiling: float = 1.0  # no policy carries a greater load


def guarantees(switch: Switch) -> dict[str, float]:
    proved = [policy for policy in GUARANTEED if not outside_the_proof(switch, policy)]
    return {policy: lp.guarantee(switch, policy) for policy in proved}


def yardsticks(switch: Switch, coarsening: int = 1) -> Yardsticks:
    """The error of a longer slot goes into the ceiling."""
    factor, bound = solver_factor(switch, coarsening), lp.capacity_bound(switch).scale
    try:
        scale, error = solved_with_error(lambda s: mdp.capacity(s).scale, switch, factor)
    except (TooLargeError, SolverError):
        pairs = sum(solved_with_error(lambda s: lp.pair_bound(s).scale, switch, factor))
        ceiling = min(pairs / bound, 1.0) if 0 < bound < math.inf else 1.0
        return Yardsticks(bound, LP_BOUND, guarantees(switch), ceiling)
    ceiling = 1 + error / scale if scale else 1.0
    return Yardsticks(scale, EXACT if factor == 1 else ESTIMATED, guarantees(switch), ceiling)


def rough_yardsticks(switch: Switch, coarsening: int = 1) -> Yardsticks:
    """For a sweep that runs at a switch's own rates and needs no capacity."""
    return Yardsticks(lp.capacity_bound(switch).scale, LP_BOUND, guarantees(switch))


def known_bound(switch: Switch) -> float:
    """The least upper bound on capacity that takes no more than a moment."""
    try:
        return mdp.capacity(switch, tolerance=1e-4, max_states=2_000).upper
    except (TooLargeError, SolverError):
        return lp.pair_bound(switch).scale
