"""``GuardedPolicy``: a policy with its guard. A simulation takes the two apart, and runs the guard
in its own loop. The methods here are for a user's loop over an env.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from qswitch_gym import InputError
from qswitch_gym.envs.pooled_actions import actions_for
from qswitch_gym.support.arrays import Array, Floats, Ints, Observation
from qswitch_gym.support.compiling import Bound
from qswitch_gym.switch.arrivals import distribution
from qswitch_gym.world.state import DECOHERED, GENERATED, OVERFLOWED, SERVED

from ..core.compiled import StateReader
from ..core.policy import reset_with
from .guard import Plan, follow_slot, new_guard, restart, restrain


class GuardedPolicy:
    """The env must play each action just as ``act`` returns it."""

    def __init__(self, policy: Any, plan: Plan) -> None:
        self.policy = policy
        self.plan = plan

    @functools.cached_property
    def _in_a_loop(self) -> "_InALoop":
        return _InALoop(self.plan)

    def reset(self, seed: int | None = None) -> None:
        """Forget every earlier slot. The seed fixes the guard's draws, and the policy's."""
        self._in_a_loop.restart(seed)
        if reset := getattr(self.policy, "reset", None):
            reset_with(reset, seed)

    def act(self, obs: Observation) -> Array:
        """The policy's matching, changed as far as the bounds need."""
        if not hasattr(self.policy, "act"):
            raise InputError("this policy acts on many copies at once, and has no act(obs)")
        return self._in_a_loop.restrained(obs, self.policy.act(obs))

    def observe(self, info: Mapping[str, Any]) -> None:
        """Optional, unless the policy needs it. Without it, the guard reads the next ``obs``."""
        self._in_a_loop.info = info
        if observe := getattr(self.policy, "observe", None):
            observe(info)

    @property
    def stepped_in(self) -> float:
        """The share of the slots since ``reset`` in which the guard changed the matching."""
        return self._in_a_loop.stepped_in()

    def __getstate__(self) -> dict[str, Any]:
        """A copy starts anew, since views do not survive copying."""
        return {"policy": self.policy, "plan": self.plan}


def unguarded(policy: Any) -> Any:
    """What makes the decisions."""
    return policy.policy if isinstance(policy, GuardedPolicy) else policy


class _InALoop:
    """The shadows follow a slot once the next observation has come."""

    def __init__(self, plan: Plan) -> None:
        self._switch = plan.switch
        self._guard = new_guard(plan, [0])
        self._read = StateReader(plan.switch)
        world = self._read.world
        self._actions = actions_for(plan.switch, world, (), "edges", strict=True)
        self._matching = np.zeros(len(plan.switch.edges), np.int8)
        counts = world.stock[0], world.queues[0]
        self._restrain = Bound(restrain, self._guard, 0, *counts, self._matching)
        self._follow = Bound(follow_slot, self._guard, 0, self._matching, world, 0)
        self.restart(0)

    def restart(self, seed: int | None) -> None:
        restart(self._guard, 0, seed)
        self._rng = np.random.default_rng(self._guard.copies["key"])
        self._has_acted = False
        self.info: Mapping[str, Any] = {}

    def stepped_in(self) -> float:
        counts = self._guard.copies[0]
        return float(counts["stepped_in"] / max(counts["slots"] + self._has_acted, 1))

    def restrained(self, obs: Observation, action: Any) -> Array:
        state = self._read.state
        held = state.stock.copy()
        held[self._switch.endpoints[self._matching > 0]] -= 1
        waiting = state.queues.copy()
        self._read(obs)
        self._actions.decode(action)
        if self._has_acted:
            self._write_events(held, waiting)
            self._follow.call()
        self._matching[:] = self._actions.matchings[0]
        self._restrain.call()
        self._has_acted = True
        self.info = {}
        return self._matching.copy()

    def _write_events(self, held: Ints, waiting: Ints) -> None:
        """Those of the last slot, before whose losses and arrivals the nodes ``held`` so many.

        Without its ``info``, they are drawn from their law given the two observations. The shadows
        then have the same law as they would with the true events.
        """
        world = self._read.world
        stock = world.stock[0]
        if "served" in self.info:
            served, gained, overflowed = (
                self.info[k] for k in ("served", "generated", "overflowed")
            )
        else:
            served = self._likely_served(world.queues[0] - waiting)
            gained, overflowed = self._likely_gains(held, stock)
        world.edge_events[SERVED, 0] = served
        world.node_events[GENERATED, 0] = gained
        world.node_events[OVERFLOWED, 0] = overflowed
        world.node_events[DECOHERED, 0] = np.maximum(held + gained - overflowed - stock, 0)

    def _likely_gains(self, held: Ints, stock: Ints) -> tuple[Array, Array]:
        """A node kept all of its ``stock``, or one fewer and gained one, or was full and gained."""
        switch = self._switch
        # The binomial chances of keeping so many and one fewer, but for a common factor.
        keeps_all = np.maximum(held - stock + 1, 0) * (1 - switch.decoherence)
        one_fewer = np.where(stock > held, 1.0, stock * switch.decoherence)
        rate = switch.entanglement_rate
        is_full = stock == switch.buffer_size
        case = self._drawn([keeps_all * (1 - rate), one_fewer * rate, keeps_all * rate * is_full])
        return case > 0, case == 2

    def _likely_served(self, growth: Ints) -> Array:
        """A swap failed and ``growth`` requests came, or it succeeded and one more came."""
        success = self._switch.swap_success
        if success.min() == 1:
            return self._matching
        odds = [(1 - success) * self._chance_of(growth), success * self._chance_of(growth + 1)]
        return self._matching * np.where(success < 1, self._drawn(odds), 1)

    def _chance_of(self, requests: Ints) -> Floats:
        sizes, chances = distribution(self._switch.arrivals, self._switch.request_rate)
        of_some = (chances * (sizes == requests[:, None])).sum(axis=1)
        return np.where(requests == 0, 1 - chances.sum(axis=1), of_some)

    def _drawn(self, odds: list[Floats]) -> Ints:
        """For each column, a row in proportion to its odds."""
        sums = np.cumsum(odds, axis=0)
        rows: Ints = (sums < self._rng.random(sums.shape[1]) * sums[-1]).sum(axis=0)
        return rows
