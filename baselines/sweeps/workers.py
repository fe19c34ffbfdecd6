"""Hands groups of cells to this machine's cores or to a Dask cluster."""

import importlib.util
import os
import pickle
import signal
import threading
import time
from collections.abc import Generator

import joblib

from qswitch_gym import InputError

from .cells import Task, run_tasks
from .folder import Outcome

Finished = Generator[list[tuple[str, Outcome]], None, None]


def on_cores(groups: list[list[Task]], jobs: int | None) -> Finished:
    if jobs == 1 or len(groups) <= 1:
        yield from map(run_tasks, groups)
        return
    parallel = joblib.Parallel(
        min(jobs or joblib.cpu_count(), len(groups)),
        return_as="generator_unordered",
        batch_size=1,
        max_nbytes=None,  # shared read-only arrays would break policies that write to theirs
        initializer=_serve,
        initargs=(os.getpid(),),
    )
    try:
        yield from parallel(joblib.delayed(run_tasks)(group) for group in groups)
    except pickle.PicklingError:
        raise InputError("a policy cannot be pickled for the workers; use jobs=1") from None
    except joblib.externals.loky.BrokenProcessPool as error:
        raise InputError(
            f"a worker died ({type(error).__name__}), perhaps for want of memory or in a "
            "policy's native code. Finished cells are kept; --jobs 1 shows the cause"
        ) from None


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive a parent that is killed."""

    def watch() -> None:
        while os.getppid() == started_by:
            time.sleep(1)
        os._exit(1)

    if os.getpid() != parent:
        started_by = os.getppid()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        threading.Thread(target=watch, daemon=True).start()


def on_cluster(groups: list[list[Task]], address: str) -> Finished:
    """Dask runs a lost worker's cells again. Only this process writes to the result folder."""
    if not importlib.util.find_spec("distributed"):
        raise InputError('a scheduler needs Dask: pip install "qswitch-gym[cluster]"')
    import distributed

    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        # Wrapped, because Dask would look inside lists and tuples for work of its own.
        futures = [client.submit(_Job(group), pure=False) for group in groups]
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise InputError(f"the cluster failed, and finished cells are kept: {error}") from None


class _Job:
    def __init__(self, tasks: list[Task]) -> None:
        self._tasks = tasks

    def __call__(self) -> list[tuple[str, Outcome]]:
        return run_tasks(self._tasks)
