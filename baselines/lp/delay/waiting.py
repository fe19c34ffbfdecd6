"""The law of a request's wait in its shadow.

The requests of one slot are a *batch*, and a slot has one with the chance q. The shadow is then a
quasi-birth-and-death chain. Its level is the number of batches that wait. Its phase is the stocks,
and the requests that are left of the first batch. Level k has the law π₁Rᵏ⁻¹ (Neuts, 1981), and
logarithmic reduction gives R (Latouche and Ramaswami, 1993).

The age of the first batch rises by one in each slot, and falls back when the next takes its place.
So its law is geometric too, in the matrix T = U + RD. Here D has the moves that finish a batch, and
U all others. With the chance s of a service in each phase, and the request rate r:

    P(wait > t) = π₁ (I - R)⁻¹ Tᵗ s / r
"""

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array, Floats
from qswitch_gym.switch.arrivals import distribution

from ...support.budget import spend
from ...support.failures import SolverError
from .shadow import Moves, leaving, stationary_law

_RAREST_BATCH = 1e-11  # as a share of the requests; Poisson's law has no end
_MOST_DOUBLINGS = 100
_TOLERANCE = 1e-6


def batch_chances(switch: Switch, rate: float) -> Floats:
    """The chances of 1, 2, 3 and so on requests in a slot, on an edge with this mean."""
    sizes, (chances,) = distribution(switch.arrivals, np.array([rate]))
    is_kept = (chances * sizes > _RAREST_BATCH * rate) | (switch.arrivals != "poisson")
    return np.bincount(sizes[is_kept] - 1, chances[is_kept]).astype(float)


class WaitLaw:
    """Of a shadow that serves more than arrives. ``batches`` is from ``batch_chances``."""

    def __init__(self, moves: Moves, batches: Floats) -> None:
        sizes = len(batches)
        chance = batches.sum()
        rate = batches @ np.arange(1, sizes + 1)
        # The size of the next batch is drawn as soon as the last one is finished.
        finishing: Array = np.kron(np.outer(np.eye(1, sizes), batches / chance), moves.served)
        going_on: Array = np.kron(np.eye(sizes), moves.unserved)
        going_on += np.kron(np.eye(sizes, k=-1), moves.served)

        up = chance * going_on
        level = chance * finishing + (1 - chance) * going_on
        down = (1 - chance) * finishing
        returning = _first_passage(up, level, down)
        visits = np.linalg.inv(leaving(level + up @ returning, down))
        ratio = up @ visits

        idle = np.kron(np.eye(sizes), moves.idle)
        empty = stationary_law((1 - chance) * idle + chance * idle @ returning)
        busy = np.linalg.solve((np.eye(len(ratio)) - ratio).T, chance * empty @ idle @ visits)

        self._busy = busy / (1 + busy.sum())
        self._ageing = going_on + ratio @ finishing
        self._services = np.tile(moves.served.sum(axis=1), sizes) / rate
        if not abs(self._busy @ self._services - 1) < _TOLERANCE:
            raise SolverError(
                "rounding spoils the proof: rates are too slow, or too near its limit"
            )
        unaged = leaving(going_on, finishing) - ratio @ finishing
        self.mean = float(self._busy @ np.linalg.solve(unaged, self._services))

    def share_waiting(self, slots: int) -> float:
        """The share of the requests that wait for more than so many slots."""
        share = self._busy @ np.linalg.matrix_power(self._ageing, slots) @ self._services
        return float(np.clip(share, 0, 1)) if slots else 1.0

    def quantile(self, level: float) -> int:
        """The fewest slots within which this share is served. It must be below 1."""
        powers = [self._ageing]
        while self._busy @ powers[-1] @ self._services > 1 - level:
            spend(4e-11 * len(self._ageing) ** 3)
            powers.append(powers[-1] @ powers[-1])
        # Find the most slots that are too few, bit by bit.
        too_few = 0
        law = self._busy
        for bit, power in reversed(list(enumerate(powers))):
            later = law @ power
            if later @ self._services > 1 - level:
                law = later
                too_few += 2**bit
        return too_few + 1


def _first_passage(up: Floats, level: Floats, down: Floats) -> Floats:
    """The matrix G: the phase in which the chain first gets to the level below.

    Each turn watches the chain at every second level of the turn before.
    """
    passage = np.zeros(up.shape)
    climbed = np.eye(len(up))
    for _ in range(_MOST_DOUBLINGS):
        spend(1e-4 + 4e-10 * len(up) ** 3)
        up, down = np.hsplit(np.linalg.solve(leaving(level, up, down), np.hstack([up, down])), 2)
        passage += climbed @ down
        climbed = climbed @ up
        if climbed.sum(axis=1).max() < 1e-16:
            break
        up, level, down = up @ up, up @ down + down @ up, down @ down
    return passage
