"""What a scenario's results are measured against."""

import math
from dataclasses import dataclass

from qswitch_gym import Switch, TooLargeError

from .. import lp, mdp
from ..lp.guarantees import SCALES, has_guarantee
from ..support.failures import SolverError

EXACT, LP_BOUND, PAIR_BOUND = "exact capacity", "LP bound", "pair bound"


@dataclass(frozen=True)
class Yardsticks:
    scale: float  # the factor on request_rate that is load 1
    basis: str  # EXACT or LP_BOUND
    guarantees: dict[str, float]
    ceiling: float = 1.0  # no policy carries a greater load


def guarantees(switch: Switch) -> dict[str, float]:
    return {policy: lp.guarantee(switch, policy) for policy in SCALES if has_guarantee(switch)}


def yardsticks(switch: Switch) -> Yardsticks:
    try:
        return Yardsticks(mdp.capacity(switch).scale, EXACT, guarantees(switch))
    except (TooLargeError, SolverError):
        scale = lp.capacity_bound(switch).scale
        ceiling = lp.pair_bound(switch).scale / scale if 0 < scale < math.inf else 1.0
        return Yardsticks(scale, LP_BOUND, guarantees(switch), ceiling)


def rough_yardsticks(switch: Switch) -> Yardsticks:
    """For a sweep that runs at a switch's own rates and needs no capacity."""
    return Yardsticks(lp.capacity_bound(switch).scale, LP_BOUND, guarantees(switch))


def known_bound(switch: Switch) -> float:
    """The least upper bound on capacity that takes no more than a moment."""
    try:
        return mdp.capacity(switch, tolerance=1e-4, max_states=2_000).upper
    except (TooLargeError, SolverError):
        return lp.pair_bound(switch).scale
