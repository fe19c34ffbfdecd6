"""A policy that decides for one copy of an env, which somebody else then steps."""

import contextlib
from typing import Any

import numpy as np

from qswitch_gym import InputError, Switch
from qswitch_gym.envs.observations import Observer
from qswitch_gym.envs.pooled_actions import Actions, actions_for
from qswitch_gym.support.compiling import Bound
from qswitch_gym.world.model import build_model
from qswitch_gym.world.state import World, empty_world, rows_of, view_of

from ..core.compiled import Calls, CompiledPolicy
from ..core.policy import Arena, Driver, PolicyError, reset_with
from .guard import follow_slot, new_guard, restart, restrain
from .guarded import GuardedPolicy, unguarded
from .observing import InfoReader
from .run import is_batched, is_compiled


class _Decided(BaseException):
    """Stops a driver where it would play its step."""


class Follower:
    """The policy sees a world of its own, into which the copy's state and events are written."""

    def __init__(self, switch: Switch, player: Any) -> None:
        self.switch = switch
        self.episode: object = None
        self._policy = unguarded(player)
        self._world = empty_world(switch, 1)
        self._rows = rows_of(self._world, 0)
        self.matching = np.zeros(len(switch.edges), np.int8)
        self.allotment = self._world.allotment[0]

        batched = is_batched(player)
        self._actions = actions_for(switch, self._world, (1,) * batched, "edges", strict=True)
        self._observation = Observer(self._world, slice(None) if batched else 0)
        observe = getattr(self._policy, "observe", None)
        self._observe = observe if callable(observe) else None
        if self._observe:
            self._info = InfoReader(switch, self._world, batched, None)
        self._guard = new_guard(player.plan, [0]) if isinstance(player, GuardedPolicy) else None
        if self._guard:
            counts = self._world.stock[0], self._world.queues[0]
            self._restrain = Bound(restrain, self._guard, 0, *counts, self.matching)
            self._follow = Bound(follow_slot, self._guard, 0, self.matching, self._world, 0)
        self._is_catching_up = False
        self._calls: Calls | None = None

    def begin(self, episode: object, seed: int, world: World, row: int) -> None:
        """Forget every earlier slot. The copy is in this row of ``world``, until the next call."""
        self.episode = episode
        self._step: tuple[int, int] | None = None  # that was decided last
        theirs = rows_of(world, row)
        self._pairs = [(own, theirs[name]) for name, own in self._rows.items()]
        self._read()
        if self._guard:
            restart(self._guard, 0, seed)
        if isinstance(self._policy, Driver):
            self._policy.start(Arena(build_model([self.switch]), self._world, self._play, [seed]))
        elif reset := getattr(self._policy, "reset", None):
            reset_with(reset, seed)

    def _read(self) -> None:
        for own, theirs in self._pairs:
            own[...] = theirs

    def decide(self, world: World, row: int) -> None:
        """Fill ``matching`` and ``allotment``, unless the copy has not moved since last time."""
        step = int(world.clock[row]), int(world.swap_round[row, 0]) if world.swap_round.size else 0
        if step == self._step:
            return
        self._read()
        if self._step is not None:
            self._catch_up()
        self._step = step
        self._ask()
        if self._guard:
            self._restrain.call()

    def _catch_up(self) -> None:
        if self._guard:
            self._follow.call()
        if isinstance(self._policy, Driver):
            self._is_catching_up = True
            self._policy.finish_step()
            self._is_catching_up = False
        if self._observe:
            self._observe(self._info(np.zeros(1, np.int64)))

    def _ask(self) -> None:
        policy = self._policy
        if isinstance(policy, Driver):
            with contextlib.suppress(_Decided):
                policy.drive(1)
        elif is_compiled(policy) and not self._observe:
            self._ask_compiled(policy)
        else:
            action = (policy.act_batch if is_batched(policy) else policy.act)(self._observation())
            try:
                self._actions.decode(action)
            except InputError as error:
                raise PolicyError(str(error)) from None
            self.matching[:] = self._actions.matchings[0]

    def _ask_compiled(self, policy: CompiledPolicy) -> None:
        if self._calls is None:
            self._calls = policy.calls_on(view_of(self._world, 0), self.matching, self.allotment)
        policy.decide(self._calls)

    def _play(self, actions: Actions, first_copy: int) -> None:
        if not self._is_catching_up:
            self.matching[:] = actions.matchings[0]
            raise _Decided
