"""The base of the built-in policies, whose rules are kernels that the evaluator can loop over."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from qswitch_gym import InputError, Switch
from qswitch_gym.matching.heaviest import solve_matching
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Array, Flags, Ints, Observation
from qswitch_gym.support.compiling import Bound, kernel
from qswitch_gym.support.errors import show
from qswitch_gym.world.fidelity import appraise_all
from qswitch_gym.world.state import State, build_model, empty_world, view_of

Rule = Callable[[Any, State, Flags], bool]


class CompiledPolicy:
    """What a built-in policy offers the simulation: ``rule``, ``memory`` and ``assist``.

    ``rule(memory, state, matching)`` fills in the matching and returns True. Where a slot needs
    Python, for an LP or a large matching, it returns False and ``assist`` finishes that slot.
    """

    rule: ClassVar[Rule]
    memory: Any

    def __init__(self, switch: Switch) -> None:
        self.switch = switch

    def reset(self, seed: int | None = None) -> None:
        """Forget every earlier slot. The seed fixes the policy's own random choices."""

    def act(self, obs: Observation) -> Flags:
        """A matching, as 0 or 1 for each edge."""
        read, matching, decide = self._calls
        state = read(obs)
        if not decide.call():
            self.assist(state, matching)
        return matching.copy()

    @functools.cached_property
    def _calls(self) -> tuple["StateReader", Flags, Bound]:
        read, matching = StateReader(self.switch), np.zeros(len(self.switch.edges), np.int8)
        return read, matching, Bound(type(self).rule, self.memory, read.state, matching)

    def __getstate__(self) -> dict[str, Any]:
        """A copy makes its own calls, since views do not survive copying."""
        return {name: value for name, value in vars(self).items() if name != "_calls"}

    def assist(self, state: State, matching: Flags) -> None:
        solve_matching(self.memory.matcher, matching)


class StateReader:
    """Checks an observation, and puts it into ``state``."""

    def __init__(self, switch: Switch) -> None:
        world, self._sizes = empty_world(switch, 1), switch.buffer_size.copy()
        self.state = view_of(world, 0)
        self._in_range = Bound(_in_range, self._sizes, *self.state[:3])
        self._appraise = (
            Bound(appraise_all, build_model([switch]), world) if switch.has_ages else None
        )

    def __call__(self, obs: Observation) -> State:
        stock, queues, ages, _, _ = self.state
        stock[:], queues[:] = _counts(obs, "entanglement", stock), _counts(obs, "requests", queues)
        if self._appraise:
            ages[:] = _counts(obs, "age", ages)
        # Kernels index tables with these counts, and check no bounds.
        if not self._in_range.call():
            raise InputError(
                f"obs has entanglement {show(stock)} and requests {show(queues)}; none may be "
                f"negative, the buffers hold {show(self._sizes)}, and any ages rise from 0 up"
            )
        if self._appraise:
            self._appraise.call()
        return self.state


def _counts(obs: Observation, key: str, like: Ints) -> Array:
    try:
        given = obs[key]
    except (KeyError, TypeError, IndexError):
        raise InputError(f"obs is {show(obs)}; it must be a dict with the key {key!r}") from None
    return checks.numeric_array(key, given, like.shape, "whole numbers")


@kernel
def _in_range(buffer_size: Ints, stock: Ints, queues: Ints, ages: Ints) -> bool:
    fine = True
    for node in range(len(stock)):
        fine &= 0 <= stock[node] <= buffer_size[node]
        for place in range(min(stock[node], ages.shape[1])):
            fine &= ages[node, place] > (ages[node, place - 1] if place else -1)
    for waiting in queues:
        fine &= waiting >= 0
    return fine
