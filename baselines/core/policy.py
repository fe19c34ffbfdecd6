"""What a policy is."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from qswitch_gym import InputError
from qswitch_gym.envs.pooled_actions import Actions
from qswitch_gym.support.arrays import Observation
from qswitch_gym.world.model import Model
from qswitch_gym.world.state import World


class Policy(Protocol):
    """Anything with ``act``. A plain function of the observation works too.

    Three more methods are optional. ``reset(seed)`` is called before each replication.
    ``observe(info)`` is called after each step, with what was served and what arrived.
    ``act_batch(obs)`` gets arrays with a leading axis of replications, and returns a matching
    for each. For a network that trained on a task's id, see ``VectorPolicy``.
    """

    def act(self, obs: Observation) -> Any:
        """A matching, as 0 or 1 for each edge. With shared memories, each node's may follow."""


def reset_with(reset: Callable[..., Any], seed: int | None) -> None:
    """Call a user's ``reset``, however it takes its seed."""
    parameters = inspect.signature(reset).parameters.values()
    if any(each.name == "seed" or each.kind is each.VAR_KEYWORD for each in parameters):
        reset(seed=seed)
    else:
        reset(*[seed][: len(parameters)])


class Arena(NamedTuple):
    """The copies of a switch that a simulation runs, one for each replication."""

    model: Model
    world: World
    play: Callable[[Actions, int], None]  # a step of some copies: their actions, and the first copy
    seeds: Sequence[int]  # for the policy's own random choices, one for each copy


class Driver(ABC):
    """A policy that acts in an env's own spaces, on all replications at once."""

    @property
    def assumed(self) -> str:
        """What a reader of its results must know about how it was run; or empty."""
        return ""

    @abstractmethod
    def start(self, arena: Arena) -> None: ...

    @abstractmethod
    def drive(self, steps: int) -> None:
        """Play every copy for this many steps of an env."""

    def finish_step(self) -> None:  # noqa: B027
        """The arena's ``play`` stopped the last step, and has its outcome by now."""


class PolicyError(InputError):
    """A policy raised, or returned something other than a matching."""
