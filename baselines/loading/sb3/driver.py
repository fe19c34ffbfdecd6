"""Plays a user's model in the loop that they would write, on all replications at once."""

import copy
import functools
import inspect
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecFrameStack

from qswitch_gym import InputError, Switch
from qswitch_gym.envs.padded.padding import MAX_EDGES, MAX_NODES, Padding
from qswitch_gym.support.errors import show, warn

from ...core.policy import Arena, Driver
from ..linked import LinkedBatch, LinkedEnv, Settings, standing_arena
from .copies import BareCopies, Blank, WrappedCopies
from .files import load_model
from .pipeline import HOW_TO_PASS, Normalising, completed, flattened
from .policy import SB3Policy, is_model
from .sampling import Likeliest, sampler
from .views import View, is_genuine, misfit, plain_views, refuse_a_clock, resembles, sizes, wrapped

_LIKELIEST = "it took its likeliest actions; a model may do far better with sample=true"
_DRAWN = "it drew its actions at random; without sample=true it takes the likeliest ones"
_NOTHING_TO_DRAW = "its policy has no distribution to draw from, so sample=true changed nothing"
_VIEW_OF_OBSERVATION = {"counts": "dict"}  # the others have the same names


class ModelDriver(Driver):
    def __init__(self, given: SB3Policy, switch: Switch) -> None:
        model = load_model(Path(given.model)) if isinstance(given.model, str) else given.model
        if not is_model(model):
            raise InputError(f"model is {show(model)}; it must be an SB3 model or its zip")
        self._model = model
        self._switch = switch
        self._given = completed(given, model)
        self._outer = list(self._given.vec_wrappers)
        self._takes_masks = "action_masks" in inspect.signature(model.predict).parameters
        self._view: View | None = None
        self._choose: Any = None
        if self._given.wrappers is None:
            self._settings = self._with_given(self._given.trained_in or _shown_by(model, switch))
            self._view = self._recognised_view()
        else:
            self._settings = self._fitting_settings()
        if self._guesses_the_reward:
            self._warn_if_it_reads_the_reward()

    def _with_given(self, settings: Settings) -> Settings:
        given: dict[str, Any] = {
            "action_mode": self._given.action_mode,
            "reward": self._given.reward,
        }
        return settings._replace(**{key: value for key, value in given.items() if value})

    @property
    def _has_own_vec_wrappers(self) -> bool:
        return any(not isinstance(layer, Normalising) for layer in self._outer)

    @property
    def _has_wrappers(self) -> bool:
        return self._given.wrappers is not None or self._has_own_vec_wrappers

    @property
    def _guesses_the_reward(self) -> bool:
        return self._has_wrappers and not (self._given.trained_in or self._given.reward)

    @property
    def assumed(self) -> str:
        between = []
        if self._given.wrappers is not None:
            between.append("the wrappers or the env that came with it")
        if self._outer:
            between.append("VecNormalize or other vector wrappers")
        seen = f"through {' and '.join(between)}" if between else "with no wrapper"
        if self._has_wrappers:
            reward = self._settings.reward
            seen += f", with the reward {getattr(reward, '__name__', reward)}"
        if padding := self._settings.padding:
            seen += f", padded to {padding.nodes} nodes and {padding.edges} edges"
        if self._guesses_the_reward:
            seen += "; if it trained on another, name that with reward="
        chose = _LIKELIEST
        if self._given.sample:
            chose = _DRAWN if self._choose is None or self._choose.has_drawn else _NOTHING_TO_DRAW
        return f"{chose}. It saw the switch {seen}"

    def _warn_if_it_reads_the_reward(self) -> None:
        """The state stands still, so nothing but the reward differs between the two steps."""
        seen = []
        for paid in (0.0, -1.0):
            settings = self._settings._replace(reward=functools.partial(_constant, paid))
            envs = self._with_outer(self._copies_in(standing_arena(self._switch), settings)[0])
            envs.reset()
            actions = copy.deepcopy(envs.action_space)
            actions.seed(0)
            seen.append(flattened(envs.step(np.array([actions.sample()]))[0]))
        if not np.array_equal(seen[0], seen[1]):
            warn(
                "a wrapper shows the model the reward, and a zip does not say which it trained on; "
                "it gets 'backlog', unless you name another with SB3Policy(..., reward=...) or "
                "model.zip:reward=NAME"
            )

    def _with_outer(self, envs: Any) -> Any:
        for wrapper in self._outer:
            if not callable(wrapper) or not hasattr(envs := wrapper(envs), "step_wait"):
                raise InputError(f"vec_wrappers holds {show(wrapper)}; it must wrap a VecEnv")
        return envs

    def _recognised_view(self) -> View:
        env = LinkedEnv(self._switch, self._settings)
        model = self._model
        normalised = [layer for layer in self._outer if isinstance(layer, Normalising)]
        last = None if normalised else getattr(model, "_last_obs", None)
        if last is None:
            last = getattr(model, "_last_original_obs", None)
        changed = False
        errors = []
        views = self._possible_views()
        for name, view in views.items():
            try:
                outer = self._with_outer(Blank(view.space, env.action_space))
            except InputError:
                raise
            except Exception as error:  # a wrapper for another kind of observation
                errors.append(error)
                continue
            if outer.action_space != model.action_space:
                raise misfit(model, env)
            changed |= sizes(outer.observation_space) == sizes(model.observation_space)
            known = self._has_own_vec_wrappers  # the last observation shows those wrappers
            if resembles(model.observation_space, outer.observation_space):
                if known or is_genuine(name, last, self._switch):
                    return view
            elif name == "flat" and not self._outer and (stack := self._frame_stack(outer, last)):
                self._outer = [stack]
                return view
        if len(errors) == len(views):
            raise errors[0]
        if changed:
            raise InputError(
                f"the model trained on observations that a wrapper had changed; {HOW_TO_PASS}"
            )
        raise misfit(model, env)

    def _possible_views(self) -> dict[str, View]:
        """A model in memory says which it saw."""
        views = plain_views(self._switch, self._settings.padding)
        if self._settings.observation == "universal":
            return {"universal": views["universal"]}
        del views["universal"]
        if not self._given.trained_in:
            return views
        name = "features" if self._given.shows_features else self._given.trained_in.observation
        name = _VIEW_OF_OBSERVATION.get(name, name)
        return {name: views[name]}

    def _frame_stack(self, flat: Blank, last: Any) -> Any:
        """The wrapper that gives the model's observation as a stack of flat ones, if one does."""
        width = spaces.flatdim(flat.observation_space)
        frames = spaces.flatdim(self._model.observation_space) // width
        if frames < 2:
            return None
        stack = functools.partial(VecFrameStack, n_stack=frames)
        if stack(flat).observation_space != self._model.observation_space:
            return None
        newest = None if last is None else flattened(last)[:, -width:]
        return stack if is_genuine("flat", newest, self._switch) else None

    def _fitting_settings(self) -> Settings:
        """Those of the env that was wrapped; or, for functions, the first with which they fit."""
        wrappers = self._given.wrappers
        model = self._model
        mode = self._given.action_mode
        if isinstance(wrappers, gym.Env):
            assert self._given.trained_in
            trained = self._with_given(self._given.trained_in)
            env = LinkedEnv(self._switch, trained)
            if sizes(vars(wrappers.unwrapped)["_batch"].observation_space()) != sizes(
                env.observation_space
            ):
                raise misfit(model, env)
            candidates = [trained]
        else:
            mode = mode or _mode_of(model.action_space, self._switch)
            candidates = [
                Settings(mode),
                Settings(mode, "flat", events="always", info_mask=True),
                Settings(mode, "graph", events="always", info_mask=True),
            ]
            if isinstance(model.action_space, spaces.Box):
                candidates.append(_universal(model))
        errors: list[Exception] = []
        for settings in map(self._with_given, candidates):
            try:
                env = LinkedEnv(self._switch, settings)
                inner = wrapped(env, wrappers)
                outer = self._with_outer(Blank(inner.observation_space, inner.action_space))
            except Exception as error:  # wrappers for the other kind of observation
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

    def _copies_in(self, arena: Arena, settings: Settings) -> tuple[Any, list[LinkedEnv]]:
        """The copies as a ``VecEnv``, and the envs that have yet to be linked to the arena."""
        if self._view:
            batch = LinkedBatch(self._switch, arena, settings)
            infos = settings if self._has_own_vec_wrappers else None
            return BareCopies(batch, self._view, infos), []
        envs = [LinkedEnv(self._switch, settings) for _ in arena.seeds]
        outermost = [wrapped(env, self._given.wrappers) for env in envs]
        return WrappedCopies(outermost, arena.seeds), envs

    def start(self, arena: Arena) -> None:
        self._copies, envs = self._copies_in(arena, self._settings)
        self._envs = self._with_outer(self._copies)
        self._obs = self._envs.reset()
        for place, env in enumerate(envs):
            env.link(arena, place)
        sample = self._given.sample
        self._choose = sampler(self._model, arena.seeds) if sample else Likeliest(self._model)

    def drive(self, steps: int) -> None:
        for _ in range(steps):
            masks = self._copies.action_masks() if self._takes_masks else None
            self._obs = self._envs.step(self._choose(self._obs, masks))[0]


def _constant(value: float, slot: object) -> float:
    return value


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
