"""Plays a user's model in the loop that they would write: predict, then step their wrappers."""

import contextlib
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from qswitch_gym import InputError, Switch
from qswitch_gym.env import QuantumSwitchEnv
from qswitch_gym.support.arrays import Observation
from qswitch_gym.support.errors import show
from qswitch_gym.world.state import World

from ..core.policy import Driver, Play
from .sb3_files import load_model
from .sb3_pipeline import completed, wrap
from .sb3_policy import SB3Policy, is_model

_ACTION_MODES = {spaces.MultiBinary: "edges", spaces.Discrete: "index", spaces.Box: "scores"}


class _LinkedEnv(QuantumSwitchEnv):
    """An env whose slots are played by the simulation."""

    play: Play

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        batch = self._batch
        batch.actions.decode(action)
        played: World = self.play(batch.actions.matchings[0])
        for own, theirs in zip(batch.world, played, strict=True):
            own[...] = theirs
        return batch.observe(), -float(played.queues.sum()), False, False, batch.events()


class ModelDriver(Driver):
    def __init__(self, given: SB3Policy, switch: Switch) -> None:
        model = load_model(Path(given.model)) if isinstance(given.model, str) else given.model
        if not is_model(model):
            raise InputError(f"model is {show(model)}; it must be an SB3 model or its zip")
        self._model, self._sample = model, given.sample
        self._wrappers, self._statistics = completed(given, model)
        self._takes = inspect.signature(model.predict).parameters
        acting = self._wrappers.unwrapped if isinstance(self._wrappers, gym.Env) else model
        mode = given.action_mode or _ACTION_MODES.get(type(acting.action_space), "edges")
        self._linked = _LinkedEnv(switch, mode)
        self.reset(0)

    def reset(self, seed: int) -> None:
        self._env = wrap(self._linked, self._wrappers, self._model, self._statistics is not None)
        self._obs, self._state, self._first = self._env.reset(seed=seed)[0], None, True
        self._seed = seed
        self._generators: tuple[Any, Any] | None = None

    def drive(self, play: Play, slots: int) -> None:
        self._linked.play = play
        with self._own_generators():
            for _ in range(slots):
                self._obs = self._env.step(self._predict())[0]

    def _predict(self) -> Any:
        obs = self._statistics.normalize_obs(self._obs) if self._statistics else self._obs
        extras: dict[str, Any] = {}
        if "action_masks" in self._takes:
            extras["action_masks"] = self._env.get_wrapper_attr("action_masks")()
        if "episode_start" in self._takes:
            extras |= {"state": self._state, "episode_start": np.array([self._first])}
        action, self._state = self._model.predict(obs, deterministic=not self._sample, **extras)
        self._first = False
        return action

    @contextlib.contextmanager
    def _own_generators(self) -> Iterator[None]:
        """SB3 samples from the global generators, so they are lent, and given back as they were."""
        torch = sys.modules.get("torch")
        if not self._sample or torch is None:
            yield
            return
        theirs = torch.get_rng_state(), np.random.get_state()
        if self._generators is None:
            torch.manual_seed(self._seed % 2**63)
            np.random.seed(self._seed % 2**32)
        else:
            torch.set_rng_state(self._generators[0])
            np.random.set_state(self._generators[1])
        try:
            yield
        finally:
            self._generators = torch.get_rng_state(), np.random.get_state()
            torch.set_rng_state(theirs[0])
            np.random.set_state(theirs[1])
