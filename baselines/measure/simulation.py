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
from qswitch_gym.support.addresses import Reference, address_of, call_at, reference_to
from qswitch_gym.support.arrays import Flags, Ints
from qswitch_gym.support.compiling import Bound, kernel
from qswitch_gym.switch.derived import shape_differences
from qswitch_gym.world.model import Model, arrival_table, build_model
from qswitch_gym.world.state import World, empty_world, seed_world, state_of, view_of
from qswitch_gym.world.transition import compiled_for

from ..core.compiled import CompiledPolicy
from ..core.policy import Arena, Driver, PolicyError, reset_with
from .observing import InfoReader, observe_method
from .tally import Tally, new_tally, play_slots

_VECTOR_HINT = (
    "A network that trained on a task's id reads flat observations and acts in that id's space: "
    "pass baselines.VectorPolicy(act), with act(obs, masks)"
)


def is_batched(policy: Any) -> bool:
    """Whether the policy acts on all replications at once."""
    return isinstance(policy, Driver) or hasattr(policy, "act_batch")


def _is_compiled(policy: Any) -> bool:
    return getattr(getattr(policy, "act", None), "__func__", None) is CompiledPolicy.act


def unrelated_seed(seed: int) -> int:
    """A seed for a policy, which does not give away the arrivals of ``seed``."""
    return 2**31 + int(np.random.SeedSequence(seed, spawn_key=(2,)).generate_state(1)[0]) // 2


def _with_a_row_for_each(model: Model, copies: int) -> Model:
    """So that each copy can have its own demand."""
    rows = ("nodes", "edges", "batch_tail", "few_losses")
    return model._replace(**{name: getattr(model, name).repeat(copies, axis=0) for name in rows})


class Simulation:
    """One copy of the switch for each seed. Several copies need a batched policy.

    With ``blind``, the policy is not told the seeds of the arrivals.
    """

    def __init__(
        self,
        switch: Switch,
        policy: Any,
        seeds: Sequence[int],
        waits_from: int,
        request_weight: Ints | None = None,
        blind: bool = False,
    ) -> None:
        if isinstance(policy, CompiledPolicy) and (
            differences := shape_differences(policy.switch, switch)
        ):
            raise InputError(
                f"the policy was made for {policy.switch}; {switch} differs in {differences}"
            )
        self.switch = switch
        self.policy = policy
        self.model = _with_a_row_for_each(build_model([switch]), len(seeds))
        self.world = empty_world(switch, len(seeds))
        seed_world(self.world, seeds)
        self.tally = new_tally(self.world, waits_from, request_weight)
        self.decisions = 0
        self.decision_seconds = 0.0
        self._matchings = np.zeros(self.world.queues.shape, np.int8)
        self._span = np.array([0, len(seeds)])
        self._parts = self.model, self.world, self.tally, self._matchings, self._span
        play = compiled_for([switch], play_slots)
        self._play_address = address_of(play, Reference(self._parts))
        own_seeds = list(map(unrelated_seed, seeds)) if blind else seeds
        if isinstance(policy, Driver):
            self._ask("reset", policy.start, Arena(self.model, self.world, self._play, own_seeds))
        elif reset := getattr(policy, "reset", None):
            self._ask("reset", reset_with, reset, own_seeds[0])
        self._observe = observe_method(policy)
        if self._observe:
            self._info = InfoReader(switch, self.world, is_batched(policy), request_weight)
        self._runs_compiled = _is_compiled(policy) and not self._observe
        if self._runs_compiled:
            self._countdown = np.zeros(1, np.int64)
            self._loop = self._compiled_loop(policy)

    def _compiled_loop(self, policy: CompiledPolicy) -> Bound:
        state = view_of(self.world, 0), self._matchings[0]
        decide = address_of(policy.rule, policy.memory, *state), policy.memory
        allot: tuple[Any, Any] = 0, None
        if policy.allotter:
            allot = (
                address_of(*policy.allotter, *state, self.world.allotment[0]),
                policy.allotter.memory,
            )
        return Bound(_loop, *decide, *allot, self._play_address, *self._parts, self._countdown)

    @functools.cached_property
    def _play_span(self) -> Bound:
        return Bound(_play_once, self._play_address, self._parts)

    def _play(self, matchings: Flags, first: int) -> None:
        self._span[0] = first
        self._span[1] = first + len(matchings)
        self._matchings[first : first + len(matchings)] = matchings
        self._play_span.call()
        if self._observe:
            self._ask("observe", self._observe, self._info())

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

    @property
    def handed_over(self) -> int:
        """The slots so far that an agent left to ``priced``. Such an agent has one round."""
        return self.policy.handed_over if isinstance(self.policy, CompiledPolicy) else 0

    def run(self, slots: int) -> None:
        """Play so many more slots of every copy."""
        if not self._runs_compiled:
            self.run_timed(slots)
            return
        state = view_of(self.world, 0), self._matchings[0]
        self._countdown[0] = slots * self.switch.swap_rounds
        while not self._loop.call():
            self.policy.assist(*state)
            self._countdown[0] = -self._countdown[0]

    def run_timed(self, slots: int) -> None:
        """The same, but the policy is called from Python, as a user would."""
        self.step_timed(slots * self.switch.swap_rounds)

    def step_timed(self, steps: int) -> None:
        """Play so many rounds, of which a slot has ``swap_rounds``."""
        self.decisions += steps * len(self.world.queues)
        if isinstance(self.policy, Driver):
            wanted = self._steps_played() + steps
            start = time.perf_counter()
            self._ask("act", self.policy.drive, steps)
            self.decision_seconds += time.perf_counter() - start
            if (self._steps_played() != wanted).any():
                raise PolicyError("a wrapper skips or repeats steps; each action must play one")
            return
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
            self._play(actions.matchings, 0)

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


@kernel
def _play_once(play: int, parts: tuple[Any, ...]) -> bool:
    """Call ``play_slots`` at its address, which changes the world and the tally."""
    return call_at(play, (reference_to(parts),))


@kernel
def _loop(
    decide: int,
    memory: Any,
    allot: int,
    allotter: Any,
    play: int,
    model: Model,
    world: World,
    tally: Tally,
    matchings: Flags,
    span: Ints,
    countdown: Ints,
) -> bool:
    """Play ``countdown`` steps. A negative count means: the first matching is ready.

    ``decide``, ``allot`` and ``play`` are addresses, so all policies share one compiled transition.
    """
    ready = countdown[0] < 0
    state = state_of(world, 0)
    parts = reference_to((model, world, tally, matchings, span))
    for left in range(abs(countdown[0]), 0, -1):
        if not (ready or call_at(decide, (memory, state, matchings[0]))):
            countdown[0] = left
            return False
        if allotter is not None:
            call_at(allot, (allotter, state, matchings[0], world.allotment[0]))
        call_at(play, (parts,))
        ready = False
    return True
