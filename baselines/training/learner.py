"""What a learner is, and the table of ours."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

from qswitch_gym import Switch
from qswitch_gym.support import checks

from ..support.extra import require_modules
from .record import Judging, Record


class Learner(ABC):
    """One training, on the switch ``target`` or, with None, on the training set.

    The constructor refuses a target or settings that do not fit. ``given`` has the settings that
    the user passed, and ``stored`` those of a run that is resumed.
    """

    settings: dict[str, Any]  # all of them, as ``agent.json`` stores them
    usual_steps: int

    @abstractmethod
    def __init__(
        self, target: Switch | None, given: Mapping[str, Any], stored: Mapping[str, Any]
    ) -> None: ...

    @abstractmethod
    def description(self) -> dict[str, Any]:
        """What ``agent.json`` must hold for the agent to play, beside its weights."""

    @abstractmethod
    def judging(self, steps: int, description: dict[str, Any]) -> Judging:
        """How the checkpoints of a run of this length are compared."""

    @abstractmethod
    def run(self, seed: int, steps: int, record: Record, resume: bool, bar: Any) -> None:
        """Train for so many steps in all, and give each checkpoint to ``record``."""


class _Row(NamedTuple):
    module: str  # which is loaded only when it is needed
    name: str
    needs: tuple[str, ...]


_SB3 = ("torch", "stable_baselines3", "sb3_contrib")
LEARNERS = {
    "generalist": _Row("baselines.training.generalist.loop", "GeneralistLearner", ("torch",)),
    "ppo": _Row("baselines.training.sb3_learners", "PpoLearner", _SB3),
    "dqn": _Row("baselines.training.sb3_learners", "DqnLearner", _SB3),
}


def learner_class(algo: str) -> type[Learner]:
    """Raises ``InputError`` if there is none of this name, or it lacks a library."""
    row = checks.choice("algo", algo, LEARNERS)
    require_modules("training", row.needs)
    return getattr(importlib.import_module(row.module), row.name)
