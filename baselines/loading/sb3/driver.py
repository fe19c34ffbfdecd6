"""Plays a user's model in the loop that they would write, on all replications at once."""

import copy
import functools
import inspect
from pathlib import Path
from typing import Any

import numpy as np

from qswitch_gym import InputError, Switch
from qswitch_gym.support.errors import show

from ...core.policy import Arena, Driver
from ..linked import LinkedBatch, LinkedEnv, Settings, standing_arena
from .copies import BareCopies, WrappedCopies
from .files import load_model
from .fitting import Pipeline, fitted, inside
from .pipeline import completed, flattened
from .policy import SB3Policy, is_model
from .sampling import Likeliest, sampler
from .views import wrapped

_LIKELIEST = "it took its likeliest actions; a model may do far better with sample=true"
_DRAWN = "it drew its actions at random; without sample=true it takes the likeliest ones"
_NOTHING_TO_DRAW = "its policy has no distribution to draw from, so sample=true changed nothing"


class ModelDriver(Driver):
    def __init__(self, given: SB3Policy, switch: Switch) -> None:
        # Load the model, find what stood between it and its env, and fit that to this switch.
        model = load_model(Path(given.model)) if isinstance(given.model, str) else given.model
        if not is_model(model):
            raise InputError(f"model is {show(model)}; it must be an SB3 model or its zip")
        whole = completed(given, model)
        self._pipeline = fitted(whole, model, switch)
        self._knows_reward = bool(whole.trained_in or whole.reward)
        if not self._knows_reward and _shows_the_reward(self._pipeline, switch):
            raise InputError(
                "a wrapper shows the model the reward, and a zip does not say which it trained on; "
                "name it with SB3Policy(..., reward=...) or model.zip:reward=NAME"
            )
        self._model = model
        self._switch = switch
        self._samples = given.sample
        self._takes_masks = "action_masks" in inspect.signature(model.predict).parameters
        self._choose: Any = None

    def start(self, arena: Arena) -> None:
        self._copies, unlinked = _copies_in(arena, self._pipeline, self._switch)
        self._envs = inside(self._pipeline.vec_wrappers, self._copies)
        self._obs = self._envs.reset()
        for place, env in enumerate(unlinked):
            env.link(arena, place)
        model = self._model
        self._choose = sampler(model, arena.seeds) if self._samples else Likeliest(model)

    def drive(self, steps: int) -> None:
        for _ in range(steps):
            masks = self._copies.action_masks() if self._takes_masks else None
            self._chosen = self._choose(self._obs, masks)
            self.finish_step()

    def finish_step(self) -> None:
        self._obs = self._envs.step(self._chosen)[0]

    @property
    def assumed(self) -> str:
        """How the model chose, and what it saw."""
        chose = _LIKELIEST
        if self._samples:
            chose = _DRAWN if self._choose is None or self._choose.has_drawn else _NOTHING_TO_DRAW
        pipeline = self._pipeline
        between = []
        if pipeline.wrappers is not None:
            between.append("the wrappers or the env that came with it")
        if pipeline.vec_wrappers:
            between.append("VecNormalize or other vector wrappers")
        seen = f"through {' and '.join(between)}" if between else "with no wrapper"
        if pipeline.runs_users_code and self._knows_reward:
            reward = pipeline.settings.reward
            seen += f", with the reward {getattr(reward, '__name__', reward)}"
        if padding := pipeline.settings.padding:
            seen += f", padded to {padding.nodes} nodes and {padding.edges} edges"
        return f"{chose}. It saw the switch {seen}"


def _copies_in(arena: Arena, pipeline: Pipeline, switch: Switch) -> tuple[Any, list[LinkedEnv]]:
    """The copies as a ``VecEnv``, and the envs that have yet to be linked to the arena."""
    settings = pipeline.settings
    if pipeline.view:
        infos: Settings | None = settings if pipeline.runs_users_code else None
        return BareCopies(LinkedBatch(switch, arena, settings), pipeline.view, infos), []
    envs = [LinkedEnv(switch, settings) for _ in arena.seeds]
    outermost = [wrapped(env, pipeline.wrappers) for env in envs]
    return WrappedCopies(outermost, arena.seeds), envs


def _shows_the_reward(pipeline: Pipeline, switch: Switch) -> bool:
    """The state stands still, so nothing but the reward differs between the two steps."""
    if not pipeline.runs_users_code:
        return False
    seen = []
    for paid in (0.0, -1.0):
        settings = pipeline.settings._replace(reward=functools.partial(_constant, paid))
        copies, _ = _copies_in(standing_arena(switch), pipeline._replace(settings=settings), switch)
        envs = inside(pipeline.vec_wrappers, copies)
        envs.reset()
        actions = copy.deepcopy(envs.action_space)
        actions.seed(0)
        seen.append(flattened(envs.step(np.array([actions.sample()]))[0]))
    return not np.array_equal(seen[0], seen[1])


def _constant(value: float, slot: object) -> float:
    return value
