"""``EnvPolicy``: any policy's actions for one of our envs, in that env's own action mode."""

from typing import Any

import numpy as np

from qswitch_gym import InputError
from qswitch_gym.envs.copies import Copies
from qswitch_gym.support.errors import show

from ..simulation.following import Follower
from ..simulation.run import unrelated_seed
from . import specs


class EnvPolicy:
    """A policy that reads an env's true state, whatever the env's kind of observation.

    Each copy gets a policy of its own, which is reset with that copy, and made anew for a new
    switch. After ``reset(seed=s)``, its actions play the run of ``evaluate(..., seed=s)``. You may
    also play other actions, and keep its own as labels.

    Args:
        policy: Whatever ``evaluate`` takes.
        envs: A single or a vector env of ours, or a ``SwitchVecEnv``. Its wrappers must leave the
            actions as they are.

    Examples:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("QuantumSwitch-v0", 4, action_mode="index")
        >>> teacher = EnvPolicy("max-weight", envs)
        >>> obs, info = envs.reset(seed=0)
        >>> teacher.act().tolist()
        [0, 0, 0, 0]
    """

    def __init__(self, policy: Any, envs: Any) -> None:
        inner = getattr(envs, "unwrapped", None)
        batches = [getattr(own.unwrapped, "_batch", None) for own in getattr(inner, "envs", ())]
        self._is_a_list = bool(batches)  # as in Gymnasium's SyncVectorEnv
        batches = batches or [getattr(inner, "_batch", None)]
        if not all(isinstance(batch, Copies) for batch in batches):
            raise InputError(
                f"envs is {show(envs)}; it must be one of our envs, with all copies in this process"
            )
        self._policy = specs.parsed(policy)
        self._batches: list[Any] = batches
        self._followers: dict[tuple[int, int], Follower] = {}

    def act(self) -> Any:
        """The action for the present state; for a vector env, one for each copy.

        Raises:
            PolicyError: If the policy raises or returns no legal schedule.
        """
        actions = list(map(self._actions_in, range(len(self._batches))))
        return np.array(actions) if self._is_a_list else actions[0]

    def _actions_in(self, place: int) -> Any:
        batch: Copies = self._batches[place]
        followers = [self._follower(place, copy) for copy in range(len(batch.episodes))]
        for copy, follower in enumerate(followers):
            follower.decide(*batch.scene(copy))
        actions = batch.encoded([(each.matching, each.allotment) for each in followers])
        return actions if batch.shape else actions[0]

    def _follower(self, place: int, copy: int) -> Follower:
        batch: Copies = self._batches[place]
        episode = batch.episodes[copy]
        follower = self._followers.get((place, copy))
        if follower and follower.episode is episode:
            return follower
        switch = batch.episode_switches.running[copy]
        if follower is None or follower.switch != switch:
            own = (
                self._policy
                if isinstance(self._policy, specs.Spec)
                else specs.private_copy(self._policy)
            )
            with specs.playing(own, switch) as player:
                follower = self._followers[place, copy] = Follower(switch, player)
        world, row = batch.scene(copy)
        # Without a seed of its own, an episode is known by its place in the copy's stream.
        seed = (
            int(world.keys[row]) + int(world.clock[row]) if episode.seed is None else episode.seed
        )
        follower.begin(episode, unrelated_seed(seed), world, row)
        return follower
