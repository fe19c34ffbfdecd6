"""Finds what stood between the env and a user's model, or refuses to guess.

The pipeline has two parts: Gymnasium's wrappers around each copy, and SB3's around the ``VecEnv``.
"""

import copy
import dataclasses
import functools
import gc
import pickle
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from qswitch_gym import InputError
from qswitch_gym.env import AnySwitchEnv, QuantumSwitchEnv
from qswitch_gym.support.arrays import Array
from qswitch_gym.support.errors import show

from ..linked import Settings
from ..pickling import dumps, is_among
from .files import load_statistics, statistics_beside
from .policy import SB3Policy

Env = gym.Env[Any, Any]
OUR_ENVS = QuantumSwitchEnv, AnySwitchEnv

# These only check, record or end episodes, and a replication is one endless episode.
_BYSTANDERS = {
    "ActionMasker", "Monitor", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics",
    "RecordVideo", "TimeLimit",
}  # fmt: skip
_VEC_BYSTANDERS = {"VecCheckNan", "VecMonitor", "VecVideoRecorder"}
_FETCH = "_qswitch_fetch"
HOW_TO_PASS = (
    "pass baselines.SB3Policy(model, ...) with wrappers=... for those around each env, "
    "vec_wrappers=... for those around the VecEnv, such as VecFrameStack, or normalize=...; on "
    "the command line, model.zip:wrappers=FILE.py:NAME,normalize=STATISTICS.pkl"
)


def layers(env: Env) -> list[Any]:
    """The wrappers that change what a model sees or does, from the inside out."""
    found = []
    while isinstance(env, gym.Wrapper):
        if not is_among(env, _BYSTANDERS) or "_action_mask_fn" in vars(env):
            found.append(env)
        env = env.env
    return found[::-1]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Completed(SB3Policy):
    """With the model's own env spelled out, since that does not travel with it."""

    trained_in: Settings | None = None  # None: unknown
    shows_features: bool = False  # whether it saw ``rl.features`` in place of their observation


def completed(given: SB3Policy, model: Any) -> Completed:
    """With all that was not given taken from the model. ``VecNormalize`` joins ``vec_wrappers``."""
    if isinstance(given, Completed):
        return given
    own_env = getattr(model, "env", None)
    wrappers = given.wrappers
    outer = given.vec_wrappers
    if hasattr(wrappers, "step_wait"):  # the VecEnv that it trained on
        own_env = wrappers
        wrappers = None
    core = wrappers.unwrapped if isinstance(wrappers, gym.Env) else None
    if isinstance(wrappers, list | tuple) and not wrappers:  # the user says that there were none
        wrappers = None
        core = own_env and vars(own_env.unwrapped).get("envs", [own_env])[0].unwrapped
    elif wrappers is None and own_env is not None:
        first = _first_copy(own_env.unwrapped)
        core = own_env.unwrapped if first is None else first.unwrapped
        wrappers = None if first is None else _own_wrappers(first, model)
    if outer is None:
        outer = _vec_layers(own_env)
    outer = list(outer) if isinstance(outer, list | tuple) else [outer]
    places = [place for place, layer in enumerate(outer) if isinstance(layer, Normalising)]
    if given.normalize is not None or not (places or given.vec_wrappers is not None):
        statistics = _statistics(given, model)
        place = places[0] if places else len(outer)
        outer[place : place + 1] = [Normalising(statistics)] if statistics else []
    known = getattr(core, "__dict__", {})
    found: dict[str, Any] = {"wrappers": wrappers, "vec_wrappers": outer, "normalize": None}
    return Completed(
        **vars(given) | found,
        trained_in=Settings(**known["_settings"]) if "_settings" in known else None,
        shows_features=known.get("_shows_features", False),
    )


def _own_wrappers(first: Env, model: Any) -> Env | None:
    """The model's env, if it is anything more than ours."""
    if not isinstance(first.unwrapped, QuantumSwitchEnv):
        raise _lost(f"the model's env is a {type(first.unwrapped).__name__}, and none of ours")
    if layers(first) or type(first.unwrapped) not in OUR_ENVS:
        return first
    if model.num_timesteps and model._last_obs is None:
        raise _lost("the model was given its env after training, unlike one from a bare zip")
    return None


def _lost(cause: str) -> InputError:
    return InputError(
        f"{cause}, so it does not show which wrappers it trained behind. If there were none, pass "
        f"baselines.SB3Policy(model, wrappers=[]). Otherwise {HOW_TO_PASS}"
    )


def _first_copy(envs: Any) -> Env | None:
    """The first copy with its wrappers, from this process or from the one that it runs in."""
    if "remotes" not in vars(envs):
        first: Env | None = vars(envs).get("envs", [None])[0]
        return first
    if envs.closed:
        raise _lost("the model's SubprocVecEnv is closed")
    envs.set_attr(_FETCH, _outermost, 0)
    (pickled,) = envs.env_method(_FETCH, indices=0)
    if isinstance(pickled, str):
        raise InputError(
            f"the wrappers in its SubprocVecEnv cannot be fetched ({pickled}); {HOW_TO_PASS}"
        )
    fetched: Env = pickle.loads(pickled)
    return fetched


def _outermost() -> bytes | str:
    """In a worker, the env that this function was set on. An error there would end the worker."""
    try:
        (env,) = (o for o in gc.get_objects() if issubclass(type(o), gym.Env) and _FETCH in vars(o))
        delattr(env, _FETCH)
        return dumps(env)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


@dataclasses.dataclass(frozen=True, eq=False)
class Normalising:
    """``VecNormalize`` with its statistics frozen, for any number of copies."""

    statistics: Any

    def __call__(self, envs: Any) -> Any:
        from stable_baselines3.common.vec_env import VecNormalize

        frozen = VecNormalize(envs, training=False, norm_reward=False, norm_obs=False)
        vars(frozen)["normalize_obs"] = self.statistics.normalize_obs
        vars(frozen)["normalize_reward"] = self.statistics.normalize_reward
        return frozen


def _vec_layers(envs: Any) -> list[Any]:
    """Functions that put the same wrappers around another ``VecEnv``, from the inside out."""
    found: list[Any] = []
    while "venv" in getattr(envs, "__dict__", ()):
        if hasattr(type(envs), "normalize_obs"):
            found.append(Normalising(envs))
        elif is_among(envs, {"VecFrameStack"}):
            by_key = vars(envs.stacked_obs).get("sub_stacked_observations", {0: envs.stacked_obs})
            stack = next(iter(by_key.values()))
            order = "first" if stack.channels_first else "last"
            kind: Any = type(envs)
            found.append(functools.partial(kind, n_stack=stack.n_stack, channels_order=order))
        elif not is_among(envs, _VEC_BYSTANDERS):
            state = {key: value for key, value in vars(envs).items() if key not in _OF_THE_BASE}
            found.append(functools.partial(_rewrapped, type(envs), _shared_by_copies(envs, state)))
        envs = envs.venv
    return found[::-1]


_OF_THE_BASE = ("venv", "num_envs", "reset_infos", "_seeds", "_options", "class_attributes")


def _shared_by_copies(envs: Any, state: dict[str, Any]) -> dict[str, Any]:
    """A wrapper can move to another number of copies only if it keeps nothing for each copy."""
    for key, value in state.items():
        inner = (
            value.values() if isinstance(value, dict) else getattr(value, "__dict__", {}).values()
        )
        parts = () if isinstance(value, gym.Space) else (value, *inner)
        if any(
            isinstance(p, list | np.ndarray) and np.shape(p)[:1] == (envs.num_envs,) for p in parts
        ):
            raise InputError(
                f"the model trained behind {type(envs).__name__}, whose {key} is for its "
                f"{envs.num_envs} copies. Say how to build it anew: SB3Policy(model, "
                f"vec_wrappers=lambda envs: {type(envs).__name__}(envs, ...))"
            )
    return state


def _rewrapped(kind: Any, state: dict[str, Any], envs: Any) -> Any:
    from stable_baselines3.common.vec_env import VecEnvWrapper

    wrapper = kind.__new__(kind)
    VecEnvWrapper.__init__(wrapper, envs)
    vars(wrapper).update(copy.deepcopy(state))
    return wrapper


def _statistics(given: SB3Policy, model: Any) -> Any:
    normalize = given.normalize
    if normalize is None and _saw_changed(model):
        found = statistics_beside(Path(given.model)) if isinstance(given.model, str) else []
        if not found and _saw_unscaled(model):
            return None
        if len(found) != 1:
            raise InputError(
                f"the model trained under VecNormalize, and {len(found)} files of statistics "
                f"lie beside it; {HOW_TO_PASS} (normalize=False if only rewards were scaled)"
            )
        normalize = load_statistics(found[0], is_named=False)
        if not _belong_together(normalize, model):
            raise InputError(
                f"{found[0]} lies beside the model, but its statistics do not give the model's "
                f"last observation, so it seems to be from another run; {HOW_TO_PASS}"
            )
    if isinstance(normalize, str | Path):
        normalize = load_statistics(Path(normalize), is_named=True)
    if normalize and not hasattr(normalize, "normalize_obs"):
        raise InputError(f"normalize is {show(normalize)}; it must be a VecNormalize or its path")
    return normalize or None


def _belong_together(statistics: Any, model: Any) -> bool:
    """Either both were saved at one step, or the statistics undo the model's last observation.

    Undone, the counts and flags in it must be whole numbers again. Statistics from later in the
    same run have moved a little.
    """
    try:
        last = flattened(model._last_obs)
        raw = flattened(statistics.old_obs)
        if np.allclose(flattened(statistics.normalize_obs(statistics.old_obs)), last, atol=1e-4):
            return True
        undone = flattened(statistics.unnormalize_obs(model._last_obs))
        first = flattened(model._last_original_obs)
        whole = (raw == raw.round()).all(axis=0) & (first == first.round()).all(axis=0)
        counts = undone[(np.abs(last) < statistics.clip_obs) & whole]
        errors = np.abs(counts - counts.round())
        return bool(counts.size and np.quantile(errors, 0.75) < 0.02 and counts.min() > -1.02)
    except (AttributeError, AssertionError, LookupError, TypeError, ValueError):
        return False


def flattened(observations: Any) -> Array:
    """A row for each copy."""
    parts = (
        [observations[k] for k in sorted(observations)]
        if isinstance(observations, dict)
        else [observations]
    )
    return np.hstack([np.reshape(part, (len(part), -1)) for part in parts])


def _saw_changed(model: Any) -> bool:
    """Off-policy models keep the original observation with or without ``VecNormalize``."""
    last = getattr(model, "_last_obs", None)
    original = getattr(model, "_last_original_obs", None)
    if hasattr(model, "replay_buffer") and model.env is not None:
        return False
    return original is not None and (
        last is None or not np.array_equal(flattened(last), flattened(original))
    )


def _saw_unscaled(model: Any) -> bool:
    """Counts are whole numbers, and so are the flags of a flat observation. Scaled, none is."""
    last = None if model._last_obs is None else flattened(model._last_obs)
    if last is None:
        return False
    is_whole = last == last.round()
    return bool(is_whole[last < 0].all() and is_whole.mean() > 0.1)  # an empty memory's age is -1
