"""Stable-Baselines3's ``VecEnv`` over the batched transition kernel."""

import functools
import math
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from qswitch_gym import InputError, Switch
from qswitch_gym.envs.batch import Batch
from qswitch_gym.envs.episode_switches import Source
from qswitch_gym.envs.features import feature_count
from qswitch_gym.envs.observations import of_copy
from qswitch_gym.envs.padded.batch import PaddedBatch
from qswitch_gym.envs.padded.padding import MAX_EDGES, MAX_NODES, AnySource, checked_padding
from qswitch_gym.envs.rewards import Reward
from qswitch_gym.envs.settings import (
    FIXED,
    FOR_EACH_COPY,
    USEFUL_REQUESTS,
    Configurable,
    check_events,
    chosen_mode,
    steps_for,
)
from qswitch_gym.scenarios.suites import task_named
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Bools
from qswitch_gym.tasks import ANY_SWITCH

from ..learned.encoding import training_reward
from ..loading.sb3.vec_env import CopiesVecEnv, infos_of

# Training draws its arrivals from seeds far above those that benchmarks use.
TRAINING_SEEDS = 2**48
_EPISODE_SLOTS = 2_000


class SwitchVecEnv(Configurable, CopiesVecEnv):
    """Copies of a switch for SB3, with action masks.

    Episodes are truncated and bootstrapped. The model's ``seed`` seeds the copies, with arrivals
    that no benchmark seed gives.

    Args:
        switch: Whatever the env takes, a function that draws a switch for each episode included.
            With ``"QuantumSwitch-Any-v0"``, the copies are those of that env.
        num_envs: The number of copies.
        action_mode: ``"index"``, ``"edges"`` or ``"scores"``. A task with too many matchings for
            the first has ``"scores"`` by default, as its id has.
        reward: A name or a function, as for the env.
        episode_slots: The length of an episode. By default it is 2,000 slots, or enough for 100
            requests.
        observation: As for the env. By default it is what ``features`` gives.
        switches: With ``"QuantumSwitch-Any-v0"``: that env's ``switch``.
        max_nodes: The same.
        max_edges: The same.
        events: As for the env. With ``"never"``, a step's ``info`` is empty, which is quicker.

    Raises:
        TooLargeError: If the switch has too many matchings for ``"index"``.
    """

    _saturation = math.inf
    _shows_features = False

    def __init__(
        self,
        switch: Source,
        num_envs: int = 256,
        *,
        action_mode: str | None = None,
        reward: Reward = training_reward,
        episode_slots: int | None = None,
        observation: str | None = None,
        switches: AnySource | None = None,
        max_nodes: int | None = None,
        max_edges: int | None = None,
        events: str = "step",
    ) -> None:
        copies = checks.integer("num_envs", num_envs, 1)
        self._episode_slots = (
            None if episode_slots is None else checks.integer("episode_slots", episode_slots, 1)
        )
        self._step_events, self._reset_events = check_events(events)
        self._settings: dict[str, Any] = {"reward": reward, "events": events}
        if isinstance(switch, str) and switch.removeprefix("qswitch_gym:") == ANY_SWITCH:
            view = "universal" if observation is None else observation
            mode = chosen_mode(action_mode, view)
            if (view, mode) != ("universal", "scores"):
                raise InputError(f"{ANY_SWITCH} has only the universal observation and scores")
            padding = checked_padding(
                MAX_NODES if max_nodes is None else max_nodes,
                MAX_EDGES if max_edges is None else max_edges,
            )
            self._settings["padding"] = padding
            self._batch = PaddedBatch(switches, (copies,), reward, padding)
        elif any(given is not None for given in (switches, max_nodes, max_edges)):
            raise InputError(f"switches, max_nodes and max_edges go only with {ANY_SWITCH!r}")
        else:
            self._shows_features = observation is None
            view = observation or "flat"
            task = task_named(switch)
            mode = chosen_mode(action_mode, view, task.action_mode if task else "index")
            self._batch = Batch(switch, (copies,), mode, reward, False, view)
        self._settings |= {"action_mode": mode, "observation": view}

        observations = self._batch.observation_space()
        if self._shows_features:
            observations = spaces.Box(-np.inf, np.inf, (feature_count(self.switch),), np.float32)
        super().__init__(copies, observations, self._batch.action_space)
        self._steps = np.zeros(copies, np.int64)  # of each copy's episode: so far, and in all
        self._lengths = np.zeros(copies, np.int64)
        self._returns = np.zeros(copies)

    def reset(self) -> Any:
        first = self._seeds[0]
        seeds = None
        if first is not None:
            seeds = [TRAINING_SEEDS + first * 2**20 + copy for copy in range(self.num_envs)]
        self._restart(np.ones(self.num_envs, bool), seeds)
        for copy, options in enumerate(self._options):
            if options:
                self._restart(np.arange(self.num_envs) == copy, options=options)
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = self._infos(self._reset_events)
        return self._observe()

    def _restart(self, chosen: Bools, seeds: list[int] | None = None, options: Any = None) -> None:
        self._batch.reset(seeds, options, chosen)
        self._steps[chosen] = 0
        self._returns[chosen] = 0
        switches = self.switches
        self._lengths[chosen] = [self._length_on(switches[copy]) for copy in np.flatnonzero(chosen)]

    def _length_on(self, switch: Switch) -> int:
        """In steps, of which a slot has ``swap_rounds``."""
        if self._episode_slots:
            return self._episode_slots * switch.swap_rounds
        return max(_EPISODE_SLOTS * switch.swap_rounds, steps_for(switch, USEFUL_REQUESTS))

    def step_wait(self) -> VecEnvStepReturn:
        rewards = self._batch.step(self._actions).astype(np.float32)
        self._steps += 1
        self._returns += rewards
        observed = self._observe()
        infos = self._infos(self._step_events)
        ended = self._steps >= self._lengths
        if ended.any():
            for copy in np.flatnonzero(ended).tolist():
                infos[copy]["terminal_observation"] = of_copy(observed, copy)
                infos[copy]["TimeLimit.truncated"] = True
                infos[copy]["episode"] = {
                    "r": self._returns[copy].item(),
                    "l": self._steps[copy].item(),
                }
            self._restart(ended)
            observed = self._observe()
        return observed, rewards, ended, infos

    def _observe(self) -> Any:
        if self._shows_features:
            assert isinstance(self._batch, Batch)
            return self._batch.features(self._saturation)
        return self._batch.observe()

    def _infos(self, with_events: bool) -> list[dict[str, Any]]:
        return infos_of(self._batch.events() if with_events else {}, self.num_envs)

    def action_masks(self) -> Bools:
        """For each copy, the actions whose edges can all be served."""
        return self._batch.masks()

    def attribute_of(self, copy: int, name: str) -> Any:
        if name == "get_state":
            return functools.partial(self._batch.state_of, copy)
        if name in FOR_EACH_COPY:
            return FOR_EACH_COPY[name](self._batch.episode_switches.running[copy])
        return super().attribute_of(copy, name)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name == "switch":
            self._batch.episode_switches.assign(value, self._get_indices(indices))
        elif attr_name in (*FIXED, "episode_slots"):
            advice = FIXED.get(attr_name, "make a new env for it")
            raise AttributeError(f"{attr_name} cannot be assigned; {advice}")
        else:
            super().set_attr(attr_name, value, indices)
