"""The order of each edge's requests: when the oldest came, and who is lost.

An edge's *line* holds no list of its requests, so a long deadline costs neither time nor memory.
Arrivals are addressed by slot. So when the oldest leaves, the line reads the following slots'
draws again, and those of the bursts, until it finds the next. Only a limit on the queue makes the
past depend on the policy. There a ring holds the slot of each request that was let in. With a
trace, the line reads that again.
"""

from typing import Any

import numpy as np
from numpy import uint64

from ..support.arrays import Array, Ints
from ..support.compiling import inlined, kernel
from .chances import requests_at
from .model import NEVER, Model, row_of
from .playback import plays_requests, read_on
from .state import ARRIVED, LOST, WAITED, World
from .streams import first_draw, uniform

WITH_FEATURES = False  # see ``transition.compiled_for``

_BURST_STREAM = uint64(0xE7037ED1A0B428DB)
_FIRST_BURST_STREAM = uint64(0x589965CC75374CC3)


def start_lines(model: Model, world: World, copies: Ints) -> None:
    """After the queues or the streams of these copies were set. Bursts start from their long run.

    All of an edge's requests are taken to be as old as its oldest.
    """
    if world.lines.size:
        _start(model, world, copies)


@kernel
def _start(model: Model, world: World, copies: Ints) -> None:
    """Changes the lines of these copies."""
    for copy in copies:
        start_lines_of(model, world, copy)


@inlined
def start_lines_of(model: Model, world: World, copy: int) -> None:
    """Changes the line of each edge of one copy."""
    slot = world.clock[copy]
    for edge in range(len(model.ends)):
        users = model.edges[row_of(model, copy), edge]
        line = world.lines[copy, edge]
        draw = uniform(world.keys[copy] ^ _FIRST_BURST_STREAM, slot * len(model.ends) + edge)
        line.is_on = draw * users.burstiness < 1
        line.was_on = line.is_on
        line.read = slot - 1
        line.came = slot - (world.waits[copy, edge] if world.waits.size else 1)
        line.together = world.queues[copy, edge]
        line.entry = 0
        line.oldest = 0
        if users.queue_limit < NEVER:
            world.admitted[copy, edge, : line.together] = line.came
            line.together = 1


@inlined
def take_oldest(model: Model, world: World, row: Any, copy: Any, edge: int, left: int) -> None:
    """The oldest request was served, and ``left`` still wait. Changes the line and its event."""
    line = world.lines[copy, edge]
    world.edge_events[WAITED, copy, edge] = world.clock[copy] - line.came
    line.together -= 1
    if left and not line.together:
        find_next(model, world, row, copy, edge)
    if WITH_FEATURES:  # noqa: SIM102
        if world.waits.shape[1]:  # a later round of this slot shows it
            world.waits[copy, edge] = world.clock[copy] - line.came if left else 0


@inlined
def end_slot(
    model: Model, world: World, row: Any, copy: Any, edge: int, waiting: int, drawn: int
) -> int:
    """Late requests leave, ``drawn`` arrive if the edge is on, and a burst may start or end.

    Changes the line and its events. Returns the queue's new length.
    """
    line = world.lines[copy, edge]
    slot = world.clock[copy]
    let_in = drawn
    if WITH_FEATURES:
        users = model.edges[row, edge]
        late = 0
        while late < waiting and slot - line.came >= users.deadline:
            late += line.together
            line.together = 0
            if late < waiting:
                find_next(model, world, row, copy, edge)
        waiting -= late

        arrived = drawn * (line.is_on | plays_requests(world.playback, copy))
        let_in = min(arrived, users.queue_limit - waiting)
        world.edge_events[ARRIVED, copy, edge] = arrived
        world.edge_events[LOST, copy, edge] = late + arrived - let_in
        line.is_on = _is_on_next(users, line.is_on, world.keys[copy], slot * len(model.ends) + edge)

    if let_in and not waiting:
        line.came = slot
        line.together = let_in
        line.read = slot
        line.was_on = line.is_on
    if WITH_FEATURES:  # noqa: SIM102
        if let_in and users.queue_limit < NEVER:
            _admit(line, world.admitted[copy, edge, : users.queue_limit], waiting, let_in, slot)
    if world.waits.shape[1]:
        world.waits[copy, edge] = slot + 1 - line.came if waiting + let_in else 0
    return waiting + let_in


@inlined
def _admit(line: Any, ring: Ints, waiting: int, count: int, slot: int) -> None:
    """Write ``count`` requests of this slot into the ring, behind those that wait."""
    line.together = 1
    if not waiting:
        line.oldest = 0
    for place in range(line.oldest + waiting, line.oldest + waiting + count):
        ring[place if place < len(ring) else place - len(ring)] = slot


@inlined
def _is_on_next(users: Any, is_on: bool, key: np.uint64, position: int) -> bool:
    """Whether an edge is on in the slot after the one at this position. Changes nothing."""
    if not users.burst_ends:
        return True
    draw = uniform(key ^ _BURST_STREAM, position)
    return bool(draw >= users.burst_ends if is_on else draw < users.burst_starts)


@inlined
def find_next(model: Model, world: World, row: Any, copy: Any, edge: int) -> None:
    """The oldest requests have left, and others wait. Changes the line to the oldest of those."""
    line = world.lines[copy, edge]
    users = model.edges[row, edge]
    if WITH_FEATURES:  # noqa: SIM102
        if users.queue_limit < NEVER:
            line.oldest = line.oldest + 1 if line.oldest + 1 < users.queue_limit else 0
            line.came = world.admitted[copy, edge, line.oldest]
            line.together = 1
            return
    if plays_requests(world.playback, copy):
        read_on(world.playback, copy, edge, line)
    while not line.together:
        line.read += 1
        key = world.keys[copy]
        slot = line.read
        if WITH_FEATURES:  # noqa: SIM102
            if slot < 0:
                key, slot = _in_the_past(world.past[copy], slot)
        draw = uniform(key, first_draw(len(model.ends), world.stock.shape[1], slot) + edge)
        line.together = requests_at(model.batch_sizes, model.batch_tail, row, edge, draw)
        if WITH_FEATURES:
            line.together *= line.was_on
            line.was_on = _is_on_next(users, line.was_on, key, slot * len(model.ends) + edge)
    line.came = line.read


@inlined
def _in_the_past(past: Array, slot: int) -> tuple[np.uint64, int]:
    """For a slot before the last change of seed: its stream, and its number in that."""
    stream = 0
    while past[stream].start > slot:
        stream += 1
    return past[stream].key, slot - past[stream].start
