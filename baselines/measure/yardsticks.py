"""What a scenario's results are measured against."""

import contextlib
import math
from collections.abc import Collection
from dataclasses import dataclass, field

from qswitch_gym import Switch, TooLargeError

from .. import lp
from ..lp.guarantees import GUARANTEED, outside_the_proof
from .capacity import LP_BOUND, known_capacity


@dataclass(frozen=True)
class Yardsticks:
    scale: float  # the factor on request_rate that is load 1
    basis: str  # EXACT, ESTIMATED or LP_BOUND
    guarantees: dict[str, float] = field(default_factory=dict)  # of the policies that play
    ceiling: float = 1.0  # no policy carries a greater load


def guarantees(switch: Switch, policies: Collection[str | None]) -> dict[str, float]:
    """The proved share of each of these policies whose proof covers the switch."""
    wanted = [policy for policy in GUARANTEED if policy in policies]
    proved = [policy for policy in wanted if not outside_the_proof(switch, policy)]
    shares = {}
    for policy in proved:
        with contextlib.suppress(TooLargeError):  # the policy's own rows then say why
            shares[policy] = lp.guarantee(switch, policy)
    return shares


def yardsticks(switch: Switch, coarsening: int = 1) -> Yardsticks:
    """The error of a longer slot goes into the ceiling."""
    known = known_capacity(switch, coarsening)
    if known.exact is None:
        ceiling = known.high / known.lp_bound if 0 < known.lp_bound < math.inf else 1.0
        return Yardsticks(known.lp_bound, LP_BOUND, ceiling=ceiling)
    scale = known.exact.scale
    return Yardsticks(scale, known.basis, ceiling=1 + known.error / (scale or math.inf))


def rough_yardsticks(switch: Switch, coarsening: int = 1) -> Yardsticks:
    """For a sweep that runs at a switch's own rates and needs no capacity."""
    return Yardsticks(lp.capacity_bound(switch).scale, LP_BOUND)
