"""The reward of each edge, and what the critic's value of it should have been.

An edge with patient users earns the fall in its queue, weighted by that queue's length beside the
others. This is the env's ``"net_drift"``, split among the edges. An edge that can lose requests
pays for each of those.
"""

from collections.abc import Sequence

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array
from qswitch_gym.switch.derived import gains_of, relative_costs
from qswitch_gym.switch.description import values_of
from qswitch_gym.switch.traffic import bounded_edges

from .settings import Settings

_LOSS_WEIGHT = 2.0  # of a lost request, so that values are of like size on all switches
_USUAL_GAIN = 0.4  # of a node in a slot; on a slower switch the discount looks further ahead,
_FURTHEST = 4.0  # by up to this factor


class Rewards:
    """Its arrays have a row for each copy and a column for each edge, with zeros as padding."""

    def __init__(self, switches: Sequence[Switch], edges: int, settings: Settings) -> None:
        def padded(values: list[Array]) -> Array:
            table = np.zeros((len(switches), edges), np.float32)
            for row, own in zip(table, values, strict=True):
                row[: len(own)] = own
            return table.repeat(settings.copies, axis=0)

        self._settings = settings
        self._costs = padded(list(map(relative_costs, switches)))
        self._is_patient = padded([~bounded_edges(switch) for switch in switches])
        self._success = padded([values_of(switch, "swap_success") for switch in switches])
        self._rates = padded([switch.request_rate / switch.swap_rounds for switch in switches])
        self._counts = np.count_nonzero(self._costs, axis=1, keepdims=True).astype(np.float32)
        paces = np.array(list(map(_pace_of_discount, switches)), np.float32)
        paces = paces.repeat(settings.copies)[:, None]
        self._discounts = 1 - (1 - settings.discount) * paces
        # Where requests can be lost, nothing else speaks for serving one early.
        urgency = self._is_patient * paces + (1 - self._is_patient) * _LOSS_WEIGHT
        self._haste = settings.haste * self._costs * urgency

    def _weights(self, queues: Array) -> Array:
        """Of one request that waits. ``queues`` may have the steps in front."""
        lengths = queues * self._is_patient + self._settings.head_start
        norms = np.sqrt((self._costs * lengths**2).sum(axis=-1, keepdims=True) / self._counts)
        weights: Array = self._is_patient * self._costs * lengths / norms
        return weights

    def worths(self, queues: Array) -> Array:
        """What trying each edge earns at once in the mean, with the bonus for haste."""
        worths: Array = self._success * self._weights(queues) + self._haste
        return worths

    def returns(
        self, queues: Array, lost: Array, own_served: Array, own_values: Array, explored: Array
    ) -> Array:
        """For the afterstate of each step but the last. The arguments have the steps in front.

        They follow the agent's own choices. Where a trial was played in its place, what came after
        says nothing of those, and the critic's value stands in.
        """
        earned = self._weights(queues) * (own_served * self._success - self._rates)
        paid = _LOSS_WEIGHT * self._costs * lost
        returns = np.zeros(lost.shape, np.float32)
        later = own_values[-1]
        for step in reversed(range(len(lost))):
            trace = self._settings.trace * (1 - explored[step + 1, :, None])
            onwards = own_values[step + 1] + trace * (later - own_values[step + 1])
            returns[step] = later = self._discounts * (earned[step + 1] + onwards) - paid[step]
        return returns


def _pace_of_discount(switch: Switch) -> float:
    """How much of the usual discount applies to one step."""
    pace = np.clip(gains_of(switch).mean() / _USUAL_GAIN, 1 / _FURTHEST, 1)
    return float(pace / switch.swap_rounds)
