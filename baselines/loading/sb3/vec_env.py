"""The base of our ``VecEnv`` classes for Stable-Baselines3, whose copies live in one object."""

from collections.abc import Sequence
from typing import Any

from gymnasium import Space
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from qswitch_gym.support.arrays import Array


class CopiesVecEnv(VecEnv):
    """It answers for each copy as ``make_vec_env`` would, from ``attribute_of`` that copy."""

    render_mode = None

    def __init__(self, num_envs: int, observations: Space[Any], actions: Space[Any]) -> None:
        self._attributes: list[dict[str, Any]] = [{} for _ in range(num_envs)]  # set by the user
        super().__init__(num_envs, observations, actions)

    def attribute_of(self, copy: int, name: str) -> Any:
        """Raises ``AttributeError`` if a single env would have none of this name."""
        if name in self._attributes[copy]:
            return self._attributes[copy][name]
        if name == "action_masks":
            masks = self.action_masks  # type: ignore[attr-defined]
            return lambda: masks()[copy]
        if name in ("observation_space", "action_space", "render_mode", "metadata"):
            return getattr(self, name)
        raise AttributeError(f"a copy of the env has no attribute {name!r}")

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [self.attribute_of(copy, attr_name) for copy in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        for copy in self._get_indices(indices):
            self._attributes[copy][attr_name] = value

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        copies = list(self._get_indices(indices))
        if method_name == "action_masks":  # of all copies in one call
            return list(self.action_masks()[copies])  # type: ignore[attr-defined]
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0], copies)
        if method_name == "set_wrapper_attr":
            self.set_attr(args[0], args[1], copies)
            return [True] * len(copies)
        return [method(*args, **kwargs) for method in self.get_attr(method_name, copies)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def close(self) -> None:
        """Nothing is held open."""


def infos_of(columns: dict[str, Sequence[Any] | Array], copies: int) -> list[dict[str, Any]]:
    """A dict for each copy, from values with a row for each."""
    if not columns:
        return [{} for _ in range(copies)]
    return [dict(zip(columns, rows, strict=True)) for rows in zip(*columns.values(), strict=True)]
