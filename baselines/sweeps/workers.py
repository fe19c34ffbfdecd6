"""Runs tasks in this process, or on fresh processes that can be stopped one by one."""

import itertools
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple

import joblib
from joblib.externals import loky
from tqdm import tqdm

from qswitch_gym import InputError

from .cells import Report, Task, all_alike, run_task
from .planning import Agenda
from .status import Status

_THREAD_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Workers:
    """Runs tasks in this process. Its subclasses run them elsewhere."""

    remote = False

    def __init__(self) -> None:
        self._current: list[Task] = []

    def run(self, tasks: list[Task]) -> Iterator[tuple[Task, Report]]:
        for task in tasks:
            self._current = [task]
            yield task, run_task(task)
        self._current = []

    def running(self) -> list[Task]:
        return self._current

    def close(self) -> None:
        """Stop whatever still runs."""


class _Job(NamedTuple):
    process: Any
    task: Task
    deadline: float


class Processes(Workers):
    """Each sweep starts its own, since an old worker would hold on to old code."""

    remote = True

    def __init__(self, count: int, time_limit: float | None) -> None:
        self._count = count
        self._time_limit = time_limit
        self._idle: list[Any] = []
        self._last_rows: dict[Any, str] = {}  # by process
        self._last_futures: dict[Any, Future[Any]] = {}  # by process
        self._jobs: dict[Future[Any], _Job] = {}

    def run(self, tasks: list[Task]) -> Iterator[tuple[Task, Report]]:
        waiting = Agenda(tasks)
        self._hand_out(waiting)
        while self._jobs:
            wait(self._jobs, timeout=0.2, return_when=FIRST_COMPLETED)
            for future, job in list(self._jobs.items()):
                if future.done():
                    report = _result(future, job.task)
                    self._idle.append(job.process)
                elif time.monotonic() > job.deadline:
                    report = _timed_out(job.task, self._time_limit)
                    self._kill(job.process)
                else:
                    continue
                del self._jobs[future]
                self._hand_out(waiting)
                yield job.task, report

    def _hand_out(self, waiting: Agenda) -> None:
        wanted = min(len(waiting), self._count - len(self._jobs))
        fresh = [self._start() for _ in range(wanted - len(self._idle))]
        self._idle += fresh
        if self._time_limit:  # a process's start is not the cell's time
            wait([self._submit(process, _load) for process in fresh])
        for _ in range(wanted):
            process = self._idle.pop()
            running_rows = {task.row for task in self.running()}
            task = self._on_a_free_line(waiting.take(self._last_rows.get(process), running_rows))
            self._last_rows[process] = task.row
            deadline = time.monotonic() + (self._time_limit or float("inf")) * len(task.seeds)
            self._jobs[self._submit(process, run_task, task)] = _Job(process, task, deadline)

    def _on_a_free_line(self, task: Task) -> Task:
        """So that the progress bars of two workers do not overwrite each other."""
        taken = {job.task.bar_line for job in self._jobs.values()}
        free = next(line for line in itertools.count(1) if line not in taken)
        return task._replace(bar_line=free) if task.bar_line else task

    def _start(self) -> Any:
        threads = str(max(1, joblib.cpu_count() // self._count))
        limits = {name: os.environ.get(name, threads) for name in _THREAD_POOLS}
        return loky.ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=limits)

    def running(self) -> list[Task]:
        return [job.task for job in self._jobs.values()]

    def close(self) -> None:
        for process in self._last_futures:
            self._kill(process)

    def _submit(self, process: Any, *call: Any) -> Future[Any]:
        self._last_futures[process] = process.submit(*call)
        return self._last_futures[process]

    def _kill(self, process: Any) -> None:
        """Loky's own thread fails if it is shut down before it has passed a call on."""
        future = self._last_futures[process]
        while not (future.running() or future.done()):
            time.sleep(0.001)
        process.shutdown(kill_workers=True)


def _result(future: Future[Any], task: Task) -> Report:
    try:
        report: Report = future.result()
    except loky.BrokenProcessPool as error:
        raise InputError(
            f"a worker died ({type(error).__name__}) in {task.title}, perhaps for want of "
            "memory or in a policy's native code. Finished cells are kept; --jobs 1 shows the cause"
        ) from None
    return report


def _timed_out(task: Task, seconds: float | None) -> Report:
    note = f"it ran past the time limit of {seconds:g} s for a cell"
    return Report(all_alike(task, task.seeds, {"status": Status.FAILED, "note": note}))


def _load() -> None:
    """Calling this makes a new process import the package."""


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive a parent that is killed."""

    def watch() -> None:
        if sys.platform == "win32":  # where getppid() never changes
            import _winapi

            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
        while os.getppid() == parent and sys.platform != "win32":
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tqdm.set_lock(threading.RLock())  # its own lock is a semaphore, which a stopped worker leaks
    threading.Thread(target=watch, daemon=True).start()


def local_workers(jobs: int | None, cells: int, time_limit: float | None) -> Workers:
    """Only a separate process can be stopped at a time limit."""
    count = min(jobs or joblib.cpu_count(), cells)
    if multiprocessing.current_process().daemon:  # as in a Pool, whose workers may not have any
        if time_limit or (jobs or 1) > 1:
            raise InputError(
                "jobs and time_limit need processes of their own, which a worker of "
                "multiprocessing.Pool cannot start; leave both out, or use a ProcessPoolExecutor"
            )
        count = 1
    return Processes(max(count, 1), time_limit) if count > 1 or time_limit else Workers()
