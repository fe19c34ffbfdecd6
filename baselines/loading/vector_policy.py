"""``VectorPolicy``: a network from any library, scored in the spaces that it trained in."""

import functools
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.envs.actions import ACTION_MODES, indexed_matchings
from qswitch_gym.envs.batch import VIEWS
from qswitch_gym.envs.masks import choices_of
from qswitch_gym.scenarios.suites import TASKS_BY_ID
from qswitch_gym.support import checks
from qswitch_gym.support.errors import show
from qswitch_gym.switch.derived import shape_of

from ..core.policy import Arena, Driver, PolicyError, reset_with
from .linked import LinkedBatch, Settings


@dataclass(frozen=True, eq=False)
class VectorPolicy:
    """A policy that acts on many copies at once, as in a loop over ``gym.make_vec(id)``.

    It gets an observation for each copy, and returns an action for each.

    Args:
        act: A function ``act(obs, masks)``; or an object with that method and, if it has state,
            ``reset(seed)`` and ``observe(info)``. ``masks`` is what ``action_masks()`` gives, or
            None with ``"scores"``. An object that needs the graph can have ``for_switch(switch)``,
            which returns what plays that switch.
        action_mode: By default that of the task's id, and ``"index"`` on any other switch.
        name: A title for tables.
        observation: ``"flat"``, ``"graph"``, ``"universal"`` or ``"counts"``, as for the env. The
            universal one is not padded, and its mode is ``"scores"`` by default.

    Examples:
        >>> import baselines
        >>> last_allowed = VectorPolicy(lambda obs, masks: masks.cumsum(axis=1).argmax(axis=1))
        >>> baselines.evaluate(last_allowed, "triangle", slots=2000).throughput.mean > 0.3
        True
    """

    act: Any
    action_mode: str | None = None
    _: KW_ONLY
    name: str | None = None
    observation: str = "flat"

    def __post_init__(self) -> None:
        if not callable(getattr(self.act, "act", self.act)) or isinstance(self.act, type):
            raise InputError(
                f"act is {show(self.act)}; it must be a function act(obs, masks), or an object "
                "with that method"
            )
        if self.action_mode is not None:
            checks.choice("action_mode", self.action_mode, ACTION_MODES)
        checks.choice("observation", self.observation, VIEWS)


@functools.cache
def _scored_shapes() -> list[dict[str, Any]]:
    scored = {task.scenario for task in TASKS_BY_ID.values() if task.action_mode == "scores"}
    return [shape_of(load_switch(name)) for name in scored]


def usual_mode(switch: Switch, observation: str) -> str:
    """A task keeps its id's mode at any load."""
    if observation == "universal":
        return "scores"
    return "scores" if len(switch.edges) > 15 and shape_of(switch) in _scored_shapes() else "index"


class VectorDriver(Driver):
    def __init__(self, given: VectorPolicy, switch: Switch) -> None:
        for_switch = getattr(given.act, "for_switch", None)
        self._given = for_switch(switch) if for_switch else given.act
        self._switch = switch
        self._mode = given.action_mode or usual_mode(switch, given.observation)
        self._settings = Settings(self._mode, given.observation)
        self.observe = getattr(self._given, "observe", None)
        if self._mode == "index":
            indexed_matchings(switch)  # too many of them are a misfit, and not the policy's failure

    def start(self, arena: Arena) -> None:
        self._batch = LinkedBatch(self._switch, arena, self._settings)
        if reset := getattr(self._given, "reset", None):
            reset_with(reset, arena.seeds[0])

    def drive(self, steps: int) -> None:
        batch = self._batch
        act = getattr(self._given, "act", self._given)
        for _ in range(steps):
            obs = batch.observe()
            masks = None if self._mode == "scores" else batch.masks()
            try:
                actions = act(obs, masks)
            except Exception as error:
                cause = f"act raised {type(error).__name__}: {error}"
                raise PolicyError(f"{cause}. {self._expected()}. {_ONE_TASK}") from error
            try:
                batch.actions.decode(
                    actions.detach().cpu() if hasattr(actions, "detach") else actions
                )
            except InputError as error:
                raise PolicyError(f"{error}. {self._expected()}. {self._example()}") from None
            batch.advance()

    def _example(self) -> str:
        """A line that turns a network's outputs into actions of this space."""
        space = self._batch.actions.space
        if isinstance(space, spaces.Box):
            return f"Write: return np.clip(scores, -1, 1); {_OTHER_MODE}"
        if isinstance(space, spaces.Discrete):
            return f"Write: return {_MASKED}.argmax(axis=1); {_OTHER_MODE}"
        sizes = choices_of(space)
        cuts = np.cumsum(sizes)[:-1].tolist()
        return (
            f"The action has {len(sizes)} parts, and a row of the masks lists the choices of each "
            f"in turn. Write: return np.column_stack([part.argmax(axis=1) for part in "
            f"np.split({_MASKED}, {cuts}, axis=1)]); {_OTHER_MODE}"
        )

    def _expected(self) -> str:
        batch = self._batch
        masks = "None" if self._mode == "scores" else f"of shape {batch.masks().shape}"
        obs = batch.observe()
        shape = {k: part.shape for k, part in obs.items()} if isinstance(obs, dict) else obs.shape
        return (
            f"On {self._switch.name}, act(obs, masks) gets obs of shape {shape} "
            f"and masks {masks}, and must return a row of {batch.actions.space} for each copy"
        )


_ONE_TASK = (
    'A network fits only the task that it trained on: write score(policy, suite=2, tasks=["NAME"])'
)
_OTHER_MODE = 'or, if it trained in another mode, VectorPolicy(act, action_mode="...")'
_MASKED = "np.where(masks, logits, -np.inf)"
