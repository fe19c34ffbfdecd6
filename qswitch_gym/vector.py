"""The native vector environments: many copies in one kernel call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from .envs.batch import Batch
from .envs.copies import Copies
from .envs.episode_switches import Source
from .envs.observations import of_copy, space_of_all
from .envs.padded.batch import PaddedBatch
from .envs.padded.padding import MAX_EDGES, MAX_NODES, AnySource, checked_padding
from .envs.rewards import Reward
from .envs.settings import (
    EPISODE_STEPS,
    FOR_EACH_COPY,
    Configurable,
    check_events,
    check_info_mask,
    chosen_mode,
    chosen_observation,
    generator_of,
    warn_if_cut_short,
    warn_if_too_short,
)
from .rendering import RENDER_FPS, Viewer
from .support import checks
from .support.arrays import Array, Bools, Floats
from .support.errors import InputError, show
from .world.trace import Trace

Info = dict[str, Any]

_AUTORESET_MODES = {mode.value: mode for mode in AutoresetMode}
_ENDLESS = 2**62
_OF_ONE_COPY = {
    "action_space": "single_action_space",
    "observation_space": "single_observation_space",
}


class QuantumSwitchVectorEnv(Configurable, VectorEnv[Any, Any, Array]):
    """``num_envs`` copies of ``QuantumSwitchEnv``, which behave as under ``SyncVectorEnv``.

    After ``reset(seed=s)``, copy i has seed s + i. Next-step autoreset, the default, inserts a
    step with reward 0; use same-step autoreset or ``max_episode_steps=-1`` for long-run averages.
    ``trace`` is one for all copies, or a list with one for each.
    """

    np_random = generator_of(VectorEnv)
    metadata = {  # noqa: RUF012
        "render_modes": ["ansi", "rgb_array"],
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        switch: Source = "k4",
        action_mode: str | None = None,
        reward: Reward = "objective",
        strict: bool = False,
        render_mode: str | None = None,
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        *,
        flat: bool = False,
        events: str = "step",
        info_mask: bool = False,
        observation: str | None = None,
        trace: Trace | Sequence[Trace] | None = None,
    ) -> None:
        observation = chosen_observation(observation, flat)
        action_mode = chosen_mode(action_mode, observation)
        shape = (checks.integer("num_envs", num_envs, 1),)
        batch = Batch(switch, shape, action_mode, reward, strict, observation, trace=trace)
        self._set_up(batch, render_mode, max_episode_steps, autoreset_mode, events)
        self._info_mask = check_info_mask(info_mask, action_mode)

    def _set_up(
        self,
        batch: Copies,
        render_mode: str | None,
        max_episode_steps: int | None,
        autoreset_mode: AutoresetMode | str,
        events: str,
    ) -> None:
        self._batch = batch
        (self.num_envs,) = batch.shape
        self.autoreset_mode = autoreset_mode
        self._length = _ENDLESS
        if max_episode_steps not in (None, -1):
            self._length = checks.integer("max_episode_steps", max_episode_steps, 1, _ENDLESS)
        if self._length == EPISODE_STEPS:
            warn_if_too_short(self.switch, EPISODE_STEPS)
            warn_if_cut_short(batch, 0)
        self._step_events, self._reset_events = check_events(events)
        self._info_mask = False
        self._seeds: list[int | None] = [None] * self.num_envs
        self.single_action_space = self._batch.action_space
        self.single_observation_space = self._batch.observation_space()
        self.action_space = space_of_all(self.single_action_space, self.num_envs)
        self.observation_space = space_of_all(self.single_observation_space, self.num_envs)
        self._viewer = Viewer(render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._steps = 0
        self._next_end = self._length  # the step at which the next episode of any copy ends
        self._starts = np.zeros(self.num_envs, np.int64)  # the step at which each episode began
        self._ends = np.full(self.num_envs, self._length)

    @property
    def autoreset_mode(self) -> Any:
        return self.metadata["autoreset_mode"]

    @autoreset_mode.setter
    def autoreset_mode(self, given: AutoresetMode | str) -> None:
        mode = checks.choice("autoreset_mode", getattr(given, "value", given), _AUTORESET_MODES)
        self.metadata = self.metadata | {"autoreset_mode": mode}

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode of every copy, or of those in ``options["reset_mask"]``."""
        seeds: Sequence[int | None] | None = None
        if np.iterable(seed) and not isinstance(seed, str):
            seeds = list(seed)
            if len(seeds) != self.num_envs:
                raise InputError(f"seed has {len(seeds)} values; give one, or {self.num_envs}")
        elif seed is not None:
            first = checks.integer("seed", seed)
            seeds = range(first, first + self.num_envs)
            super().reset(seed=first)
        chosen = None
        if isinstance(options, dict) and "reset_mask" in options:
            options = dict(options)
            chosen = self._checked_mask(options.pop("reset_mask"))
        self._restart(chosen, seeds, options)
        for copy, own in enumerate(seeds or ()):
            if own is not None and (chosen is None or chosen[copy]):
                self._seeds[copy] = own
        return self._batch.observe(), self._info(self._reset_events, chosen, chosen)

    def _checked_mask(self, given: Any) -> Bools:
        mask = np.asarray(given)
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,) or not mask.any():
            raise InputError(
                f"option reset_mask is {show(given)}; it must be {self.num_envs} booleans, "
                "at least one of them True"
            )
        return mask

    def _restart(self, chosen: Bools | None, seeds: Any = None, options: Any = None) -> None:
        self._batch.reset(seeds, options, chosen)
        copies = slice(None) if chosen is None else chosen
        left = self._batch.steps_left()
        lengths = self._length if left is None else left[copies].clip(1, self._length)
        self._starts[copies] = self._steps
        self._ends[copies] = self._steps + lengths
        self._next_end = int(self._ends.min())

    def _ended(self) -> Bools:
        ended: Bools = self._steps >= self._ends
        return ended

    def step(self, actions: Any) -> tuple[Any, Floats, Bools, Bools, dict[str, Any]]:
        """Run a slot of every copy."""
        terminated = np.zeros(self.num_envs, np.bool_)
        playing = None  # all copies
        if self._steps < self._next_end:
            rewards = self._batch.step(actions).copy()
            self._steps += 1
        else:
            playing = ~self._ended()
            rewards = self._step_and_restart(actions, playing)
        shown = None if self._reset_events else playing
        observation = self._batch.observe()
        info = self._info(self._step_events, shown, masked=None)
        if self._steps < self._next_end:
            return observation, rewards, terminated, terminated.copy(), info
        truncated = self._ended()
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            info = self._final(observation, truncated)
            observation = self._batch.observe()
        return observation, rewards, terminated, truncated, info

    def _step_and_restart(self, actions: Any, playing: Bools) -> Floats:
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise InputError(
                f"copies {show(np.flatnonzero(~playing))} have ended and autoreset is disabled; "
                "call reset(options={'reset_mask': truncated}) first"
            )
        rewards = np.zeros(self.num_envs)
        if playing.any():
            self._batch.resting[:] = ~playing
            try:
                rewards[playing] = self._batch.step(actions)[playing]
            finally:
                self._batch.resting[:] = False
        self._steps += 1
        self._restart(~playing)
        return rewards

    def _final(self, observation: Any, ended: Bools) -> dict[str, Any]:
        """Restart the copies that have ended, and return the step's ``info``."""
        final = np.full(self.num_envs, None, object)
        for copy in np.flatnonzero(ended):
            final[copy] = of_copy(observation, int(copy))
        last = {"final_obs": final, "final_info": self._info(self._step_events, ended, ended)}
        self._restart(ended)
        info = self._info(self._step_events, None if self._reset_events else ~ended, masked=None)
        return info | last | {f"_{key}": ended.copy() for key in last}

    def _info(self, with_events: bool, copies: Bools | None, masked: Bools | None) -> Info:
        """The events of ``copies`` and the masks of ``masked``. None stands for all copies."""
        info = self._for_copies(self._batch.events(), copies) if with_events else {}
        if self._info_mask:
            info |= self._for_copies({"action_mask": self._batch.mask_for_info()}, masked)
        return info

    def _for_copies(self, info: Info, copies: Bools | None) -> Info:
        """Gymnasium pairs each key with ``_key``, which says which copies have it."""
        if copies is not None and not copies.any():
            return {}
        present = np.ones((len(info), self.num_envs), np.bool_)
        if copies is not None:
            present[:] = copies
            for values in info.values():
                values[~copies] = 0
        return info | {f"_{key}": present[row] for row, key in enumerate(info)}

    def action_masks(self) -> Bools:
        """One row for each copy; see ``QuantumSwitchEnv.action_masks``."""
        return self._batch.masks()

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """For each copy, what the single env's attribute holds or its method returns."""
        if name in ("reset", "step", "close"):
            raise InputError(f"call {name} on the vector env itself")
        if name == "np_random_seed":
            return tuple(self.np_random_seed if own is None else own for own in self._seeds)
        if name in FOR_EACH_COPY:
            return tuple(map(FOR_EACH_COPY[name], self.switches))
        found = getattr(self, _OF_ONE_COPY.get(name, name))
        return tuple(found(*args, **kwargs)) if callable(found) else (found,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """An attribute, for each copy."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Give the copies new switches from their next reset: one for all, or a list."""
        if name != "switch":
            raise InputError(f"{show(name)} cannot be set for the copies; only 'switch' can")
        listed = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(listed) != self.num_envs:
            raise InputError(f"switch has {len(listed)} values; give one, or {self.num_envs}")
        for copy, source in enumerate(list(map(self._batch.episode_switches.checked, listed))):
            self._batch.episode_switches.assign(source, [copy])

    def render(self) -> tuple[Any, ...]:
        """A frame for each copy."""
        slots = (self._steps - self._starts).tolist()
        return tuple(
            self._viewer.render(self.render_mode, switch, *self._batch.scene(copy), slots[copy])
            for copy, switch in enumerate(self.switches)
        )


class AnySwitchVectorEnv(QuantumSwitchVectorEnv):
    """``num_envs`` copies of ``AnySwitchEnv``, each of which draws its own switches."""

    def __init__(
        self,
        num_envs: int = 1,
        switch: AnySource | None = None,
        reward: Reward = "objective",
        render_mode: str | None = None,
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        *,
        max_nodes: int = MAX_NODES,
        max_edges: int = MAX_EDGES,
        events: str = "step",
    ) -> None:
        shape = (checks.integer("num_envs", num_envs, 1),)
        batch = PaddedBatch(switch, shape, reward, checked_padding(max_nodes, max_edges))
        self._set_up(batch, render_mode, max_episode_steps, autoreset_mode, events)
