"""Gives each step's ``info`` to a policy that has a method ``observe(info)``."""

from typing import Any

from qswitch_gym import Switch
from qswitch_gym.envs.batch import Batch
from qswitch_gym.support.arrays import Ints
from qswitch_gym.world.state import World


class InfoReader:
    """Each call gives the last step's ``info``, whose events add up to the queues.

    A run for a stability limit lengthens the queues by itself, which shows as arrivals. There, one
    request may also count as ``request_weight`` of them.
    """

    def __init__(
        self, switch: Switch, world: World, is_batched: bool, request_weight: Ints | None
    ) -> None:
        shape = world.keys.shape if is_batched else ()
        self._batch = Batch(switch, shape, "edges", "backlog", strict=True, world=world)
        self._queues = world.queues if is_batched else world.queues[0]
        self._told = self._queues.copy()
        self._weight = request_weight

    def __call__(self, conflicts: Ints) -> dict[str, Any]:
        self._batch.actions.conflicts[:] = conflicts
        info = self._batch.events()
        if self._weight is not None:
            info["served"] *= self._weight
            info["arrivals"] = self._queues - self._told + info["served"]
            self._told = self._queues.copy()
        return info
