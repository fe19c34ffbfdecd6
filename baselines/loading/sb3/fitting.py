"""Finds the settings of an env in which a model sees and does what it did in training."""

import functools
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecFrameStack

from qswitch_gym import InputError, Switch
from qswitch_gym.envs.padded.padding import MAX_EDGES, MAX_NODES, Padding
from qswitch_gym.support.errors import show

from ..linked import LinkedEnv, Settings
from .copies import Blank
from .pipeline import HOW_TO_PASS, Completed, Normalising, flattened
from .views import View, is_genuine, misfit, plain_views, refuse_a_clock, resembles, sizes, wrapped

_VIEW_OF_OBSERVATION = {"counts": "dict"}  # the others have the same names


class Pipeline(NamedTuple):
    """From the inside out. It has either a view or wrappers."""

    settings: Settings
    view: View | None  # of all copies at once
    wrappers: Any  # around each copy
    vec_wrappers: list[Any]

    @property
    def runs_users_code(self) -> bool:
        return self.wrappers is not None or _has_more_than_normalising(self.vec_wrappers)


def fitted(given: Completed, model: Any, switch: Switch) -> Pipeline:
    """Raises ``InputError`` if no pipeline gives the model's spaces on this switch."""
    if given.wrappers is not None:
        settings = _settings_under_wrappers(given, model, switch)
        return Pipeline(settings, None, given.wrappers, list(given.vec_wrappers))
    settings = _with_given(given, given.trained_in or _shown_by(model, switch))
    view, vec_wrappers = _recognised_view(given, model, switch, settings)
    return Pipeline(settings, view, None, vec_wrappers)


def inside(vec_wrappers: list[Any], envs: Any) -> Any:
    """The ``VecEnv`` inside its wrappers."""
    for wrapper in vec_wrappers:
        if not callable(wrapper) or not hasattr(envs := wrapper(envs), "step_wait"):
            raise InputError(f"vec_wrappers holds {show(wrapper)}; it must wrap a VecEnv")
    return envs


def _has_more_than_normalising(vec_wrappers: list[Any]) -> bool:
    return any(not isinstance(layer, Normalising) for layer in vec_wrappers)


def _with_given(given: Completed, settings: Settings) -> Settings:
    named: dict[str, Any] = {"action_mode": given.action_mode, "reward": given.reward}
    return settings._replace(**{key: value for key, value in named.items() if value})


# --- With wrappers around each copy ---


def _settings_under_wrappers(given: Completed, model: Any, switch: Switch) -> Settings:
    """The first of the candidates with which the wrappers give the model's spaces."""
    candidates = _candidates(given, model, switch)
    errors: list[Exception] = []
    for settings in candidates:
        try:
            env = LinkedEnv(switch, settings)
            inner = wrapped(env, given.wrappers)
            outer = inside(given.vec_wrappers, Blank(inner.observation_space, inner.action_space))
        except Exception as error:  # wrappers for another kind of observation
            errors.append(error)
            continue
        sees_alike = sizes(outer.observation_space) == sizes(model.observation_space)
        if sees_alike and outer.action_space == model.action_space:
            try:
                refuse_a_clock(inner)
                return settings
            except InputError:
                raise
            except Exception as error:
                errors.append(error)
    raise errors[0] if len(errors) == len(candidates) else misfit(model, env)


def _candidates(given: Completed, model: Any, switch: Switch) -> list[Settings]:
    """A wrapped env has its own settings. Functions may have wrapped any observation."""
    if isinstance(given.wrappers, gym.Env):
        assert given.trained_in
        settings = _with_given(given, given.trained_in)
        env = LinkedEnv(switch, settings)
        trained_on = vars(given.wrappers.unwrapped)["_batch"].observation_space()
        if sizes(trained_on) != sizes(env.observation_space):
            raise misfit(model, env)
        return [settings]
    mode = given.action_mode or _mode_of(model.action_space, switch)
    candidates = [
        Settings(mode),
        Settings(mode, "flat", events="always", info_mask=True),
        Settings(mode, "graph", events="always", info_mask=True),
    ]
    if isinstance(model.action_space, spaces.Box):
        candidates.append(_universal(model))
    return [_with_given(given, settings) for settings in candidates]


# --- Without them ---


def _recognised_view(
    given: Completed, model: Any, switch: Switch, settings: Settings
) -> tuple[View, list[Any]]:
    """The view that the model saw, and the wrappers around the ``VecEnv``."""
    env = LinkedEnv(switch, settings)
    vec_wrappers = list(given.vec_wrappers)
    last = _last_observation(model, vec_wrappers)
    views = _possible_views(given, switch, settings)
    has_its_shape = False
    errors = []
    for name, view in views.items():
        try:
            outer = inside(vec_wrappers, Blank(view.space, env.action_space))
        except InputError:
            raise
        except Exception as error:  # a wrapper for another kind of observation
            errors.append(error)
            continue
        if outer.action_space != model.action_space:
            raise misfit(model, env)
        has_its_shape |= sizes(outer.observation_space) == sizes(model.observation_space)
        if resembles(model.observation_space, outer.observation_space):
            # Behind a user's wrappers, the last observation is no longer the view's.
            if _has_more_than_normalising(vec_wrappers) or is_genuine(name, last, switch):
                return view, vec_wrappers
        elif name == "flat" and not vec_wrappers:
            stack = _frame_stack(model, switch, outer, last)
            if stack:
                return view, [stack]

    if len(errors) == len(views):
        raise errors[0]
    if has_its_shape:
        raise InputError(
            f"the model trained on observations that a wrapper had changed; {HOW_TO_PASS}"
        )
    raise misfit(model, env)


def _last_observation(model: Any, vec_wrappers: list[Any]) -> Any:
    """As it was before any ``VecNormalize``. None if the model has kept none."""
    is_normalised = any(isinstance(layer, Normalising) for layer in vec_wrappers)
    last = None if is_normalised else getattr(model, "_last_obs", None)
    return getattr(model, "_last_original_obs", None) if last is None else last


def _possible_views(given: Completed, switch: Switch, settings: Settings) -> dict[str, View]:
    """A model in memory says which it saw."""
    views = plain_views(switch, settings.padding)
    if settings.observation == "universal":
        return {"universal": views["universal"]}
    del views["universal"]
    if not given.trained_in:
        return views
    name = "features" if given.shows_features else given.trained_in.observation
    name = _VIEW_OF_OBSERVATION.get(name, name)
    return {name: views[name]}


def _frame_stack(model: Any, switch: Switch, flat: Blank, last: Any) -> Any:
    """The wrapper that gives the model's observation as a stack of flat ones, if one does."""
    width = spaces.flatdim(flat.observation_space)
    frames = spaces.flatdim(model.observation_space) // width
    if frames < 2:
        return None
    stack = functools.partial(VecFrameStack, n_stack=frames)
    if stack(flat).observation_space != model.observation_space:
        return None
    newest = None if last is None else flattened(last)[:, -width:]
    return stack if is_genuine("flat", newest, switch) else None


# --- What a model's spaces give away ---


def _shown_by(model: Any, switch: Switch) -> Settings:
    """The settings that a model's spaces give away."""
    mode = _mode_of(model.action_space, switch)
    if "incidence" not in getattr(model.observation_space, "spaces", ()):
        return Settings(mode)
    return _universal(model) if mode == "scores" else Settings(mode, "universal")


def _universal(model: Any) -> Settings:
    """With the padding that its incidence shows, or else the default one if its action has that."""
    shapes = sizes(model.observation_space)
    edges, nodes = MAX_EDGES, MAX_NODES
    if isinstance(shapes, dict) and sum(shapes.get("incidence", ())) == model.action_space.shape[0]:
        edges, nodes = shapes["incidence"]
    is_padded = model.action_space.shape == (edges + nodes,)
    return Settings("scores", "universal", padding=Padding(nodes, edges) if is_padded else None)


def _mode_of(space: spaces.Space[Any], switch: Switch) -> str:
    if isinstance(space, spaces.MultiDiscrete) and switch.shared_memories:
        as_edges = space.nvec[: -len(switch.nodes)].tolist() == [2] * len(switch.edges)
        return "edges" if as_edges else "index"
    return {spaces.Discrete: "index", spaces.Box: "scores"}.get(type(space), "edges")
