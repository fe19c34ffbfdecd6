"""Counts how long requests waited, in memory that does not grow with the length of a run.

A kernel counts each short wait in a table, and writes each long one into a log. Python then merges
the log into *rows*. A row has an edge, the shortest and the longest wait in it, and their count.
A row holds a single wait up to 1,024 slots, and also within 1,024 slots of the edge's deadline,
where waits pile up. Elsewhere it spans up to 0.5%.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Floats, Ints
from qswitch_gym.support.compiling import inlined
from qswitch_gym.switch.description import values_of

EDGE, SHORTEST, LONGEST, COUNT, _COPY = range(5)  # the columns of a row; the last stays in here

_EXACT = 1024
_RATIO = 1.005
_BINS = 2**14  # on each side of half the deadline
_TABLE_ENTRIES = 2**21
_LOG_ROWS = 2**14


class WaitTables(NamedTuple):
    short: Ints  # (copies, waits, edges); it has no waits if none are counted
    log: Ints  # (room, 5): rows
    logged: Ints  # (1,): how many of those are in use


@inlined
def count_wait(tables: WaitTables, copy: Any, edge: int, wait: int, count: int) -> None:
    """Add so many requests with this wait to ``tables``, whose log must have room for a row."""
    if wait < tables.short.shape[1]:
        tables.short[copy, wait, edge] += count
    else:
        row = tables.log[tables.logged[0]]
        tables.logged[0] += 1
        row[EDGE] = edge
        row[SHORTEST] = wait
        row[LONGEST] = wait
        row[COUNT] = count
        row[_COPY] = copy


class WaitCounter:
    """For a run of so many ``slots``. With none, it counts nothing."""

    def __init__(self, switch: Switch, copies: int, slots: int) -> None:
        edges = len(switch.edges)
        self._deadlines = values_of(switch, "deadline")
        self._most_in_a_slot = copies * switch.swap_rounds * (len(switch.nodes) // 2)
        short = min(_EXACT, slots + 1, _TABLE_ENTRIES // (copies * edges) + 2) if slots else 0
        room = max(_LOG_ROWS, 16 * self._most_in_a_slot) if slots else 0
        self.tables = WaitTables(
            short=np.zeros((copies, short, edges), np.int64),
            log=np.empty((room, 5), np.int64),
            logged=np.zeros(1, np.int64),
        )
        self._rows = [np.zeros((0, 5), np.int64)]  # the first are merged

    def room_for(self, slots: int) -> int:
        """How many of these slots can be played before the log may be full; at least one."""
        if not len(self.tables.log):
            return slots
        if 2 * self.tables.logged[0] > len(self.tables.log):
            self.empty_the_log()
        free = len(self.tables.log) - self.tables.logged.item()
        return min(slots, int(free) // self._most_in_a_slot)

    def empty_the_log(self) -> None:
        self._rows.append(self.tables.log[: self.tables.logged[0]].copy())
        self.tables.logged[0] = 0
        if sum(map(len, self._rows[1:])) >= len(self._rows[0]):  # so that merging stays rare
            self._merge()

    def rows(self) -> list[Ints]:
        """For each copy, (rows, 4): all that was counted."""
        self.empty_the_log()
        self._merge()
        long = self._rows[0]
        found = []
        for copy, table in enumerate(self.tables.short):
            waits, edges = np.divmod(np.flatnonzero(table != 0), table.shape[1])
            short = np.column_stack([edges, waits, waits, table[waits, edges]])
            found.append(np.concatenate([short, long[long[:, _COPY] == copy, :_COPY]]))
        return found

    def _merge(self) -> None:
        if len(self._rows) == 1:
            return
        rows = np.concatenate(self._rows)
        self._rows = [rows]
        if not len(rows):
            return
        waits = rows[:, SHORTEST]
        left = self._deadlines[rows[:, EDGE]] - waits
        bins = np.where(
            left < waits, 2 * _BINS - 1 - _bin_of(np.minimum(left, waits)), _bin_of(waits)
        )
        keys = (rows[:, _COPY] * len(self._deadlines) + rows[:, EDGE]) * 2 * _BINS + bins
        order = keys.argsort()
        rows = rows[order]
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        merged = rows[starts]
        for column, merge in (SHORTEST, np.minimum), (LONGEST, np.maximum), (COUNT, np.add):
            merged[:, column] = merge.reduceat(rows[:, column], starts)
        self._rows = [merged]


def _bin_of(slots: Floats | Ints) -> Ints:
    beyond = np.ceil(np.log(np.maximum(slots, _EXACT) / _EXACT) / math.log(_RATIO))
    bins: Ints = (np.minimum(slots, _EXACT) + beyond).astype(np.int64)
    return bins
