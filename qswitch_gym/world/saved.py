"""The whole state of one copy, saved and restored.

A line finds its requests' ages by reading old draws again. A new seed would lose those, so the
world keeps its past streams for as long as a request from them waits. The clock starts again at 0,
and so their slots are negative.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..support.arrays import Array, Ints
from ..support.compiling import kernel
from ..switch.description import Switch
from .model import NEVER
from .state import AT_START, PAST, World

_SAVED = (
    "stock", "queues", "keys", "clock", "allotment", "ages", "purity", "offers", "quality",
    "swap_round", "waits", "lines", "admitted",
)  # fmt: skip
_UNUSED = -NEVER  # as the start of a past stream
_NO_PAST = np.zeros(0, PAST)


@dataclass(frozen=True, eq=False, slots=True)
class SavedState:
    """What ``get_state`` gives, for ``reset(options={"state": state})``. It never changes."""

    switch: Switch
    _rows: list[Array] = field(repr=False)  # of `state_arrays`
    _past: Array = field(repr=False)
    _trace: str = field(repr=False)  # the digest of the one that it was playing, if any


def state_arrays(world: World) -> list[Array]:
    """Views of all that makes up the copies' states, each with the copies first."""
    arrays = [getattr(world, name) for name in _SAVED]
    arrays.append(world.edge_events[AT_START])
    if world.playback is not None:
        arrays += [world.playback.cursors, world.playback.origins]
    return [array for array in arrays if array.size]


def saved(switch: Switch, world: World, arrays: list[Array], copy: int, trace: str) -> SavedState:
    """``arrays`` are the world's ``state_arrays``."""
    past = world.past[copy].copy() if world.past.size else _NO_PAST
    return SavedState(switch, [array[copy].copy() for array in arrays], past, trace)


def with_room_for(state: SavedState, world: World) -> World:
    """The world itself, unless it needs more room for the state's streams and one more."""
    if not world.lines.size:
        return world
    needed = np.count_nonzero(state._past["start"] != _UNUSED) + 1
    if needed <= world.past.shape[1]:
        return world
    past = np.full((len(world.past), 2 * needed), np.array((_UNUSED, 0), PAST))
    past[:, : world.past.shape[1]] = world.past
    return world._replace(past=past)


def restore(state: SavedState, world: World, arrays: list[Array], copies: Any) -> None:
    """Put these copies into the state, with its future too. The world must have room for it."""
    for array, row in zip(arrays, state._rows, strict=True):
        array[copies] = row
    at_start = world.edge_events[AT_START, copies].copy()
    world.edge_events[:, copies] = 0
    world.edge_events[AT_START, copies] = at_start
    world.node_events[:, copies] = 0
    if world.quality.size:
        world.quality["delivered"][copies] = 0
    if world.past.size:
        world.past[copies] = (_UNUSED, 0)
        world.past[copies, : len(state._past)] = state._past[: world.past.shape[1]]


def change_stream(world: World, copy: int, key: np.uint64) -> None:
    """Give a restored copy a new future, and leave its present as it is."""
    slot = world.clock[copy]
    if world.lines.size and slot:
        rows = world.queues[copy], world.lines[copy], world.admitted[copy], world.past[copy]
        _leave_the_stream(*rows, slot, world.keys[copy])
    if world.playback is not None:
        world.playback.origins[copy] -= slot
    world.keys[copy] = key
    world.clock[copy] = 0


@kernel
def _leave_the_stream(
    queues: Ints, lines: Array, admitted: Ints, past: Array, slot: int, key: np.uint64
) -> None:
    """Count all slots from ``slot``, put the stream into ``past``, and drop those not needed."""
    first_needed = 0
    for edge, line in enumerate(lines):
        line.came -= slot
        line.read -= slot
        for place in range(admitted.shape[1]):
            admitted[edge, place] -= slot
        if queues[edge]:
            first_needed = min(first_needed, line.came)
    for stream in range(len(past) - 1, 0, -1):
        later = past[stream - 1]
        ends = (past[stream - 2].start if stream > 1 else 0) - slot
        is_needed = later.start != _UNUSED and ends > first_needed
        past[stream].start = later.start - slot if is_needed else _UNUSED
        past[stream].key = later.key
    past[0].start = -slot
    past[0].key = key
