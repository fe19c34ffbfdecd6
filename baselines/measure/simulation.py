"""Runs a policy on a switch: in one compiled loop if it is built in, else slot by slot."""

import functools
import inspect
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qswitch_gym import InputError, Switch
from qswitch_gym.envs.observations import observe
from qswitch_gym.matching.rules import Rules, fits, hold, require_matching, rules_of
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Flags, Floats, Ints
from qswitch_gym.support.compiling import Bound, address_of, call_at, kernel
from qswitch_gym.support.errors import show
from qswitch_gym.switch.description import shape_differences
from qswitch_gym.world.state import (
    Model,
    World,
    arrival_table,
    build_model,
    empty_world,
    seed_world,
    state_of,
    view_of,
)

from ..core.compiled import CompiledPolicy
from ..core.policy import Driver, PolicyError
from .tally import Tally, new_tally, play_slots


def is_batched(policy: Any) -> bool:
    return hasattr(policy, "act_batch")


def _is_compiled(policy: Any) -> bool:
    return getattr(getattr(policy, "act", None), "__func__", None) is CompiledPolicy.act


def _reset(reset: Callable[..., Any], seed: int) -> None:
    parameters = inspect.signature(reset).parameters.values()
    if any(each.name == "seed" or each.kind is each.VAR_KEYWORD for each in parameters):
        reset(seed=seed)
    else:
        reset(*[seed][: len(parameters)])


class Simulation:
    """One copy of the switch for each seed. Several copies need a batched policy."""

    def __init__(
        self,
        switch: Switch,
        policy: Any,
        seeds: Sequence[int],
        waits_from: int,
        request_weight: Ints | None = None,
    ) -> None:
        if isinstance(policy, CompiledPolicy) and (
            differences := shape_differences(policy.switch, switch)
        ):
            raise InputError(
                f"the policy was made for {policy.switch}; {switch} differs in {differences}"
            )
        self.switch, self.policy = switch, policy
        self.model = build_model([switch])
        self.world = empty_world(switch, len(seeds))
        seed_world(self.world, seeds)
        self.tally = new_tally(self.world, waits_from, request_weight)
        self.decisions, self.decision_seconds = 0, 0.0
        self._matchings = np.zeros(self.world.queues.shape, np.int8)
        self._chosen = np.zeros(self.world.queues.shape)
        self._parts = self.model, self.world, self.tally, self._matchings
        if reset := getattr(policy, "reset", None):
            self._ask("reset", _reset, reset, seeds[0])
        if _is_compiled(policy):
            self._countdown = np.zeros(1, np.int64)
            state = view_of(self.world, 0), self._matchings[0]
            decide = address_of(policy.rule, policy.memory, *state), policy.memory
            play = address_of(play_slots, *self._parts, 0, 1)
            self._loop = Bound(_loop, *decide, play, *self._parts, self._countdown)

    @functools.cached_property
    def _play(self) -> Bound:
        checking = self._chosen, rules_of(self.switch), self.world.stock[0].copy()
        return Bound(_play_checked, *self._parts, *checking)

    def set_demand(self, switch: Switch, factor: float) -> None:
        """From now on, ``factor`` times these requests, which must be no more than at the start."""
        if switch.arrivals == "bernoulli":  # the usual case, without the cost of a table
            self.model.batch_tail[0, :, 0] = switch.request_rate * factor
            return
        tail = arrival_table(switch, factor)[1]
        self.model.batch_tail[:] = 0.0
        self.model.batch_tail[0, :, : tail.shape[1]] = tail

    def run(self, slots: int) -> None:
        if not _is_compiled(self.policy):
            self.run_timed(slots)
            return
        state = view_of(self.world, 0), self._matchings[0]
        self._countdown[0] = slots
        while not self._loop.call():
            self.policy.assist(*state)
            self._countdown[0] = -self._countdown[0]

    def run_timed(self, slots: int) -> None:
        """Call the policy from Python in each slot, as a user would."""
        if isinstance(self.policy, Driver):
            start = time.perf_counter()
            self._ask("act", self.policy.drive, self._play_one, slots)
            self.decision_seconds += time.perf_counter() - start
            self.decisions += slots
            return
        batched = is_batched(self.policy)
        act = self.policy.act_batch if batched else self.policy.act
        rows: slice | int = slice(None) if batched else 0
        queues = self.world.queues[rows]
        allowed = f"0 or 1 for each of the {len(self.switch.edges)} edges"
        for _ in range(slots):
            obs = observe(self.world, rows)
            start = time.perf_counter()
            action = self._ask("act", act, obs)
            self.decision_seconds += time.perf_counter() - start
            try:
                self._chosen[...] = checks.numeric_array("action", action, queues.shape, allowed)
                if not self._play.call():
                    if np.isin(self._chosen, (0, 1)).all():
                        for row in self._chosen.astype(int):
                            require_matching(self.switch, row)
                    raise InputError(f"action is {show(action)}; it must be {allowed}")
            except InputError as error:
                raise PolicyError(f"in slot {self.world.clock[0]:,}, {error}") from None
        self.decisions += slots * len(self.world.queues)

    def _play_one(self, matching: Flags) -> World:
        self._chosen[...] = matching
        self._play.call()
        return self.world

    def _ask(self, method: str, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            raise PolicyError(
                f"in slot {self.world.clock[0]:,}, {method} raised {type(error).__name__}: "
                f"{error} ({Path(frame.filename).name}, line {frame.lineno})"
            ) from error


@kernel
def _play_checked(
    model: Model,
    world: World,
    tally: Tally,
    matchings: Flags,
    chosen: Floats,
    rules: Rules,
    holders: Ints,
) -> bool:
    holders[:] = -1
    for copy in range(len(chosen)):
        taken = 0
        for edge, value in enumerate(chosen[copy]):
            matchings[copy, edge] = value == 1.0
            if value != 0.0:
                if value != 1.0 or not fits(rules, holders, copy, edge, taken):
                    return False
                hold(rules, holders, copy, edge)
                taken += 1
    return play_slots(model, world, tally, matchings, 0, len(chosen))


@kernel
def _loop(
    decide: int, memory: Any, play: int, model: Model, world: World, tally: Tally,
    matchings: Flags, countdown: Ints,
) -> bool:  # fmt: skip
    """Play ``countdown`` slots. A negative count means: the first matching is ready.

    ``decide`` and ``play`` are addresses, so that all policies share one compiled transition.
    """
    ready, state = countdown[0] < 0, state_of(world, 0)
    for left in range(abs(countdown[0]), 0, -1):
        if not (ready or call_at(decide, (memory, state, matchings[0]))):
            countdown[0] = left
            return False
        call_at(play, (model, world, tally, matchings, 0, 1))
        ready = False
    return True
