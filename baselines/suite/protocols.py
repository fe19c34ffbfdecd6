"""How each suite measures a task. The lengths, seeds and references are part of its version."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..measure.statistics import UNKNOWN, Estimate, estimate
from ..sweeps.results.rows import Row
from ..sweeps.status import Status

# For the share of the ceiling that a policy carries.
LIMIT_SLOTS = 100_000
LIMIT_SEEDS = 4


class Protocol(NamedTuple):
    stages: dict[str, tuple[int, int]]  # slots and replications, by the name of their folder
    blind: bool  # whether a policy's seed is unrelated to the arrivals
    dropped: int | None  # the hundredths of a run that do not count; None: as `evaluate` judges

    def backlog(self, row: Row | None) -> Estimate:
        if row is None or row.measured is None:
            return UNKNOWN
        if self.dropped is None:
            return row.measured.evaluation.backlog
        return estimate([np.mean(run.trace[self.dropped :]) for run in row.measured.runs.each])

    def status(self, row: Row | None) -> Status:
        if row is None:
            return Status.SKIPPED
        return Status.OK if row.evaluation and self.dropped is not None else row.status


PROTOCOLS = {
    # A pilot finds the tasks where a policy is plainly unstable, and they are not run on.
    1: Protocol({"pilot": (20_000, 4), "full": (250_000, 8)}, blind=False, dropped=None),
    2: Protocol({"runs": (20_000, 128)}, blind=True, dropped=20),
}


def _frozen(key: str) -> dict[str, float]:
    text = Path(__file__).with_name("references.json").read_text()
    values: dict[str, float] = json.loads(text)[key]
    return values


def references(suite: int) -> dict[str, float]:
    """The best backlog known on each task when the suite was released."""
    return _frozen(str(suite))


def ceilings() -> dict[str, float]:
    """The factor on each task's rates that no policy passes: exact capacity, or the pair bound."""
    return _frozen("ceilings")


def least_backlogs() -> dict[str, float]:
    """The least long-run backlog of any policy, on the tasks where it can be computed."""
    return _frozen("least backlogs")
