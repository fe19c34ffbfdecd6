"""The work of one cell, as a worker does it."""

from dataclasses import asdict
from typing import NamedTuple

from qswitch_gym import InputError, Switch, TooLargeError

from ..core.policy import UnavailableError
from ..loading import specs
from ..loading.snapshots import Snapshot
from ..measure.limit import carried_factors
from ..measure.replication import replicate
from ..support.failures import SolverError
from .folder import Outcome
from .status import Status


class Task(NamedTuple):
    key: str
    switch: Switch
    snapshot: Snapshot
    slots: int | None  # a limit may choose its own
    seed: int
    limit: bool
    title: str = ""  # for people


def run_tasks(tasks: list[Task]) -> list[tuple[str, Outcome]]:
    return [(task.key, _outcome(task)) for task in tasks]


def _outcome(task: Task) -> Outcome:
    try:
        with task.snapshot.opened() as spec:
            player = specs.build(spec, task.switch)
            if task.limit or task.slots is None:
                factor = carried_factors(task.switch, player, task.slots, [task.seed])[0]
                return {"status": Status.OK, "factor": factor}
            (run,) = replicate(task.switch, player, task.slots, [task.seed])
            return {"status": Status.OK, "run": asdict(run)}
    except (TooLargeError, UnavailableError) as error:
        return {"status": Status.SKIPPED, "note": str(error)}
    except (InputError, SolverError) as error:
        return {"status": Status.FAILED, "note": str(error)}
