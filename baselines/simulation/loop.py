"""The compiled loop of a built-in policy: decide, allot and play, without Python in between.

It calls each of the three by its address. So all policies share one compiled transition.
"""

from typing import Any, NamedTuple

import numpy as np

from qswitch_gym.support.addresses import Reference, address_of, call_at, reference_to
from qswitch_gym.support.arrays import Array, records
from qswitch_gym.support.compiling import Bound, kernel
from qswitch_gym.world.state import state_of, view_of

from ..core.compiled import CompiledPolicy
from .tally import Run

_PROGRESS = records([("steps_left", "i8"), ("matching_is_ready", "?")])


class Calls(NamedTuple):
    """The addresses of kernels."""

    decide: int
    allot: int  # unused without shared memories
    play: int


class CompiledLoop:
    """Plays the one copy in ``run``. ``play`` is the address of ``play_step`` for that run."""

    def __init__(self, policy: CompiledPolicy, run: Run, play: int) -> None:
        self._policy = policy
        self._state = view_of(run.world, 0)
        self._matching = run.matchings[0]
        self._progress = np.zeros(1, _PROGRESS)

        decide = address_of(policy.rule, policy.memory, self._state, self._matching)
        allot = 0
        allotter_memory = None
        if policy.allotter:
            rule, allotter_memory = policy.allotter
            allotment = run.world.allotment[0]
            allot = address_of(rule, allotter_memory, self._state, self._matching, allotment)
        calls = Calls(decide=decide, allot=allot, play=play)
        self._loop = Bound(_loop, calls, policy.memory, allotter_memory, run, self._progress)

    def play(self, steps: int) -> None:
        """The loop stops wherever a decision needs Python, and goes on after it."""
        progress = self._progress[0]
        progress["steps_left"] = steps  # setting an attribute is several times slower
        while not self._loop.call():
            self._policy.assist(self._state, self._matching)
            progress["matching_is_ready"] = True


def address_to_play(play_step: Any, run: Run) -> int:
    """For ``CompiledLoop`` and ``play_once``."""
    address: int = address_of(play_step, Reference(run))
    return address


@kernel
def play_once(play: int, run: Run) -> bool:
    """Call ``play_step`` at its address, which changes the run's world and tally."""
    return call_at(play, (reference_to(run),))


@kernel
def _loop(calls: Calls, memory: Any, allotter_memory: Any, run: Run, progresses: Array) -> bool:
    """Play the steps that are left. False if it stopped for a decision that needs Python."""
    progress = progresses[0]
    state = state_of(run.world, 0)
    matching = run.matchings[0]
    whole_run = reference_to(run)
    while progress.steps_left:
        if not (progress.matching_is_ready or call_at(calls.decide, (memory, state, matching))):
            return False
        if allotter_memory is not None:
            call_at(calls.allot, (allotter_memory, state, matching, run.world.allotment[0]))
        call_at(calls.play, (whole_run,))
        progress.matching_is_ready = False
        progress.steps_left -= 1
    return True
