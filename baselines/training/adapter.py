"""Stable-Baselines3's ``VecEnv`` over the batched transition kernel."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Space, spaces
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from qswitch_gym import Switch, checks
from qswitch_gym.arrays import Array, Bools, Floats
from qswitch_gym.batch import Batch
from qswitch_gym.dynamics import World
from qswitch_gym.files import SwitchLike
from qswitch_gym.rewards import Reward

from ..rl.encoding import Singles, feature_count, features, training_reward

# Training draws its arrivals from seeds far above those that benchmarks use.
TRAINING_SEEDS = 2**48


class LockstepVecEnv(VecEnv):
    """Copies that live in one object and are truncated together.

    A coach may rewind them: it reads and writes ``world``, and calls ``advance`` and ``observe``.
    """

    render_mode = None
    switch: Switch
    _batch: Batch

    def __init__(self, num_envs: int, width: int, actions: Space[Any], episode_slots: int) -> None:
        super().__init__(num_envs, spaces.Box(-np.inf, np.inf, (width,), np.float32), actions)
        self._episode_slots = checks.integer("episode_slots", episode_slots, 1)
        self._slot = 0

    @property
    def world(self) -> World:
        return self._batch.world

    @abstractmethod
    def _restart(self, seed: int | None) -> None: ...

    @abstractmethod
    def advance(self, actions: Array) -> Floats:
        """Run a slot that does not count towards the episode, and return its rewards."""

    @abstractmethod
    def observe(self) -> Singles: ...

    @abstractmethod
    def action_masks(self) -> Bools: ...

    def reset(self) -> Singles:
        seed = self._seeds[0]
        self._restart(None if seed is None else TRAINING_SEEDS + seed * 2**20)
        self._reset_seeds()
        self._slot, self._returns = 0, np.zeros(self.num_envs)
        return self.observe()

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        rewards = self.advance(self._actions).astype(np.float32)
        self._slot += 1
        self._returns += rewards
        observed, over = self.observe(), self._slot == self._episode_slots
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if over:
            for info, last, total in zip(infos, observed, self._returns.tolist(), strict=True):
                info["terminal_observation"], info["TimeLimit.truncated"] = last, True
                info["episode"] = {"r": total, "l": self._slot}
            observed = self.reset()
        return observed, rewards, np.full(self.num_envs, over), infos

    def close(self) -> None:
        """Nothing is held open."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        rows: Sequence[Any] = getattr(self, method_name)(*args, **kwargs)
        return [rows[copy] for copy in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class SwitchVecEnv(LockstepVecEnv):
    """Copies of a switch for SB3, observed through ``features``, with action masks.

    Episodes are truncated and bootstrapped after ``episode_slots``. The model's ``seed`` seeds
    the copies, with arrivals that no benchmark seed gives.
    """

    def __init__(
        self,
        switch: SwitchLike,
        num_envs: int = 256,
        *,
        action_mode: str = "index",
        reward: Reward = training_reward,
        episode_slots: int = 2_000,
    ) -> None:
        copies = checks.integer("num_envs", num_envs, 1)
        self._batch = Batch(switch, (copies,), action_mode, reward, strict=False)
        self.switch = self._batch.switch
        space = self._batch.actions.space
        super().__init__(copies, feature_count(self.switch), space, episode_slots)

    def _restart(self, seed: int | None) -> None:
        self._batch.reset(None if seed is None else range(seed, seed + self.num_envs), None)

    def advance(self, actions: Array) -> Floats:
        return self._batch.step(actions)

    def observe(self) -> Singles:
        return features(self.switch, self._batch.observe())

    def action_masks(self) -> Bools:
        return self._batch.masks()
