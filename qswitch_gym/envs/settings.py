"""The attributes that every env shares, so that an assignment takes effect or is refused."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..support import checks, limits
from ..support.arrays import Flags
from ..support.errors import InputError, show, warn
from ..switch.description import Switch
from ..switch.parameters import EDGE, NODE, feature_defaults, parameters_of
from .actions import indexed_matchings
from .copies import Copies
from .episode_switches import Source

EPISODE_STEPS = 1_000  # by default
USEFUL_REQUESTS = 100  # in an episode
_FEWEST_REQUESTS = 3

# The attributes of a single env that follow from its switch, and so may differ between copies.
FOR_EACH_COPY: dict[str, Callable[[Switch], Any]] = {
    "switch": lambda switch: switch,
    "matchings": indexed_matchings,
}
_EVENTS = {"step": (True, False), "always": (True, True), "never": (False, False)}


def check_events(events: str) -> tuple[bool, bool]:
    """Whether ``step``, and whether ``reset``, puts the events into ``info``."""
    return checks.choice("events", events, _EVENTS)


def chosen_observation(observation: str | None, flat: bool) -> str:
    """``flat`` is an argument only since the stored specs of the tasks' ids have it."""
    fallback = "flat" if checks.flag("flat", flat) else "counts"
    return fallback if observation is None else observation


def chosen_mode(action_mode: str | None, observation: str, usual: str = "edges") -> str:
    """The universal observation goes with scores, unless another mode is given."""
    if action_mode is not None:
        return action_mode
    return "scores" if observation == "universal" else usual


def steps_for(switch: Switch, requests: float) -> int:
    """The steps of an episode in which so many requests arrive, on average; 0 without demand."""
    return math.ceil(requests * switch.swap_rounds / (switch.request_rate.sum() or math.inf))


def warn_if_too_short(switch: Switch, steps: int) -> None:
    """Gymnasium fixes an id's episodes before the switch is known, so the env can only advise."""
    if steps_for(switch, _FEWEST_REQUESTS) > steps:
        warn(
            f"an episode of {steps:,} steps holds hardly a request of {switch.name}; pass "
            f"max_episode_steps={steps_for(switch, USEFUL_REQUESTS)}, or make the env of a longer "
            "slot with switch.coarsened(k)"
        )


def warn_if_cut_short(batch: Copies, played: int) -> None:
    """For the same reason, an episode ends at that length even if its trace is longer."""
    left = batch.steps_left()
    if left is not None and EPISODE_STEPS < played + left.max() < limits.TRACE_SLOTS:
        warn(
            f"an episode ends after {EPISODE_STEPS:,} steps, and the trace starts again with each; "
            "to play all of it, pass max_episode_steps=-1"
        )


def check_info_mask(info_mask: bool, action_mode: str) -> bool:
    """Scores have no masks, so a task's id can be given that mode too."""
    return checks.flag("info_mask", info_mask) and action_mode != "scores"


class Configurable:
    _batch: Copies

    @property
    def switch(self) -> Switch:
        """The switch that runs now. Assign one of the same shape to run from the next reset."""
        return self._batch.switch

    @switch.setter
    def switch(self, source: Source) -> None:
        self._batch.episode_switches.assign(source, range(len(self._batch.resting)))

    @property
    def switches(self) -> tuple[Switch, ...]:
        """The switch of each copy."""
        return tuple(self._batch.episode_switches.running)

    def get_state(self) -> Any:
        """The whole present state, for ``reset(options={"state": state})``.

        A vector env gives a tuple, with a state for each copy.
        """
        batch = self._batch
        return (
            tuple(map(batch.state_of, range(batch.shape[0]))) if batch.shape else batch.state_of(0)
        )

    @property
    def matchings(self) -> Flags:
        """Row ``i`` is the matching of action ``i`` in the ``"index"`` mode."""
        return indexed_matchings(self.switch)


FIXED = {
    **{
        name: f"use env.switch.replace({name}=...)"
        for name in (*(row.name for row in parameters_of(NODE, EDGE)), *feature_defaults())
    },
    **dict.fromkeys(
        ("action_mode", "reward", "strict", "flat", "observation", "events", "info_mask", "trace"),
        "make a new env for it",
    ),
    **dict.fromkeys(("max_nodes", "max_edges"), "make a new env for it"),
}


def generator_of(base: Any) -> Any:
    """The ``np_random`` of an env class: assigning a generator restarts the streams from it."""

    def assign(env: Any, generator: np.random.Generator) -> None:
        if not isinstance(generator, np.random.Generator):
            raise InputError(f"np_random is {show(generator)}; it must be a NumPy Generator")
        base.np_random.fset(env, generator)
        env._batch.seed(generator.integers(2**63, size=len(env.switches)).tolist())

    return property(base.np_random.fget, assign)


def _refusing(name: str, advice: str) -> property:
    def refuse(env: Any, *value: Any) -> None:
        raise AttributeError(f"the env has no attribute {name} to read or assign; {advice}")

    return property(refuse, refuse)


for _name, _advice in FIXED.items():
    setattr(Configurable, _name, _refusing(_name, _advice))
