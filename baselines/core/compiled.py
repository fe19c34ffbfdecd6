"""The base of the built-in policies, whose rules are kernels that the evaluator can loop over."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import InputError, Switch
from qswitch_gym.matching.heaviest import solve_matching
from qswitch_gym.support import checks
from qswitch_gym.support.addresses import bound_by_reference
from qswitch_gym.support.arrays import Array, Flags, Ints, Observation
from qswitch_gym.support.compiling import Bound, kernel
from qswitch_gym.support.errors import show
from qswitch_gym.switch.description import purifies
from qswitch_gym.world.allotment import allot_by_waiting, pool_of
from qswitch_gym.world.fidelity import appraise_all
from qswitch_gym.world.fields import arrays_of
from qswitch_gym.world.model import build_model
from qswitch_gym.world.state import State, empty_world, view_of

from ..support.budget import spend

Rule = Callable[[Any, State, Flags], bool]
AllotmentRule = Callable[[Any, State, Flags, Ints], bool]


class Allotter(NamedTuple):
    """``rule(memory, state, matching, allotment)`` deals out the shared memories."""

    rule: AllotmentRule
    memory: Any


class CompiledPolicy:
    """What a built-in policy offers the simulation: ``rule``, ``memory`` and ``assist``.

    ``rule(memory, state, matching)`` fills in the matching and returns True. Where a slot needs
    Python, for an LP or a large matching, it returns False and ``assist`` finishes that slot.
    With shared memories ``allotter`` follows, which is the default rule unless a policy sets it.
    """

    rule: Any  # a Rule; as a class's attribute, a type checker would take it for a method
    memory: Any
    is_quick = True  # False if it solves something large every few slots
    needs_waits = False  # whether its state has the waits even without a deadline
    _again: tuple[State, Bound] | None = None
    cost_power = 1.0  # at a k-th of the holding cost, a queue counts alike at k to this power

    def __init__(self, switch: Switch) -> None:
        self.switch = switch
        self.allotter: Allotter | None = None
        if switch.shared_memories:
            self.allotter = Allotter(allot_by_waiting, pool_of(switch))

    def reset(self, seed: int | None = None) -> None:
        """Forget every earlier slot. The seed fixes the policy's own random choices."""

    def act(self, obs: Observation) -> Array:
        """A matching, as 0 or 1 for each edge. With shared memories, each node's number follows."""
        read, calls = self._for_observations
        read(obs)
        self.decide(calls)
        if calls.allot is None:
            return calls.matching.copy()
        return np.append(calls.matching, read.allotment)

    def calls_on(self, state: State, matching: Flags, allotment: Ints) -> "Calls":
        """For ``decide``, which then reads this very state and fills these very arrays."""
        decide = bound_by_reference(self.rule, self.memory, state, matching)
        if self.allotter is None:
            return Calls(state, matching, decide, allot=None)
        rule, memory = self.allotter
        return Calls(
            state, matching, decide, bound_by_reference(rule, memory, state, matching, allotment)
        )

    def decide(self, calls: "Calls") -> None:
        if not calls.decide.call():
            self.assist(calls.state, calls.matching)
        if calls.allot:
            calls.allot.call()

    def decide_again(self, state: State, matching: Flags) -> bool:
        """Call ``rule`` from ``assist``, once that has given it what it lacked."""
        if self._again is None or self._again[0] is not state:
            self._again = state, bound_by_reference(self.rule, self.memory, state, matching)
        return bool(self._again[1].call())

    @functools.cached_property
    def _for_observations(self) -> tuple["StateReader", "Calls"]:
        read = StateReader(self.switch, self.needs_waits)
        matching = np.zeros(len(self.switch.edges), np.int8)
        return read, self.calls_on(read.state, matching, read.allotment)

    def __getstate__(self) -> dict[str, Any]:
        """A copy makes its own calls, since views do not survive copying."""
        made_anew = "_for_observations", "_again"
        return {name: value for name, value in vars(self).items() if name not in made_anew}

    def assist(self, state: State, matching: Flags) -> None:
        """Fill ``matching`` where ``rule`` could not. By default it solves ``memory.matcher``."""
        # Groups need an integer program, whose cost rises steeply with their number.
        has_groups = self.switch.endpoints.shape[1] > 2
        spend(5e-3 + (len(matching) / 250) ** 4 if has_groups else 1e-6 * len(matching))
        solve_matching(self.memory.matcher, matching)


class Calls(NamedTuple):
    """A policy's kernels, bound to the arrays that they read and fill."""

    state: State
    matching: Flags
    decide: Bound
    allot: Bound | None


class StateReader:
    """Checks an observation, and puts it into ``state``."""

    def __init__(self, switch: Switch, with_waits: bool = False) -> None:
        world = empty_world(switch, 1, shows_waits=with_waits)
        self.world = world
        self.state = view_of(world, 0)
        self.allotment = world.allotment[0]
        self._arrays = [(key, own[0], own.dtype.kind) for key, own in arrays_of(world).items()]
        self._sizes = switch.buffer_size.copy()
        counts = self.state.stock, self.state.queues, self.state.ages
        self._in_range = Bound(_in_range, self._sizes, *counts, not purifies(switch))
        self._swap_rounds = switch.swap_rounds
        self._appraise = None
        if switch.has_ages:
            self._appraise = Bound(appraise_all, build_model([switch]), world)

    def __call__(self, obs: Observation) -> State:
        for key, array, kind in self._arrays:
            array[:] = checks.entry(obs, key, array.shape, kind)
        # Kernels index tables with these counts, and check no bounds.
        if not self._in_range.call():
            raise InputError(
                f"obs has entanglement {show(self.state.stock)} and requests "
                f"{show(self.state.queues)}; none may be negative, the buffers hold "
                f"{show(self._sizes)}, and any ages rise from 0 up"
            )
        if self._swap_rounds > 1:
            checks.integer("swap_round", self.state.swap_round[0], 0, self._swap_rounds - 1)
        if self._appraise:
            self._appraise.call()
        return self.state


@kernel
def _in_range(buffer_size: Ints, stock: Ints, queues: Ints, ages: Ints, by_age: bool) -> bool:
    """Whether the counts are possible. With ``by_age``, a node's ages must also rise."""
    fine = True
    for node in range(len(stock)):
        fine &= 0 <= stock[node] <= buffer_size[node]
        for place in range(min(stock[node], ages.shape[1])):
            youngest = ages[node, place - 1] if place and by_age else 0
            fine &= ages[node, place] >= youngest
    for waiting in queues:
        fine &= waiting >= 0
    return fine
