"""Gives each step's ``info`` to a policy that has a method ``observe(info)``."""

import inspect
from collections.abc import Callable
from typing import Any

from qswitch_gym import Switch
from qswitch_gym.envs.batch import Batch
from qswitch_gym.support.arrays import Ints
from qswitch_gym.support.errors import warn
from qswitch_gym.world.state import World


def observe_method(policy: Any) -> Callable[[dict[str, Any]], Any] | None:
    """The method, if it asks for ``info``. A policy may use the name for something else."""
    method: Callable[..., Any] | None = getattr(policy, "observe", None)
    if not callable(method):
        return None
    try:
        parameters = list(inspect.signature(method).parameters.values())
    except ValueError:  # a built-in, such as a list's append
        return method
    if parameters and ("info" in parameters[0].name or _is_nameless(parameters[0])):
        return method
    warn(
        f"the policy's method observe{inspect.signature(method)} is not called; to be given each "
        "step's info, write observe(self, info)"
    )
    return None


def _is_nameless(parameter: inspect.Parameter) -> bool:
    return parameter.kind in (parameter.POSITIONAL_ONLY, parameter.VAR_POSITIONAL)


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
