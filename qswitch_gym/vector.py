"""The native vector environment: many copies of a switch in one kernel call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from . import checks
from .arrays import Array, Bools, Floats, Observation
from .batch import Batch
from .errors import InputError
from .files import SwitchLike
from .rendering import RENDER_FPS, Viewer
from .rewards import Reward

_AUTORESET_MODES = {mode.value: mode for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)}


class QuantumSwitchVectorEnv(VectorEnv[Any, Any, Array]):
    """``num_envs`` copies of ``QuantumSwitchEnv``; after ``reset(seed=s)``, copy i has seed s + i.

    All copies are truncated together. Next-step autoreset, the default, then inserts a step
    with reward 0; use same-step autoreset or ``max_episode_steps=-1`` for long-run averages.
    """

    metadata = {  # noqa: RUF012
        "render_modes": ["ansi", "rgb_array"],
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        switch: SwitchLike = "k4",
        action_mode: str = "edges",
        reward: Reward = "backlog",
        strict: bool = False,
        render_mode: str | None = None,
        max_episode_steps: int | None = 1000,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs, 1)
        name = getattr(autoreset_mode, "value", autoreset_mode)
        mode = checks.choice("autoreset_mode", name, _AUTORESET_MODES)
        self.metadata = self.metadata | {"autoreset_mode": mode}
        endless = max_episode_steps in (None, -1)
        self._length = (
            None if endless else checks.integer("max_episode_steps", max_episode_steps, 1)
        )
        self._batch = Batch(switch, (self.num_envs,), action_mode, reward, strict)
        self.switch = self._batch.switch
        self.single_action_space = self._batch.actions.space
        self.single_observation_space = self._batch.observation_space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._viewer = Viewer(self.switch, render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._slot = 0

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        seeds: Sequence[int | None] | None = None
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise InputError(f"seed has {len(seed)} values; give one, or {self.num_envs}")
            seeds = list(seed)
        elif seed is not None:
            first = checks.integer("seed", seed)
            seeds = range(first, first + self.num_envs)
            super().reset(seed=first)
        self._batch.reset(seeds, options)
        self._slot = 0
        return self._batch.observe(), {}

    def step(self, actions: Any) -> tuple[Observation, Floats, Bools, Bools, dict[str, Any]]:
        terminated = np.zeros(self.num_envs, np.bool_)
        if self._slot == self._length:
            return self.reset()[0], np.zeros(self.num_envs), terminated, terminated.copy(), {}
        rewards = self._batch.step(actions).copy()
        self._slot += 1
        observation, info = self._batch.observe(), self._with_masks(self._batch.events())
        if self._slot != self._length:
            return observation, rewards, terminated, terminated.copy(), info
        if self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            final = np.empty(self.num_envs, object)
            rows = zip(*observation.values(), strict=True)
            final[:] = [dict(zip(observation, row, strict=True)) for row in rows]
            info = self._with_masks({"final_obs": final, "final_info": info})
            observation = self.reset()[0]
        return observation, rewards, terminated, ~terminated, info

    def _with_masks(self, info: dict[str, Any]) -> dict[str, Any]:
        """Gymnasium pairs each key with ``_key``, which says which copies have it."""
        masks = np.ones((len(info), self.num_envs), np.bool_)
        return info | {f"_{key}": masks[row] for row, key in enumerate(info)}

    def action_masks(self) -> Bools:
        """One row for each copy; see ``QuantumSwitchEnv.action_masks``."""
        return self._batch.masks()

    def render(self) -> tuple[Any, ...]:
        world = self._batch.world
        return tuple(self._viewer.render(world, copy, self._slot) for copy in range(self.num_envs))
