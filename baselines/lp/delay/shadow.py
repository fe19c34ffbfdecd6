"""An edge's *shadow*: a private copy of its queue and of its nodes' stocks, under a fixed plan.

The stocks are the shadow's *phase*. In each slot the plan draws a matching, of which a shadow sees
only the *pattern*: either its own edge is drawn, or other edges take some subset of its nodes. For
k nodes, the subsets are numbered by their bits, and the number 2**k stands for the edge itself.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array, Floats, Ints

from ...support.budget import spend


class Moves(NamedTuple):
    """(phases, phases): the chances of going from one slot's phase to the next one's."""

    idle: Floats  # with an empty queue
    unserved: Floats  # with a request, which is not served
    served: Floats


class Shadow:
    """``buffers`` has the size of the shadow's buffer at each of the edge's nodes."""

    def __init__(self, switch: Switch, edge: int, buffers: Sequence[int]) -> None:
        nodes = switch.endpoints[edge, : len(buffers)]
        hardware = switch.entanglement_rate[nodes], switch.decoherence[nodes]
        self.edge = edge
        self.buffers = tuple(buffers)
        self._success = float(switch.swap_success[edge])
        self._renewal: Array = np.ones((1, 1))
        for renewal in map(_node_renewal, *hardware, buffers):
            self._renewal = np.kron(self._renewal, renewal)
        self._after, self._is_ready = _phases_after(self.buffers)

    def _moves(self, chances: Floats) -> Floats:
        """``chances`` is (patterns, phases), or has one column for all phases."""
        phases = len(self._renewal)
        spend(2e-5 + 1e-10 * phases**3)
        places = self._after + phases * np.arange(phases)
        weights = np.broadcast_to(chances, places.shape)
        giving_up: Array = np.bincount(places.ravel(), weights.ravel(), phases**2)
        moves: Floats = giving_up.reshape(phases, phases) @ self._renewal
        return moves

    def moves(self, chances: Floats) -> Moves:
        """From the chance of each pattern."""
        serving = np.zeros(self._after.shape)
        serving[-1] = chances[-1] * self._success * self._is_ready
        never_drawn = np.append(chances[:-1], 0.0)
        never_drawn[0] += chances[-1]
        return Moves(
            idle=self._moves(never_drawn[:, None]),
            unserved=self._moves(chances[:, None] - serving),
            served=self._moves(serving),
        )

    def service_rate(self, chances: Floats) -> tuple[float, Floats]:
        """What it serves in a slot if it always has a request, and the gradient of that.

        The gradient holds for changes of the chances that keep their sum.
        """
        serving = self._success * self._is_ready
        equations, unit = _balance_equations(self._moves(chances[:, None]))
        factors = scipy.linalg.lu_factor(equations, check_finite=False)
        law = scipy.linalg.lu_solve(
            factors, np.eye(1, len(serving))[0], trans=1, check_finite=False
        )
        if_drawn = float(law @ serving)

        # Poisson's equation gives what each phase is worth beside the first.
        worths = scipy.linalg.lu_solve(factors, chances[-1] / unit * serving, check_finite=False)
        worths[0] = 0.0
        gradient = (self._renewal @ worths)[self._after] @ law
        gradient[-1] += if_drawn
        return chances[-1] * if_drawn, gradient


def leaving(staying: Floats, *others: Floats) -> Floats:
    """The identity less ``staying``, whose rows sum to 1 with those of ``others``.

    The diagonal is a sum and not a difference, so that it keeps its digits at hardware rates.
    """
    result = -staying
    np.fill_diagonal(result, 0.0)
    np.fill_diagonal(result, sum(each.sum(axis=1) for each in (-result, *others)))
    return result


def _balance_equations(moves: Floats) -> tuple[Floats, float]:
    """A column for each phase, in the unit that is returned too. The first sums the chances."""
    equations = leaving(moves)
    unit = float(equations.max())
    equations /= unit
    equations[:, 0] = 1.0
    return equations, unit


def stationary_law(moves: Floats) -> Floats:
    """The long-run chance of each phase."""
    return np.linalg.solve(_balance_equations(moves)[0].T, np.eye(1, len(moves))[0])


@functools.lru_cache(maxsize=4_096)
def _node_renewal(rate: float, decoherence: float, size: int) -> Floats:
    """From a node's stock after service to that of the next slot: losses, and then an arrival."""
    renewal = np.zeros((size + 1, size + 1))
    for held in range(size + 1):
        for kept in range(held + 1):
            chance = (
                math.comb(held, kept) * (1 - decoherence) ** kept * decoherence ** (held - kept)
            )
            renewal[held, kept] += chance * (1 - rate)
            renewal[held, min(kept + 1, size)] += chance * rate
    return renewal


@functools.lru_cache(maxsize=1_024)
def _phases_after(buffers: tuple[int, ...]) -> tuple[Ints, Floats]:
    """For each pattern and phase, the phase after service. And whether every node has stock."""
    shape = [size + 1 for size in buffers]
    stocks = np.indices(shape).reshape(len(shape), -1)
    is_ready = stocks.all(axis=0)
    members = np.arange(len(shape))[:, None]
    left = [stocks - (subset >> members & 1) for subset in range(2 ** len(shape))]
    left.append(stocks - is_ready)
    after = [np.ravel_multi_index(each, shape, mode="clip") for each in left]
    return np.array(after), is_ready.astype(float)
