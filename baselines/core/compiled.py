"""The base of the built-in policies, whose rules are kernels that the evaluator can loop over."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from qswitch_gym import InputError, Switch, checks
from qswitch_gym.arrays import Array, Flags, Ints, Observation
from qswitch_gym.errors import show
from qswitch_gym.jit import Bound, kernel
from qswitch_gym.matchings import blossom_matching

Rule = Callable[[Any, Ints, Ints, Flags], bool]


class CompiledPolicy:
    """What a built-in policy offers the simulation: ``rule``, ``memory`` and ``assist``.

    ``rule(memory, stock, queues, matching)`` fills in the matching and returns True. Where a slot
    needs Python, for an LP or a large matching, it returns False and ``assist`` finishes that slot.
    """

    rule: ClassVar[Rule]
    memory: Any

    def __init__(self, switch: Switch) -> None:
        self.switch = switch

    def reset(self, seed: int | None = None) -> None:
        """Forget every earlier slot. The seed fixes the policy's own random choices."""

    def act(self, obs: Observation) -> Flags:
        """A matching, as 0 or 1 for each edge."""
        stock, queues, matching, in_range, decide = self._calls
        stock[:], queues[:] = _counts(obs, "entanglement", stock), _counts(obs, "requests", queues)
        # Kernels index tables with these counts, and check no bounds.
        if not in_range.call():
            raise InputError(
                f"obs has entanglement {show(stock)} and requests {show(queues)}; none may be "
                f"negative, and the buffers hold {show(self.switch.buffer_size)}"
            )
        if not decide.call():
            self.assist(stock, queues, matching)
        return matching.copy()

    @functools.cached_property
    def _calls(self) -> tuple[Ints, Ints, Flags, Bound, Bound]:
        stock, queues = (np.zeros(len(x), np.int64) for x in (self.switch.nodes, self.switch.edges))
        matching = np.zeros(len(queues), np.int8)
        in_range = Bound(_in_range, self.switch.buffer_size.copy(), stock, queues)
        decide = Bound(type(self).rule, self.memory, stock, queues, matching)
        return stock, queues, matching, in_range, decide

    def assist(self, stock: Ints, queues: Ints, matching: Flags) -> None:
        blossom_matching(self.memory.matcher, matching)


def _counts(obs: Observation, key: str, like: Ints) -> Array:
    try:
        given = obs[key]
    except (KeyError, TypeError, IndexError):
        raise InputError(f"obs is {show(obs)}; it must be a dict with the key {key!r}") from None
    return checks.numeric_array(key, given, like.shape, "whole numbers")


@kernel
def _in_range(buffer_size: Ints, stock: Ints, queues: Ints) -> bool:
    fine = True
    for node in range(len(stock)):
        fine &= 0 <= stock[node] <= buffer_size[node]
    for waiting in queues:
        fine &= waiting >= 0
    return fine
