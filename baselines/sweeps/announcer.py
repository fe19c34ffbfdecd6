"""Announces each table of a running sweep once its rows are final."""

from collections.abc import Callable
from typing import Any

from .config import LIMIT, Cell, row_of
from .folder import Outcome
from .results.rows import Row, rows_at


class Announcer:
    def __init__(
        self,
        manifest: dict[str, Any],
        outcomes: dict[str, Outcome],
        cells: list[Cell],
        announce: Callable[[list[Row]], None] | None,
    ) -> None:
        self._manifest = manifest
        self._outcomes = outcomes
        self._announce = announce
        self._missing: dict[tuple[int, int], set[str]] = {}  # rows, by scenario and load
        for cell in cells if announce else ():
            if cell.load != LIMIT:
                self._missing.setdefault((cell.scenario, int(cell.load)), set()).add(
                    row_of(cell.key)
                )

    def finished(self, row: str) -> None:
        for waiting in self._missing.values():
            waiting.discard(row)
        while self._announce and self._missing:
            first = min(self._missing)
            if self._missing[first]:
                return
            del self._missing[first]
            self._announce(rows_at(self._manifest, self._outcomes, *first))

    def finish(self) -> None:
        """Announce the rest. Cells that were to run beside one that timed out never come."""
        for waiting in self._missing.values():
            waiting.clear()
        self.finished("")
