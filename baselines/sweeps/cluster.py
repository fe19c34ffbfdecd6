"""Runs tasks on a Dask cluster. Only the calling process writes to the result folder."""

import contextlib
import importlib.util
from collections.abc import Iterator
from typing import Any

from qswitch_gym import InputError

from ..loading.generators import ONE_MODEL_AT_A_TIME
from ..support.storage import package_versions
from .cells import Report, Task, run_task
from .workers import Processes, Workers


class Cluster(Workers):
    """Dask runs a lost worker's cells again."""

    remote = True

    def __init__(self, address: str, time_limit: float | None) -> None:
        if not importlib.util.find_spec("distributed"):
            raise InputError('a scheduler needs Dask: pip install "qswitch-gym[cluster]"')
        import distributed

        try:
            self._client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        self._time_limit = time_limit
        self._tasks: dict[Any, Task] = {}

    def run(self, tasks: list[Task]) -> Iterator[tuple[Task, Report]]:
        import distributed

        version = package_versions().get("qswitch-gym")
        client = self._client
        futures = [client.submit(_Job(t, version, self._time_limit), pure=False) for t in tasks]
        self._tasks = {future.key: task for future, task in zip(futures, tasks, strict=True)}
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield self._tasks[future.key], future.result()
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise InputError(f"the cluster failed, and finished cells are kept: {error}") from None

    def running(self) -> list[Task]:
        keys = (key for held in self._client.processing().values() for key in held)
        return [self._tasks[key] for key in keys if key in self._tasks]

    def close(self) -> None:
        self._client.close()


class _Job:
    """An object, because Dask would look inside lists and tuples for work of its own."""

    def __init__(self, task: Task, version: str | None, time_limit: float | None) -> None:
        self._task = task
        self._version = version
        self._time_limit = time_limit

    def __call__(self) -> Report:
        if (own := package_versions().get("qswitch-gym")) != self._version:
            raise InputError(f"a worker has qswitch-gym {own}, and the caller {self._version}")
        if not self._time_limit:
            # A worker's threads share the global generators, which a user's policy may seed.
            with ONE_MODEL_AT_A_TIME if self._task.is_foreign else contextlib.nullcontext():
                return run_task(self._task)
        import multiprocessing

        # Dask's workers are daemons, which Python otherwise bars from starting a process.
        current: Any = multiprocessing.current_process()
        current._config["daemon"] = False
        process = Processes(1, self._time_limit)
        try:
            return next(process.run([self._task]))[1]
        finally:
            process.close()
