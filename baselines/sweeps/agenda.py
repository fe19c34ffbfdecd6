"""Which waiting task a free worker takes next.

Making a row's policy can mean compiling, solving or rehearsing, and a worker remembers that work.
So a worker keeps to its row, and joins that of another only when no other row is left.
"""

from collections import deque
from collections.abc import Collection, Iterable

from .cells import Task


class Agenda:
    """Rows are begun in the order of their first tasks."""

    def __init__(self, tasks: Iterable[Task]) -> None:
        self._rows: dict[str, deque[Task]] = {}
        for task in tasks:
            self._rows.setdefault(task.row, deque()).append(task)
        self._count = sum(map(len, self._rows.values()))

    def __len__(self) -> int:
        return self._count

    def take(self, last_row: str | None, running_rows: Collection[str]) -> Task:
        """For a worker whose last task was in ``last_row``, while the others run these."""
        row = last_row
        if row is None or row not in self._rows:
            free_rows = (each for each in self._rows if each not in running_rows)
            row = next(free_rows, next(iter(self._rows)))
        task = self._rows[row].popleft()
        if not self._rows[row]:
            del self._rows[row]
        self._count -= 1
        return task
