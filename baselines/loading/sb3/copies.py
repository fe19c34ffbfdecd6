"""A simulation's copies as SB3's ``VecEnv``, for the wrappers that go around one.

No episode ever ends.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Space

from qswitch_gym.envs.settings import check_info_mask

from ..linked import LinkedBatch, Settings
from .pipeline import Env
from .vec_env import CopiesVecEnv, infos_of
from .views import View


class Blank(CopiesVecEnv):
    """Only spaces, to find what wrappers make of them."""

    def __init__(self, observation_space: Space[Any], action_space: Space[Any]) -> None:
        super().__init__(1, observation_space, action_space)

    def reset(self) -> Any:
        raise TypeError("a VecEnv wrapper may not run the env while it is being built")

    step_wait = reset


class BareCopies(CopiesVecEnv):
    """All copies in one call, where no wrapper stands around each."""

    def __init__(self, batch: LinkedBatch, view: View, infos: Settings | None) -> None:
        """``infos`` says what they hold. With None they are empty, which is quicker."""
        super().__init__(len(batch.resting), view.space, batch.action_space)
        self._batch = batch
        self._observe = view.observe
        self.action_masks = batch.masks
        self._settings = infos

    def _infos(self) -> list[dict[str, Any]]:
        columns: dict[str, Any] = {}
        if self._settings and self._settings.events != "never":
            columns |= self._batch.events()
        if self._settings and check_info_mask(self._settings.info_mask, self._settings.action_mode):
            columns["action_mask"] = self._batch.mask_for_info()
        return infos_of(columns, self.num_envs)

    def reset(self) -> Any:
        return self._observe(self._batch)

    def step_wait(self) -> Any:
        rewards = self._batch.step(self._actions)
        return (
            self._observe(self._batch),
            rewards.astype(np.float32),
            np.zeros(self.num_envs, bool),
            self._infos(),
        )


class WrappedCopies(CopiesVecEnv):
    """Each copy behind its own wrappers."""

    def __init__(self, envs: Sequence[Env], seeds: Sequence[int]) -> None:
        self._envs = envs
        super().__init__(len(envs), envs[0].observation_space, envs[0].action_space)
        self._own_seeds = seeds

    def attribute_of(self, copy: int, name: str) -> Any:
        return self._envs[copy].get_wrapper_attr(name)

    def _joined(self, observations: Sequence[Any]) -> Any:
        if isinstance(observations[0], dict):
            return {key: np.array([obs[key] for obs in observations]) for key in observations[0]}
        return np.array(observations)

    def reset(self) -> Any:
        pairs = zip(self._envs, self._own_seeds, strict=True)
        return self._joined([env.reset(seed=seed)[0] for env, seed in pairs])

    def step_wait(self) -> Any:
        steps = [env.step(action) for env, action in zip(self._envs, self._actions, strict=True)]
        observations, rewards, _, _, infos = zip(*steps, strict=True)
        ended = np.zeros(self.num_envs, bool)
        return self._joined(observations), np.array(rewards, np.float32), ended, list(infos)

    def action_masks(self) -> Any:
        return np.array([env.get_wrapper_attr("action_masks")() for env in self._envs])
