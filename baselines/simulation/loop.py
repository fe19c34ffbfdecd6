"""The compiled loop of a built-in policy: decide, allot and play, without Python in between.

It calls each of the three by its address. So all policies share one compiled transition.
"""

from typing import Any, NamedTuple

import numpy as np

from qswitch_gym.support.addresses import (
    Reference,
    address_by_reference,
    address_of,
    call_at,
    reference_to,
)
from qswitch_gym.support.arrays import Array, records
from qswitch_gym.support.compiling import Bound, kernel, type_of
from qswitch_gym.support.tuple_lists import get_item, packed
from qswitch_gym.world.state import state_of, view_of

from ..core.compiled import CompiledPolicy
from .guard import Guard, play_guarded_step
from .tally import Run

_PROGRESS = records([("steps_left", "i8"), ("matching_is_ready", "?")])


class Playing(NamedTuple):
    """The addresses of the kernels that play a step."""

    free: int
    guarded: int  # unused without a guard


class Calls(NamedTuple):
    """The addresses of kernels."""

    decide: int
    allot: int  # unused without shared memories
    play: Playing


class CompiledLoop:
    """Plays the one copy in ``run``. ``play`` is from ``addresses_to_play`` for that run."""

    def __init__(
        self, policy: CompiledPolicy, run: Run, guard: Guard | None, play: Playing
    ) -> None:
        self._policy = policy
        self._state = view_of(run.world, 0)
        self._matching = run.matchings[0]
        self._progress = np.zeros(1, _PROGRESS)

        decide = address_by_reference(policy.rule, policy.memory, self._state, self._matching)
        allot = 0
        allotter_memory = None
        if policy.allotter:
            rule, allotter_memory = policy.allotter
            allotment = run.world.allotment[0]
            allot = address_by_reference(
                rule, allotter_memory, self._state, self._matching, allotment
            )
        calls = Calls(decide=decide, allot=allot, play=play)
        self._loop = Bound(_loop, calls, policy.memory, allotter_memory, run, guard, self._progress)

    def play(self, steps: int) -> None:
        """The loop stops wherever a decision needs Python, and goes on after it."""
        progress = self._progress[0]
        progress["steps_left"] = steps  # setting an attribute is several times slower
        while not self._loop.call():
            self._policy.assist(self._state, self._matching)
            progress["matching_is_ready"] = True


def addresses_to_play(play_step: Any, run: Run, guard: Guard | None) -> Playing:
    """For ``CompiledLoop`` and ``bound_to_play``."""
    free = address_of(play_step, Reference(run))
    if guard is None:
        return Playing(free, 0)
    return Playing(free, address_of(play_guarded_step, free, Reference(run), Reference(guard)))


def bound_to_play(play: Playing, run: Run, guard: Guard | None) -> Bound:
    """Each call plays one step. The caller must keep the run alive."""
    return Bound(_play_once, play, packed(run, type_of(run)), type_of(run), guard)


@kernel
def _play_once(play: Playing, packed_run: Any, run_type: Any, guard: Any) -> bool:
    """Play one step, which changes the run's world and tally, and any guard's shadows."""
    run = reference_to(get_item(packed_run[0], run_type))
    if guard is None:
        return call_at(play.free, (run,))
    return call_at(play.guarded, (play.free, run, reference_to(guard)))


@kernel
def _loop(
    calls: Calls, memory: Any, allotter_memory: Any, run: Run, guard: Any, progresses: Array
) -> bool:
    """Play the steps that are left. False if it stopped for a decision that needs Python."""
    progress = progresses[0]
    state = state_of(run.world, 0)
    matching = run.matchings[0]
    to_decide = reference_to((memory, state, matching))
    to_allot = reference_to((allotter_memory, state, matching, run.world.allotment[0]))
    whole_run = reference_to(run)
    whole_guard = reference_to(guard)
    while progress.steps_left:
        if not (progress.matching_is_ready or call_at(calls.decide, (to_decide,))):
            return False
        if allotter_memory is not None:
            call_at(calls.allot, (to_allot,))
        if guard is None:
            call_at(calls.play.free, (whole_run,))
        else:
            call_at(calls.play.guarded, (calls.play.free, whole_run, whole_guard))
        progress.matching_is_ready = False
        progress.steps_left -= 1
    return True
