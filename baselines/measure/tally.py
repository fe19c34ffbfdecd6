"""The running totals of a simulation. Their size does not depend on its length.

Waiting times need no list of requests: arrivals are addressed by slot, so a cursor that trails
behind the clock reads again when the request at the head of a queue came.
"""

import math
from typing import NamedTuple

import numpy as np

from qswitch_gym.arrays import Flags, Floats, Ints
from qswitch_gym.dynamics import (
    ARRIVED,
    DECOHERED,
    GENERATED,
    OVERFLOWED,
    SERVED,
    Model,
    World,
    advance,
    requests_at,
)
from qswitch_gym.jit import inlined, kernel

QUEUED = 2  # the row of Tally.edges after SERVED and ARRIVED

# Waits are counted exactly up to _EXACT slots, and beyond it in bins 0.5% wide.
_EXACT, _BIN_RATIO, _BINS = 1024, 1.005, 5120


class Tally(NamedTuple):
    edges: Floats  # (3, copies, edges): served, arrived, and queue lengths summed over slots
    entanglements: Ints  # (2, copies): generated, wasted
    head_slot: Ints  # (copies, edges): when the oldest waiting request came
    head_count: Ints  # (copies, edges): requests of that slot that still wait
    waits: Ints  # (copies, bins)
    waits_from: int  # earlier arrivals are not counted; negative turns the counting off
    heft: Ints  # how far one request moves each edge's queue; only the stability limit raises it


def new_tally(world: World, waits_from: int) -> Tally:
    copies = len(world.queues)
    return Tally(
        np.zeros((3, *world.queues.shape)),
        np.zeros((2, copies), np.int64),
        np.full(world.queues.shape, -1, np.int64),
        np.zeros(world.queues.shape, np.int64),
        np.zeros((copies, _BINS), np.int64),
        waits_from,
        np.ones(world.queues.shape[1], np.int64),
    )


@inlined
def _depart(model: Model, world: World, tally: Tally, copy: int, edge: int, slot: int) -> None:
    """Count the wait of the edge's oldest request, as if it left in ``slot``."""
    came, count = tally.head_slot[copy, edge], tally.head_count[copy, edge]
    while count == 0:
        came += 1
        count = requests_at(model, world.keys[copy], came, edge)
    tally.head_slot[copy, edge], tally.head_count[copy, edge] = came, count - 1
    if came >= tally.waits_from:
        wait = slot - came
        if wait > _EXACT:
            wait = min(
                _BINS - 1, _EXACT + math.ceil(math.log(wait / _EXACT) / math.log(_BIN_RATIO))
            )
        tally.waits[copy, wait] += 1


@kernel
def play_slot(model: Model, world: World, tally: Tally, copy: int, matchings: Flags) -> None:
    advance(model, world, copy, matchings)
    for edge in range(world.queues.shape[1]):
        arrived = world.edge_events[ARRIVED, copy, edge]
        change = arrived - world.edge_events[SERVED, copy, edge]
        world.queues[copy, edge] += (tally.heft[edge] - 1) * change
        tally.edges[ARRIVED, copy, edge] += arrived
        tally.edges[QUEUED, copy, edge] += world.queues[copy, edge]
        if world.edge_events[SERVED, copy, edge]:
            tally.edges[SERVED, copy, edge] += 1
            if tally.waits_from >= 0:
                _depart(model, world, tally, copy, edge, world.clock[copy] - 1)
    events = world.node_events
    for node in range(world.stock.shape[1]):
        tally.entanglements[0, copy] += events[GENERATED, copy, node]
        tally.entanglements[1, copy] += events[DECOHERED, copy, node]
        tally.entanglements[1, copy] += events[OVERFLOWED, copy, node]


@kernel
def _count_waiting(model: Model, world: World, tally: Tally, copy: int) -> None:
    for edge in range(world.queues.shape[1]):
        for _ in range(world.queues[copy, edge]):
            _depart(model, world, tally, copy, edge, world.clock[copy])


def wait_quantiles(
    model: Model, world: World, tally: Tally, copy: int, levels: list[float]
) -> list[float]:
    """Quantiles of the wait, with each request that still waits counted at its present age."""
    final = tally._replace(
        head_slot=tally.head_slot.copy(),
        head_count=tally.head_count.copy(),
        waits=tally.waits.copy(),
    )
    _count_waiting(model, world, final, copy)
    below = np.cumsum(final.waits[copy])
    if not below[-1]:
        return [math.nan] * len(levels)
    bins = np.searchsorted(below, np.array(levels) * below[-1]).tolist()
    return [float(b if b <= _EXACT else round(_EXACT * _BIN_RATIO ** (b - _EXACT))) for b in bins]
