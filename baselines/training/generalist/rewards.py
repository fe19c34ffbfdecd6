"""The reward of each edge, and what the critic's value of it should have been.

An edge has a *burden*, which grows faster than its queue, and it earns each fall in that burden.
With a discount, that ranks policies just as paying for the burden in every step would. But the
reward comes at once, when a request is served. An edge that can lose requests also pays for each of
those, and its burden stands only for losses that are too far off for the discount.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array, Floats
from qswitch_gym.switch.derived import gains_of, relative_costs
from qswitch_gym.switch.description import values_of
from qswitch_gym.switch.traffic import bounded_edges

from .afterstates import Stakes
from .settings import TWINS, Settings

_LOSS_WEIGHT = 2.0  # of a lost request, so that values are of like size on all switches
_USUAL_GAIN = 0.4  # of a node in a slot; on a slower switch the discount looks further ahead,
_FURTHEST = 4.0  # by up to this factor
_RARITY = 0.3  # an edge that is asked for n times less than the busiest counts n to this power more
_RAREST = 30.0
_RISK_WHEN_FULL = 0.6  # what the last request of a full queue counts as, in lost ones
_TINY = 1e-100


class History(NamedTuple):
    """Of a round, with the steps in front. The last step was looked at but not played."""

    queues: Array  # before each step
    arrivals: Array
    lost: Array
    own_served: Array
    own_values: Array
    played_values: Array


class Rewards:
    """Its arrays have a row for each copy and a column for each edge, with zeros as padding."""

    def __init__(self, switches: Sequence[Switch], edges: int, settings: Settings) -> None:
        def padded(values: list[Array]) -> Array:
            table = np.zeros((len(switches), edges), np.float32)
            for row, own in zip(table, values, strict=True):
                row[: len(own)] = own
            return table.repeat(TWINS, axis=0)

        self._settings = settings
        costs = padded(list(map(relative_costs, switches)))
        is_bounded = padded(list(map(bounded_edges, switches)))
        self._waiting_costs = costs * (1 - is_bounded) * padded(list(map(_rarities, switches)))
        self._loss_costs = costs * is_bounded * _LOSS_WEIGHT
        self._success = padded([switch.swap_success for switch in switches])
        self._counts = np.count_nonzero(costs, axis=1, keepdims=True).astype(np.float32)
        paces = np.array(list(map(_pace_of_discount, switches)), np.float32)
        paces = paces.repeat(TWINS)[:, None]
        self._discounts = 1 - (1 - settings.discount) * paces
        self._risks = self._loss_costs * padded(
            [_risks(each, settings.discount) for each in switches]
        )
        # Where requests can be lost, little else speaks for serving one early.
        self._haste = settings.haste * (self._waiting_costs * paces + self._loss_costs)

    def _burdens(self, queues: Array) -> Array:
        """A first request adds about its cost. In doubles, since only differences count."""
        start = self._settings.head_start
        power = 1 + self._settings.steepness
        of_waits = self._waiting_costs * start / power * (1 + queues / np.float64(start)) ** power
        burdens: Array = of_waits + self._risks * queues * (queues + 1) / 2
        return burdens

    def _relief(self, queues: Array) -> Array:
        """What trying each edge earns at once, in the mean."""
        fall = self._burdens(queues) - self._burdens(np.maximum(queues - 1, 0))
        relief: Array = self._success * fall.astype(np.float32)
        return relief

    def scales(self, queues: Array) -> Array:
        """What one request counts for. The critic gives its values in these units."""
        lengths = 1 + np.maximum(queues, 0) / self._settings.head_start
        of_waits = self._waiting_costs * lengths**self._settings.steepness
        scales: Array = of_waits + self._loss_costs / _LOSS_WEIGHT
        return scales

    def units(self, queues: Array) -> Array:
        """A scale for each whole copy, which twins share. ``queues`` has the steps in front."""
        squares = (self.scales(queues) ** 2).sum(axis=-1, keepdims=True) / self._counts
        by_episode = squares.reshape(len(queues), -1, TWINS, 1).mean(axis=2)
        units: Array = np.sqrt(by_episode).repeat(TWINS, axis=1)
        return units

    def stakes(self, queues: Array) -> Stakes:
        """For one step, with the bonuses for haste and for readiness."""
        worths = self._relief(queues) + self._haste
        scales = self.scales(queues)
        bonuses: Array = self._settings.readiness * scales
        return Stakes(worths, bonuses, scales, self.scales(queues - 1))

    def returns(self, history: History) -> Array:
        """For the afterstate that was played in each step, if the agent's own choices follow it.

        Where a trial was played instead, only what the critic did not expect of it is passed back.
        """
        ends = history.queues[1:]
        after_service = np.maximum(ends - history.arrivals + history.lost, 0)
        added = self._burdens(ends) - self._burdens(after_service)
        paid = added.astype(np.float32) + self._loss_costs * history.lost
        onwards = self._relief(ends) * history.own_served[1:] + history.own_values[1:]
        returns = np.zeros(paid.shape, np.float32)
        surprise = np.zeros_like(returns[0])
        for step in reversed(range(len(returns))):
            later = onwards[step] + self._settings.trace * surprise
            returns[step] = self._discounts * later - paid[step]
            surprise = returns[step] - history.played_values[step]
        return returns


def _pace_of_discount(switch: Switch) -> float:
    """How much of the usual discount applies to one step."""
    pace = np.clip(gains_of(switch).mean() / _USUAL_GAIN, 1 / _FURTHEST, 1)
    return float(pace / switch.swap_rounds)


def _rarities(switch: Switch) -> Floats:
    """A factor on each edge's cost. A rare edge's requests wait longer than the discount sees."""
    rates = np.maximum(switch.request_rate, _TINY)
    rarities: Floats = np.minimum(rates.max() / rates, _RAREST) ** _RARITY
    return rarities / float(rarities.mean())


def _risks(switch: Switch, discount: float) -> Floats:
    """How much more each request in a queue adds to the far losses than the one before it."""
    horizon = 1 / max((1 - discount) * _pace_of_discount(switch) * switch.swap_rounds, _TINY)
    rates = np.maximum(switch.request_rate, _TINY)
    room = np.minimum(values_of(switch, "queue_limit"), rates * values_of(switch, "deadline"))
    far_share = 1 - horizon * rates / (horizon * rates + room)
    risks: Floats = _RISK_WHEN_FULL * far_share / (room + 1)
    return risks
