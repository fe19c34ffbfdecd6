"""Where each task runs: on the workers if they hold the very policy, and otherwise here.

Pickling can miss a part of a policy, such as a cached helper's globals, and nothing tells that it
has. So a worker plays a sample with what it was sent, and the caller plays the same with the
original. The worker's results count only if the two agree.
"""

from collections.abc import Iterator

from qswitch_gym.support.errors import warn

from ..loading.snapshots import ObjectSnapshot, PickledSnapshot, Snapshot
from ..measure.longer_slot.coarsening import coarse
from .cells import Finished, Report, Task
from .sample import played_sample
from .workers import Workers


class Placer:
    """Takes tasks with the caller's own snapshots."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._here = Workers()
        self._sent: dict[Snapshot, Snapshot | None] = {}  # None: it stays here
        self._samples: dict[tuple[Snapshot, object], str] = {}

    def run(self, tasks: list[Task]) -> Iterator[Finished]:
        """The cells of each task, as they finish."""
        if not self._workers.remote:
            yield from (report.cells for _, report in self._workers.run(tasks))
            return
        originals = {task.identity: task for task in tasks}
        sent = [task._replace(snapshot=each) for task in tasks if (each := self._to_send(task))]
        for task, report in self._workers.run(sent):
            if self._is_trusted(originals[task.identity], report):
                del originals[task.identity]
                yield report.cells
        yield from (report.cells for _, report in self._here.run(list(originals.values())))

    def running(self) -> list[Task]:
        return self._workers.running() + self._here.running()

    def _to_send(self, task: Task) -> Snapshot | None:
        own = task.snapshot
        if own not in self._sent:
            assert not isinstance(own, PickledSnapshot)
            self._sent[own] = own.for_workers()
            if self._sent[own] is None:
                self._keep_here(task, "cannot be pickled")
        return self._sent[own]

    def _is_trusted(self, task: Task, report: Report) -> bool:
        """Only an object has a sample, and only if its worker ended in time."""
        if report.sample is None:
            return True
        assert isinstance(task.snapshot, ObjectSnapshot)
        if self._sent[task.snapshot] is None:
            return False
        key = task.snapshot, (task.switch, task.coarsening)
        if key not in self._samples:
            self._samples[key] = played_sample(task.snapshot, coarse(task.switch, task.coarsening))
        if report.sample != self._samples[key]:
            self._keep_here(task, "acts otherwise in a worker")
        return report.sample == self._samples[key]

    def _keep_here(self, task: Task, cause: str) -> None:
        self._sent[task.snapshot] = None
        warn(
            f"{task.policy} {cause}, so it runs in this process, on one core and with no time "
            "limit; give it as FILE.py:NAME to use the workers"
        )
