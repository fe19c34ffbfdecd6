"""Runs a policy on a switch: in one compiled loop if it is built in, else slot by slot."""

import functools
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qswitch_gym import InputError, Switch
from qswitch_gym.envs.observations import Observer
from qswitch_gym.envs.pooled_actions import Actions, actions_for
from qswitch_gym.envs.starts import begin_episode, starting_state
from qswitch_gym.support.arrays import Floats, Ints
from qswitch_gym.support.compiling import Bound
from qswitch_gym.switch.derived import shape_differences
from qswitch_gym.switch.traffic import has_deadlines, with_patient_users
from qswitch_gym.world.model import Model, arrival_table, build_model
from qswitch_gym.world.state import empty_world, seed_world
from qswitch_gym.world.trace import FittedTrace
from qswitch_gym.world.transition import compiled_for

from ..core.compiled import CompiledPolicy
from ..core.features import require_support
from ..core.policy import Arena, Driver, PolicyError, reset_with
from .guard import new_guard
from .guarded import GuardedPolicy, unguarded
from .loop import CompiledLoop, addresses_to_play, bound_to_play
from .observing import InfoReader
from .tally import Run, count_waiting, new_tally, play_step
from .wait_counts import WaitCounter

_VECTOR_HINT = (
    "A network that trained on a task's id reads flat observations and acts in that id's space: "
    "pass baselines.VectorPolicy(act), with act(obs, masks)"
)


def is_batched(policy: Any) -> bool:
    """Whether the policy acts on all replications at once."""
    return isinstance(unguarded(policy), Driver) or hasattr(unguarded(policy), "act_batch")


def is_compiled(policy: Any) -> bool:
    """Whether its kernels decide all, so that ``act`` need not be called."""
    act = getattr(getattr(policy, "act", None), "__func__", None)
    return act is CompiledPolicy.act or _needs_waits(policy)


def _needs_waits(policy: Any) -> bool:
    """Such a policy has ``act`` and ``observe`` of its own only to keep track of those."""
    return isinstance(policy, CompiledPolicy) and policy.needs_waits


def runs_quickly(policy: Any) -> bool:
    """Whether nearly all of the policy's slots are played without Python."""
    return is_compiled(unguarded(policy)) and unguarded(policy).is_quick


def assumed_of(policy: Any) -> str:
    """What a reader of its results must know about how it was run; or empty."""
    deciding = unguarded(policy)
    return deciding.assumed if isinstance(deciding, Driver) else ""


def unrelated_seed(seed: int) -> int:
    """A seed for a policy, which does not give away the arrivals of ``seed``."""
    return 2**31 + int(np.random.SeedSequence(seed, spawn_key=(2,)).generate_state(1)[0]) // 2


def _require_same_shape(policy: Any, switch: Switch) -> None:
    if not isinstance(policy, CompiledPolicy):
        return
    differences = shape_differences(with_patient_users(policy.switch), with_patient_users(switch))
    if has_deadlines(policy.switch) and not has_deadlines(switch):
        differences = differences or "having a deadline"
    if differences:
        raise InputError(
            f"the policy was made for {policy.switch}; {switch} differs in {differences}"
        )


def _with_a_row_for_each(model: Model, copies: int) -> Model:
    """So that each copy can have its own demand."""
    rows = ("nodes", "edges", "batch_tail", "few_losses")
    return model._replace(**{name: getattr(model, name).repeat(copies, axis=0) for name in rows})


class Simulation:
    """One copy of the switch for each seed. Several copies need a batched policy.

    Args:
        waits_in: The slots whose requests have their waits counted, up to the run's end.
        request_weight: How far one request moves each edge's queue; see ``measure.limit``.
        requests: Those that wait at the start on each edge, for all copies or for each.
        traces: One for all copies, or one for each.
    """

    def __init__(
        self,
        switch: Switch,
        policy: Any,
        seeds: Sequence[int],
        *,
        waits_in: range = range(0),
        request_weight: Ints | None = None,
        requests: Ints | None = None,
        traces: Sequence[FittedTrace] = (),
    ) -> None:
        require_support("the evaluator", switch)
        plan = policy.plan if isinstance(policy, GuardedPolicy) else None
        if plan and plan.switch.replace(request_rate=switch.request_rate) != switch:
            raise InputError(
                f"the guard was made for {plan.switch}, and this switch differs from that in more "
                "than its request rates; make a guard for it"
            )
        policy = unguarded(policy)
        _require_same_shape(policy, switch)
        self.switch = switch
        self.policy = policy
        self.decisions = 0
        self.decision_seconds = 0.0

        self.model = _with_a_row_for_each(build_model([switch]), len(seeds))
        shows_waits = _needs_waits(policy) and request_weight is None
        self.world = empty_world(switch, len(seeds), bool(waits_in), traces, shows_waits)
        seed_world(self.world, seeds)
        start = (
            {}
            if requests is None
            else starting_state(switch, {"requests": requests}, (len(seeds),))
        )
        switches = [switch] * len(seeds)
        begin_episode(self.model, self.world, switches, start, np.arange(len(seeds)), "backlog")
        self._counted_slots = len(waits_in)
        self.waits = WaitCounter(switch, len(seeds), len(waits_in))
        self.tally = new_tally(
            self.model, self.world, self.waits.tables, waits_in.start, request_weight
        )
        self._run = Run(
            model=self.model,
            world=self.world,
            tally=self.tally,
            matchings=np.zeros(self.world.queues.shape, np.int8),
            copies=np.array([0, len(seeds)]),
        )
        self._last_copies = 0, len(seeds)  # that played a step, and their matchings
        self._last_rows = self._run.matchings
        own_seeds = list(map(unrelated_seed, seeds))
        self.guard = plan and new_guard(plan, own_seeds)
        self._playing = addresses_to_play(compiled_for([switch], play_step), self._run, self.guard)

        self._start_policy(own_seeds)
        observe = getattr(policy, "observe", None)
        self._observe = observe if callable(observe) and not _needs_waits(policy) else None
        if self._observe:
            self._info = InfoReader(switch, self.world, is_batched(policy), request_weight)
        self._loop = None
        if is_compiled(policy) and not self._observe:
            self._loop = CompiledLoop(policy, self._run, self.guard, self._playing)

    def _start_policy(self, seeds: Sequence[int]) -> None:
        if isinstance(self.policy, Driver):
            self._ask("reset", self.policy.start, Arena(self.model, self.world, self._play, seeds))
        elif reset := getattr(self.policy, "reset", None):
            self._ask("reset", reset_with, reset, seeds[0])

    @functools.cached_property
    def _play_once(self) -> Bound:
        return bound_to_play(self._playing, self._run, self.guard)

    def _play(self, actions: Actions, first_copy: int) -> None:
        """Play a step of as many copies as ``actions`` has decoded."""
        after_last = first_copy + len(actions.matchings)
        if (first_copy, after_last) != self._last_copies:
            self._run.copies[:] = self._last_copies = first_copy, after_last
            self._last_rows = self._run.matchings[first_copy:after_last]
        self._last_rows[...] = actions.matchings
        self._play_once.call()
        if self._observe:
            self._ask("observe", self._observe, self._info(actions.conflicts))

    @functools.cached_property
    def _actions(self) -> Actions:
        batch = self.world.keys.shape if is_batched(self.policy) else ()
        return actions_for(self.switch, self.world, batch, "edges", strict=True)

    def set_demand(self, switch: Switch, factors: ArrayLike) -> None:
        """From now on each copy has its factor times these requests: no more than at the start."""
        tails = self.model.batch_tail
        if switch.arrivals == "bernoulli":  # the usual case, without the cost of a table
            tails[:, :, 0] = np.multiply.outer(factors, switch.request_rate)
            return
        tails[:] = 0.0
        for own, factor in zip(tails, np.ravel(factors), strict=True):
            tail = arrival_table(switch, factor)[1]
            own[:, : tail.shape[1]] = tail

    def stepped_in(self) -> Floats:
        """For each copy, the slots in which the guard changed the matching; NaN without one."""
        if self.guard is None:
            return np.full(len(self.world.queues), np.nan)
        return self.guard.copies["stepped_in"].astype(float)

    def still_waiting(self) -> list[Ints]:
        """For each copy, rows of the counted requests that still wait, at their present age."""
        counter = WaitCounter(self.switch, len(self.world.queues), self._counted_slots)
        world = self.world._replace(lines=self.world.lines.copy(), queues=self.world.queues.copy())
        count = compiled_for([self.switch], count_waiting)
        while not count(self.model, world, self.tally.waits_from, counter.tables):
            counter.empty_the_log()
        return counter.rows()

    def run(self, slots: int) -> None:
        """Play so many more slots of every copy."""
        play = self._loop.play if self._loop else self.step_timed
        while slots:
            stretch = self.waits.room_for(slots)
            play(stretch * self.switch.swap_rounds)
            slots -= stretch

    def seconds_to_act(self, slots: int) -> float:
        """The mean time of ``act`` in so many more slots. Its actions are not played."""
        observe = Observer(self.world, 0)
        seconds = 0.0
        for _ in range(slots):
            obs = observe()
            start = time.perf_counter()
            self._ask("act", self.policy.act, obs)
            seconds += time.perf_counter() - start
            self.run(1)
        return seconds / slots

    def step_timed(self, steps: int) -> None:
        """Play so many rounds, of which a slot has ``swap_rounds``."""
        self.decisions += steps * len(self.world.queues)
        if isinstance(self.policy, Driver):
            self._let_it_drive(steps)
        else:
            self._ask_in_each_step(steps)

    def _let_it_drive(self, steps: int) -> None:
        wanted = self._steps_played() + steps
        start = time.perf_counter()
        self._ask("act", self.policy.drive, steps)
        self.decision_seconds += time.perf_counter() - start
        if (self._steps_played() != wanted).any():
            raise PolicyError("a wrapper skips or repeats steps; each action must play one")

    def _ask_in_each_step(self, steps: int) -> None:
        batched = is_batched(self.policy)
        actions = self._actions
        act = self.policy.act_batch if batched else self.policy.act
        observe = Observer(self.world, slice(None) if batched else 0)
        for _ in range(steps):
            obs = observe()
            start = time.perf_counter()
            action = self._ask("act", act, obs)
            self.decision_seconds += time.perf_counter() - start
            try:
                actions.decode(action)
            except InputError as error:
                hint = "" if "matching" in str(error) else self._hint()
                raise PolicyError(f"in slot {self.world.clock[0]:,}, {error}{hint}") from None
            self._play(actions, 0)

    def _steps_played(self) -> Ints:
        steps: Ints = self.world.clock * self.switch.swap_rounds + self.world.swap_round.sum(axis=1)
        return steps

    def _hint(self) -> str:
        """A policy that fails at once may well have been written for other spaces."""
        at_once = not self.world.clock[0] and not isinstance(self.policy, Driver)
        return f". {_VECTOR_HINT}" if at_once else ""

    def _ask(self, method: str, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except PolicyError as error:
            raise PolicyError(f"in slot {self.world.clock[0]:,}, {error}") from error.__cause__
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            hint = self._hint() if method == "act" else ""
            raise PolicyError(
                f"in slot {self.world.clock[0]:,}, {method} raised {type(error).__name__}: "
                f"{error} ({Path(frame.filename).name}, line {frame.lineno}){hint}"
            ) from error
