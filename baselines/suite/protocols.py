"""How each suite measures a task. The lengths, seeds and references are part of its version."""

import functools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qswitch_gym import Switch, load_switch, switch_set
from qswitch_gym.scenarios.suites import SUITES, VALIDATION, Suite, prefix_of

from ..measure.figures import objective_of, raw_objective
from ..measure.statistics import UNKNOWN, Estimate, estimate
from ..sweeps.results.rows import Row
from ..sweeps.status import Status

REFERENCES = Path(__file__).with_name("references.json")

# For the share of the ceiling that a policy carries.
LIMIT_SLOTS = 100_000
LIMIT_SEEDS = 4

HELD_OUT_SEED = 314_000_000_000_000  # far from any that a user would pick, or our learners
_VALIDATION_SEED = 271_000_000_000_000
_SEEDS_OF_A_TASK = 1_000
_MOST_NODES_IF_SMALL = 10


@dataclass(frozen=True)
class Protocol:
    """Every task runs on the same seeds, from 0 up, and is judged by its backlog."""

    suite: Suite
    stages: dict[str, tuple[int, int]]  # slots and replications, by the name of their folder
    dropped: int | None  # the hundredths of a run that do not count; None: as `evaluate` judges

    @property
    def column(self) -> str:
        """The name of ``measured`` in the table of tasks."""
        return "backlog"

    @property
    def shares_seeds(self) -> bool:
        return True

    def switch(self, task: str) -> Switch:
        return load_switch(f"{prefix_of(self.suite)}/{task}")

    def first_seed(self, task: str) -> int:
        return 0

    def runs_in(self, stage: str, task: str) -> bool:
        return True

    def facts(self, task: str) -> dict[str, str]:
        """Further columns of the table of tasks."""
        return {}

    def measured(self, row: Row | None) -> Estimate:
        """What the reference is divided by."""
        if row is None or row.measured is None:
            return UNKNOWN
        if self.dropped is None:
            backlog = row.measured.evaluation.backlog
            return estimate(backlog.samples) if backlog.samples else backlog
        return estimate([np.mean(run.trace[self.dropped :]) for run in row.measured.runs.each])

    def status(self, row: Row | None) -> Status:
        if row is None:
            return Status.SKIPPED
        return Status.OK if row.evaluation and self.dropped is not None else row.status


@dataclass(frozen=True)
class HeldOutProtocol(Protocol):
    """A task has its own seeds, runs in the stage for its size, and is judged by its objective."""

    switches: str  # the name of their set
    seeds_from: int

    @property
    def column(self) -> str:
        return "value"

    @property
    def shares_seeds(self) -> bool:
        return False

    def switch(self, task: str) -> Switch:
        return _by_name(self.switches)[task]

    def first_seed(self, task: str) -> int:
        names = [each.scenario for each in SUITES[self.suite]]
        return self.seeds_from + _SEEDS_OF_A_TASK * names.index(task)

    def runs_in(self, stage: str, task: str) -> bool:
        return stage == _size_of(self.switch(task))

    def facts(self, task: str) -> dict[str, str]:
        return {
            "family": task.split("-")[-2],
            "size": _size_of(self.switch(task)),
            "objective": objective_of(self.switch(task)).name,
            "reference_from": _frozen("sources")[task],
        }

    def measured(self, row: Row | None) -> Estimate:
        if row is None or row.measured is None:
            return UNKNOWN
        runs = row.measured.runs
        name = row.objective.name
        # A task fixes the length of its runs, so its value stands whether or not they settled.
        found = runs.stored_figures.get(name) or raw_objective(runs)
        return estimate(found.samples)


@functools.cache
def _by_name(switches: str) -> dict[str, Switch]:
    return {switch.name: switch for switch in switch_set(switches)}


def _size_of(switch: Switch) -> str:
    return "small" if len(switch.nodes) <= _MOST_NODES_IF_SMALL else "large"


PROTOCOLS: dict[Suite, Protocol] = {
    # Only for stored scores. A task that was plainly unstable in the pilot has no full run.
    1: Protocol(1, {"pilot": (20_000, 4), "full": (250_000, 8)}, dropped=None),
    2: Protocol(2, {"runs": (20_000, 128)}, dropped=20),
    # A large switch has many queues, whose noise cancels sooner.
    3: HeldOutProtocol(3, {"small": (20_000, 32), "large": (8_000, 32)}, 10, "test", HELD_OUT_SEED),
    VALIDATION: HeldOutProtocol(
        VALIDATION, {"small": (3_000, 8), "large": (1_500, 8)}, 10, VALIDATION, _VALIDATION_SEED
    ),
}


@functools.cache
def _frozen(key: str) -> dict[str, Any]:
    text = REFERENCES.read_text()
    values: dict[str, Any] = json.loads(text)[key]
    return values


def references(suite: Suite) -> dict[str, float]:
    """The best value known on each task when the suite was released."""
    return _frozen(str(suite))


def ceilings() -> dict[str, float]:
    """The factor on each task's rates that no policy passes: exact capacity, or the pair bound."""
    return _frozen("ceilings")


def least_backlogs() -> dict[str, float]:
    """The least long-run backlog of any policy, on the tasks where it can be computed."""
    return _frozen("least backlogs")
