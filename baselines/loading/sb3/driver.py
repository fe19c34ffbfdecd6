"""Plays a user's model in the loop that they would write, on all replications at once."""

import contextlib
import functools
import inspect
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecFrameStack

from qswitch_gym import InputError, Switch
from qswitch_gym.support.errors import show

from ...core.policy import Arena, Driver
from ..linked import LinkedBatch, LinkedEnv, Settings
from .copies import BareCopies, Blank, WrappedCopies
from .files import load_model
from .pipeline import HOW_TO_PASS, Normalising, completed, flattened
from .policy import SB3Policy, is_model
from .views import View, is_genuine, misfit, plain_views, refuse_a_clock, resembles, sizes, wrapped

_generators = threading.Lock()  # torch's and NumPy's global ones, which all threads share


class ModelDriver(Driver):
    def __init__(self, given: SB3Policy, switch: Switch) -> None:
        model = load_model(Path(given.model)) if isinstance(given.model, str) else given.model
        if not is_model(model):
            raise InputError(f"model is {show(model)}; it must be an SB3 model or its zip")
        self._model, self._switch, self._given = model, switch, completed(given, model)
        self._outer = list(self._given.vec_wrappers)
        self._takes = inspect.signature(model.predict).parameters
        self._view: View | None = None
        if self._given.wrappers is None:
            self._settings = Settings(given.action_mode or _mode_of(model.action_space, switch))
            self._view = self._recognised_view()
        else:
            self._settings = self._fitting_settings()

    def _with_outer(self, envs: Any) -> Any:
        for wrapper in self._outer:
            if not callable(wrapper) or not hasattr(envs := wrapper(envs), "step_wait"):
                raise InputError(f"vec_wrappers holds {show(wrapper)}; it must wrap a VecEnv")
        return envs

    def _recognised_view(self) -> View:
        env, model = LinkedEnv(self._switch, self._settings), self._model
        normalised = [layer for layer in self._outer if isinstance(layer, Normalising)]
        last = getattr(model, "_last_original_obs" if normalised else "_last_obs", None)
        changed, size = False, spaces.flatdim(model.observation_space)
        for name, view in plain_views(self._switch).items():
            outer = self._with_outer(Blank(view.space, env.action_space))
            if outer.action_space != model.action_space:
                raise misfit(model, env)
            changed |= sizes(outer.observation_space) == sizes(model.observation_space)
            known = len(self._outer) > len(normalised)  # the last observation shows those wrappers
            if resembles(model.observation_space, outer.observation_space):
                if known or is_genuine(name, last, self._switch):
                    return view
            elif (
                name == "flat"
                and not self._outer
                and (frames := size // spaces.flatdim(view.space)) > 1
            ):
                stack = functools.partial(VecFrameStack, n_stack=frames)
                if stack(outer).observation_space == model.observation_space and is_genuine(
                    name,
                    None if last is None else flattened(last)[:, -size // frames :],
                    self._switch,
                ):
                    self._outer = [stack]
                    return view
        if changed:
            raise InputError(
                f"the model trained on observations that a wrapper had changed; {HOW_TO_PASS}"
            )
        raise misfit(model, env)

    def _fitting_settings(self) -> Settings:
        """Those of the env that was wrapped; or, for functions, the first with which they fit."""
        wrappers, model, mode = self._given.wrappers, self._model, self._given.action_mode
        if isinstance(wrappers, gym.Env):
            trained = Settings(**vars(wrappers.unwrapped)["_settings"])
            trained = trained._replace(action_mode=mode or trained.action_mode)
            env = LinkedEnv(self._switch, trained)
            if sizes(wrappers.unwrapped.observation_space) != sizes(env.observation_space):
                raise misfit(model, env)
            candidates = [trained]
        else:
            mode = mode or _mode_of(model.action_space, self._switch)
            candidates = [
                Settings(mode),
                Settings(mode, "flat", events="always", info_mask=True),
                Settings(mode, "graph", events="always", info_mask=True),
            ]
        errors: list[Exception] = []
        for settings in candidates:
            env = LinkedEnv(self._switch, settings)
            try:
                inner = wrapped(env, wrappers)
                outer = self._with_outer(Blank(inner.observation_space, inner.action_space))
            except Exception as error:  # wrappers for the other kind of observation
                errors.append(error)
                continue
            if (outer.action_space, sizes(outer.observation_space)) == (
                model.action_space,
                sizes(model.observation_space),
            ):
                try:
                    refuse_a_clock(inner)
                    return settings
                except InputError:
                    raise
                except Exception as error:
                    errors.append(error)
        raise errors[0] if len(errors) == len(candidates) else misfit(model, env)

    def start(self, arena: Arena) -> None:
        self._copies: BareCopies | WrappedCopies
        if self._view:
            self._copies = BareCopies(LinkedBatch(self._switch, arena, self._settings), self._view)
        else:
            envs = [LinkedEnv(self._switch, self._settings) for _ in arena.seeds]
            self._copies = WrappedCopies(
                [wrapped(e, self._given.wrappers) for e in envs], arena.seeds
            )
        self._envs = self._with_outer(self._copies)
        self._obs, self._first = self._envs.reset(), True
        for copy, env in enumerate(() if self._view else envs):
            env.link(arena, copy)
        # A model that samples has each replication's own generators, and so takes one at a time.
        count = len(arena.seeds)
        self._rows = (
            [slice(c, c + 1) for c in range(count)] if self._given.sample else [slice(count)]
        )
        self._states: list[Any] = [None] * len(self._rows)
        self._streams = [_Stream(seed) for seed in arena.seeds] if self._given.sample else []

    def drive(self, slots: int) -> None:
        with _lent_generators() if self._streams else contextlib.nullcontext():
            for _ in range(slots):
                masks = self._copies.action_masks() if "action_masks" in self._takes else None
                actions = [self._predict(place, masks) for place in range(len(self._rows))]
                self._obs, self._first = self._envs.step(np.concatenate(actions))[0], False

    def _predict(self, place: int, masks: Any) -> Any:
        rows, extras = self._rows[place], dict[str, Any]()
        obs = (
            {k: v[rows] for k, v in self._obs.items()}
            if isinstance(self._obs, dict)
            else self._obs[rows]
        )
        if masks is not None:
            extras["action_masks"] = masks[rows]
        if "episode_start" in self._takes:
            starts = np.full(self._copies.num_envs, self._first)[rows]
            extras |= {"state": self._states[place], "episode_start": starts}
        with self._streams[place].in_use() if self._streams else contextlib.nullcontext():
            actions, self._states[place] = self._model.predict(
                obs, deterministic=not self._streams, **extras
            )
        return actions


def _mode_of(space: spaces.Space[Any], switch: Switch) -> str:
    if isinstance(space, spaces.MultiDiscrete) and switch.shared_memories:
        as_edges = space.nvec[: -len(switch.nodes)].tolist() == [2] * len(switch.edges)
        return "edges" if as_edges else "index"
    return {spaces.Discrete: "index", spaces.Box: "scores"}.get(type(space), "edges")


class _Stream:
    """One replication's state of the global generators, from which SB3 samples."""

    def __init__(self, seed: int) -> None:
        self._torch = torch.Generator().manual_seed(seed % 2**63).get_state()
        self._numpy: Any = np.random.RandomState(seed % 2**32).get_state()

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        torch.set_rng_state(self._torch)
        np.random.set_state(self._numpy)
        yield
        self._torch, self._numpy = torch.get_rng_state(), np.random.get_state()


@contextlib.contextmanager
def _lent_generators() -> Iterator[None]:
    """To one thread at a time, and given back as they were."""
    with _generators, torch.random.fork_rng(devices=[]):
        theirs = np.random.get_state()
        try:
            yield
        finally:
            np.random.set_state(theirs)
