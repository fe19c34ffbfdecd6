"""Stable-Baselines3's ``VecEnv`` over the batched transition kernel."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Space, spaces
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from qswitch_gym import InputError
from qswitch_gym.envs.batch import Batch
from qswitch_gym.envs.episode_switches import Source
from qswitch_gym.envs.features import feature_count
from qswitch_gym.envs.observations import of_copy
from qswitch_gym.envs.padded.batch import PaddedBatch
from qswitch_gym.envs.padded.padding import MAX_EDGES, MAX_NODES, AnySource, checked_padding
from qswitch_gym.envs.rewards import Reward
from qswitch_gym.envs.settings import Configurable, Default, chosen_mode, chosen_observation
from qswitch_gym.scenarios.suites import task_named
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Array, Bools, Floats
from qswitch_gym.tasks import ANY_SWITCH
from qswitch_gym.world.state import World

from ..learned.encoding import training_reward

# Training draws its arrivals from seeds far above those that benchmarks use.
TRAINING_SEEDS = 2**48


def unbounded_space(width: int) -> spaces.Box:
    """That of features which show a queue of any length."""
    return spaces.Box(-np.inf, np.inf, (width,), np.float32)


class LockstepVecEnv(Configurable, VecEnv):
    """Copies that live in one object and are truncated together.

    ``ShapedEnv`` rewinds them through ``world``, ``advance`` and ``observe``.
    """

    render_mode = None

    def __init__(
        self, num_envs: int, observations: Space[Any], actions: Space[Any], episode_slots: int
    ) -> None:
        super().__init__(num_envs, observations, actions)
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
    def observe(self) -> Any: ...

    @abstractmethod
    def action_masks(self) -> Bools: ...

    def refresh(self) -> None:
        """To be called after writing to the world's stock or ages."""
        assert isinstance(self._batch, Batch)
        self._batch.appraise()

    def reset(self) -> Any:
        seed = self._seeds[0]
        self._restart(None if seed is None else TRAINING_SEEDS + seed * 2**20)
        self._reset_seeds()
        self._reset_options()
        self._slot = 0
        self._returns = np.zeros(self.num_envs)
        return self.observe()

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        rewards = self.advance(self._actions).astype(np.float32)
        self._slot += 1
        self._returns += rewards
        observed = self.observe()
        over = self._slot == self._episode_slots
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if over:
            for copy, info in enumerate(infos):
                info["terminal_observation"] = of_copy(observed, copy)
                info["TimeLimit.truncated"] = True
                info["episode"] = {"r": self._returns[copy].item(), "l": self._slot}
            observed = self.reset()
        return observed, rewards, np.full(self.num_envs, over), infos

    def close(self) -> None:
        """Nothing is held open."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError(f"{attr_name} is shared by all copies, so it takes no indices")
        if attr_name == "episode_slots":
            raise InputError(f"{attr_name} is fixed; make a new env for it")
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        rows: Sequence[Any] = getattr(self, method_name)(*args, **kwargs)
        return [rows[copy] for copy in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


_BY_NUMBER = Default("index")


class SwitchVecEnv(LockstepVecEnv):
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
        episode_slots: The length of an episode.
        observation: As for the env. By default it is what ``features`` gives.
        switches: With ``"QuantumSwitch-Any-v0"``: that env's ``switch``.
        max_nodes: The same.
        max_edges: The same.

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
        action_mode: str = _BY_NUMBER,
        reward: Reward = training_reward,
        episode_slots: int = 2_000,
        observation: str | None = None,
        switches: AnySource | None = None,
        max_nodes: int | None = None,
        max_edges: int | None = None,
    ) -> None:
        copies = checks.integer("num_envs", num_envs, 1)
        steps = checks.integer("episode_slots", episode_slots, 1)
        self._settings: dict[str, Any] = {"reward": reward, "events": "never"}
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
            view = chosen_observation(observation, flat=True)
            task = task_named(switch)
            usual = Default(task.action_mode) if task else _BY_NUMBER
            mode = chosen_mode(usual if action_mode is _BY_NUMBER else action_mode, view)
            self._batch = Batch(switch, (copies,), mode, reward, False, view)
            steps *= self.switch.swap_rounds
        self._settings |= {"action_mode": mode, "observation": view}

        observations = self._batch.observation_space()
        if self._shows_features:
            observations = unbounded_space(feature_count(self.switch))
        super().__init__(copies, observations, self._batch.action_space, steps)

    def _restart(self, seed: int | None) -> None:
        self._batch.reset(None if seed is None else range(seed, seed + self.num_envs), None)
        for copy, options in enumerate(self._options):
            if options:
                self._batch.reset(None, options, np.arange(self.num_envs) == copy)

    def advance(self, actions: Array) -> Floats:
        return self._batch.step(actions)

    def observe(self) -> Any:
        if self._shows_features:
            assert isinstance(self._batch, Batch)
            return self._batch.features(self._saturation)
        return self._batch.observe()

    def action_masks(self) -> Bools:
        """For each copy, the actions whose edges can all be served."""
        return self._batch.masks()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name == "switch":
            return [self.switches[copy] for copy in self._get_indices(indices)]
        return super().get_attr(attr_name, indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name == "switch":
            self._batch.episode_switches.assign(value, self._get_indices(indices))
        else:
            super().set_attr(attr_name, value, indices)


class SaturatedVecEnv(SwitchVecEnv):
    """What the shipped algorithms train on: past ``saturation``, only the queues' proportions."""

    def __init__(self, switch: Source, saturation: float) -> None:
        super().__init__(switch)
        self._saturation = saturation
