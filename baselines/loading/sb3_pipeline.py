"""Rebuilds what stood between the env and a user's model, or refuses to guess."""

import copy
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from qswitch_gym import InputError
from qswitch_gym.env import QuantumSwitchEnv
from qswitch_gym.envs.features import feature_count, flat_space
from qswitch_gym.support.errors import show

from ..core.policy import UnavailableError
from ..rl.encoding import features
from .sb3_files import load_statistics, statistics_beside
from .sb3_policy import SB3Policy

Env = gym.Env[Any, Any]

# These only check, record or end episodes, and a replication is one endless episode.
_BYSTANDERS = {
    "ActionMasker", "Monitor", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics",
    "RecordVideo", "TimeLimit",
}  # fmt: skip
_HOW_TO_PASS = (
    "pass baselines.SB3Policy(model, wrappers=..., normalize=...), or on the command line "
    "model.zip:wrappers=FILE.py:NAME,normalize=STATISTICS.pkl"
)


def layers(env: Env) -> list[Any]:
    """The wrappers that change what a model sees or does, from the inside out."""
    found = []
    while isinstance(env, gym.Wrapper):
        found += [env] * (type(env).__name__ not in _BYSTANDERS or hasattr(env, "_action_mask_fn"))
        env = env.env
    return found[::-1]


def completed(given: SB3Policy, model: Any) -> tuple[Any, Any]:
    """The wrappers and the statistics: those given, or else those that come with the model."""
    wrappers, normalize = given.wrappers, given.normalize
    own_env = getattr(model, "env", None)
    if wrappers is None and own_env is not None:
        first = vars(own_env.unwrapped).get("envs", [None])[0]
        if first is not None and isinstance(first.unwrapped, QuantumSwitchEnv) and layers(first):
            wrappers = first
    if normalize is None and hasattr(model, "get_vec_normalize_env"):
        normalize = model.get_vec_normalize_env()
    if normalize is None and getattr(model, "_last_original_obs", None) is not None:
        found = statistics_beside(Path(given.model)) if isinstance(given.model, str) else []
        # Off-policy models keep the original observation with or without VecNormalize.
        if not (
            _saw_it_unchanged(model) or (wrappers is None and not found and _saw_counts(model))
        ):
            if len(found) != 1:
                raise InputError(
                    f"the model trained under VecNormalize, and {len(found)} files of statistics "
                    f"lie beside it; {_HOW_TO_PASS} (normalize=False if only rewards were scaled)"
                )
            normalize = found[0]
    if isinstance(normalize, str | Path):
        normalize = load_statistics(Path(normalize))
    if normalize and not hasattr(normalize, "normalize_obs"):
        raise InputError(f"normalize is {show(normalize)}; it must be a VecNormalize or its path")
    return wrappers, normalize or None


def _flat(observation: Any) -> np.ndarray[Any, Any]:
    parts = observation.values() if isinstance(observation, dict) else [observation]
    return np.concatenate([np.ravel(part) for part in parts])


def _saw_it_unchanged(model: Any) -> bool:
    last = model._last_obs
    return last is not None and np.array_equal(_flat(last), _flat(model._last_original_obs))


def _saw_counts(model: Any) -> bool:
    last = model._last_obs
    whole = last is not None and np.array_equal(_flat(last), _flat(last).round())
    return whole and bool(_flat(last).min() >= 0)


def wrap(env: QuantumSwitchEnv, wrappers: Any, model: Any, normalised: bool) -> Env:
    """``env`` as the model saw it, short of ``VecNormalize``."""
    wrapped: Env = env
    if wrappers is None:
        wrapped = _recognised(env, model, normalised)
    elif isinstance(wrappers, gym.Env):
        if not _same_size(wrappers.unwrapped.observation_space, env.observation_space):
            raise _misfit(model, env)
        # The copy keeps the wrappers' state, and finds `env` wherever the old one was.
        memo: dict[int, Any] = {id(wrappers.unwrapped): env}
        for layer in layers(wrappers):
            memo[id(layer.env)] = wrapped
            wrapped = copy.deepcopy(layer, memo)
    else:
        for wrapper in wrappers if isinstance(wrappers, Sequence) else [wrappers]:
            if not callable(wrapper) or not isinstance(wrapped := wrapper(wrapped), gym.Env):
                raise InputError(f"wrappers holds {show(wrapper)}; it must turn an env into an env")
    if model.action_space != wrapped.action_space or not _same_size(
        model.observation_space, wrapped.observation_space
    ):
        raise _misfit(model, env)
    return wrapped


def _recognised(env: QuantumSwitchEnv, model: Any, normalised: bool) -> Env:
    """One of the three views that need no wrappers from the user."""
    switch, seen = env.switch, model.observation_space
    space = spaces.Box(-np.inf, np.inf, (feature_count(switch),), np.float32)
    last = getattr(model, "_last_original_obs" if normalised else "_last_obs", None)
    view: Env = env
    if _same_size(seen, space):
        encode: Callable[[Any], Any] = lambda obs: features(switch, obs)  # noqa: E731
        if np.isfinite(seen.high).all() and seen == flat_space(switch):
            encode = lambda obs: env.flat_observation()  # noqa: E731
        view = gym.wrappers.TransformObservation(env, encode, space)
        flags = slice(len(switch.nodes), 2 * len(switch.nodes))
        genuine = last is None or (last.min() >= 0 and np.isin(last[:, flags], (0, 1)).all())
    else:
        view = env if isinstance(seen, spaces.Dict) else gym.wrappers.FlattenObservation(env)
        if not _same_size(seen, view.observation_space):
            raise _misfit(model, env)
        theirs, ours = map(spaces.flatten_space, (seen, view.observation_space))
        assert isinstance(theirs, spaces.Box) and isinstance(ours, spaces.Box)  # noqa: PT018
        # Buffers may differ from those in training, but no queue has a low bound.
        genuine = np.array_equal(theirs.low, ours.low) and np.array_equal(
            theirs.high > 1e9, ours.high > 1e9
        )
        if last is not None and not switch.has_ages:
            genuine &= np.array_equal(_flat(last), _flat(last).round())
    if not genuine:
        raise InputError(
            f"the model trained on observations that a wrapper had changed; {_HOW_TO_PASS}"
        )
    return view


def _sizes(space: spaces.Space[Any]) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: _sizes(part) for key, part in space.items()}
    return space.shape


def _same_size(first: spaces.Space[Any], second: spaces.Space[Any]) -> bool:
    return bool(_sizes(first) == _sizes(second))


def _misfit(model: Any, env: QuantumSwitchEnv) -> UnavailableError:
    return UnavailableError(
        f"the model observes {_sizes(model.observation_space)} and acts in {model.action_space}; "
        f"{env.switch.name} has {_sizes(env.observation_space)} and {env.action_space}. If it "
        f"trained on this switch behind wrappers, {_HOW_TO_PASS}"
    )
