"""Traces in the form that kernels take.

Each edge and then each node has a *track*: its entries by rising slot, up to one that never comes.
A copy has a cursor on each track, so a slot costs the same however long the trace is.

A world without a trace has None in its place. Numba then compiles these kernels to nothing.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from ..support.arrays import Array, Bools, Ints, records
from ..support.compiling import inlined
from .model import NEVER
from .trace import OWN_RATE, Entries, FittedTrace

_ENTRY = records([("slot", "i8"), ("amount", "f8")])


class Playback(NamedTuple):
    entries: Array  # records of _ENTRY, for all tracks of all traces
    starts: Ints  # (copies, tracks): where each begins in those
    cursors: Ints  # (copies, tracks): how many of its entries have been played
    origins: Ints  # (copies,): the clock at the trace's first slot
    has_requests: Bools  # (copies,)


def new_playback(traces: Sequence[FittedTrace], edges: int, copies: int) -> Playback:
    """From one trace for all copies, or one for each."""
    no_requests = Entries(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), edges)
    tables = [table for trace in traces for table in (trace.requests or no_requests, trace.rates)]
    entries = np.zeros(sum(len(table.slots) + table.width for table in tables) + 1, _ENTRY)
    # The entry before a track is the end of the last one, and gives a node its first rate.
    entries[:] = (NEVER, OWN_RATE)
    starts = []
    first = 1
    for table in tables:
        places = first + np.arange(len(table.slots)) + table.columns
        entries["slot"][places] = table.slots
        entries["amount"][places] = table.amounts
        columns = np.arange(table.width)
        starts.append(first + np.searchsorted(table.columns, columns) + columns)
        first += len(table.slots) + table.width
    rows = np.arange(copies) % len(traces)
    of_copies = np.concatenate(starts).reshape(len(traces), -1)[rows]
    return Playback(
        entries=entries,
        starts=of_copies,
        cursors=np.zeros_like(of_copies),
        origins=np.zeros(copies, np.int64),
        has_requests=np.array([trace.requests is not None for trace in traces])[rows],
    )


def rewind(playback: Playback | None, clock: Ints, copies: Ints) -> None:
    """These copies start their traces now."""
    if playback is not None:
        playback.cursors[copies] = 0
        playback.origins[copies] = clock[copies]


@inlined
def plays_requests(playback: Any, copy: Any) -> bool:
    """Whether the copy's requests come from a trace. Changes nothing."""
    if playback is None:
        return False
    return bool(playback.has_requests[copy])


@inlined
def played_requests(playback: Any, copy: Any, edge: int, slot: int, drawn: int) -> int:
    """Those that arrive in this slot: the trace's, or else ``drawn``. Moves the edge's cursor."""
    if playback is None:
        return drawn
    entry = playback.entries[uint64(playback.starts[copy, edge] + playback.cursors[copy, edge])]
    is_due = entry.slot + playback.origins[copy] == slot
    playback.cursors[copy, edge] += is_due
    return int(entry.amount) * is_due if playback.has_requests[copy] else drawn


@inlined
def played_rate(playback: Any, copy: Any, track: int, slot: int, own: float) -> float:
    """A node's rate in this slot: the trace's, or else its ``own``. Moves the node's cursor."""
    if playback is None:
        return own
    place = playback.starts[copy, track] + playback.cursors[copy, track]
    while playback.entries[uint64(place)].slot + playback.origins[copy] <= slot:
        place += 1
        playback.cursors[copy, track] += 1
    rate: float = playback.entries[uint64(place - 1)].amount
    return own if rate == OWN_RATE else rate


@inlined
def read_on(playback: Any, copy: Any, edge: int, line: Any) -> None:
    """Change a line to the trace's first requests after the slot that it read last."""
    if playback is None:
        return
    first = playback.starts[copy, edge]
    origin = playback.origins[copy]
    while playback.entries[first + line.entry].slot + origin <= line.read:
        line.entry += 1
    line.read = playback.entries[first + line.entry].slot + origin
    line.together = int(playback.entries[first + line.entry].amount)
