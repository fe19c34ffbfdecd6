"""The running totals of a simulation. Their size does not depend on its length.

Waiting times need no list of requests: arrivals are addressed by slot, so a cursor that trails
behind the clock reads again when the request at the head of a queue came.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym.support.arrays import Array, Flags, Ints, records
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.world.chances import requests_at
from qswitch_gym.world.model import Model
from qswitch_gym.world.state import (
    ARRIVED,
    DECOHERED,
    EXPIRED,
    GENERATED,
    KEY,
    OVERFLOWED,
    SERVED,
    TRIMMED,
    World,
)
from qswitch_gym.world.streams import uniform
from qswitch_gym.world.transition import advance, first_draw

# Waits are counted exactly up to _EXACT slots, and beyond it in bins 0.5% wide.
_EXACT = 1024
_BIN_RATIO = 1.005
_BINS = 5120

_EDGE = records(
    [
        ("served", "f8"),
        ("arrived", "f8"),
        ("queued", "f8"),  # the queue's length, summed over slots
        ("head_slot", "i8"),  # when the oldest waiting request came
        ("head_count", "i8"),  # requests of that slot that still wait
    ]
)
_COPY = records([("generated", "i8"), ("wasted", "i8"), ("infidelity", "f8"), ("key", "f8")])


class Tally(NamedTuple):
    edges: Array  # (copies, edges): records of _EDGE
    copies: Array  # records of _COPY
    stocked: Ints  # (copies, nodes): the stock, summed over slots
    waits: Ints  # (copies, bins)
    waits_from: int  # earlier arrivals are not counted; negative turns the counting off
    request_weight: Ints  # how far one request moves each edge's queue; empty for always 1


class Run(NamedTuple):
    """All that a step reads and changes."""

    model: Model
    world: World
    tally: Tally
    matchings: Flags
    copies: Ints  # the first that plays the next step, and the one after the last


def new_tally(world: World, waits_from: int | None, request_weight: Ints | None = None) -> Tally:
    """All totals 0, for the copies in ``world``."""
    edges = np.zeros(world.queues.shape, _EDGE)
    edges["head_slot"] = -1
    return Tally(
        edges=edges,
        copies=np.zeros(len(edges), _COPY),
        stocked=np.zeros(world.stock.shape, np.int64),
        waits=np.zeros((len(edges), _BINS), np.int64),
        waits_from=-1 if waits_from is None else waits_from,
        request_weight=np.zeros(0, np.int64) if request_weight is None else request_weight,
    )


@inlined
def _depart(model: Model, world: World, tally: Tally, copy: Any, edge: int, slot: int) -> None:
    """Count the wait of the edge's oldest request, as if it left in ``slot``."""
    own = tally.edges[copy, edge]
    came = own.head_slot
    count = own.head_count
    while count == 0:
        came += 1
        position = first_draw(len(model.ends), world.stock.shape[1], came) + edge
        draw = uniform(world.keys[copy], position)
        count = requests_at(model.batch_sizes, model.batch_tail, 0, edge, draw)
    own.head_slot = came
    own.head_count = count - 1
    if came >= tally.waits_from:
        wait = slot - came
        if wait > _EXACT:
            wide_bins = math.ceil(math.log(wait / _EXACT) / math.log(_BIN_RATIO))
            wait = min(_BINS - 1, _EXACT + wide_bins)
        tally.waits[copy, wait] += 1


@kernel
def play_step(reference: Any) -> bool:
    """Advance and tally one step of some copies. It is given a ``reference_to`` the ``Run``."""
    run = reference[0]
    for copy in range(run.copies[0], run.copies[1]):
        # Unsigned indices are quicker.
        _play_slot(run.model, run.world, run.tally, np.uint64(copy), run.matchings)
    return True


@inlined
def _play_slot(model: Model, world: World, tally: Tally, copy: Any, matchings: Flags) -> None:
    """Advance one copy in ``world``, and add its step to ``tally``."""
    slot = world.clock[copy]
    ends_slot = advance(model, world, matchings, copy)
    totals = tally.copies[copy]
    events = world.edge_events
    for edge in range(len(tally.request_weight)):
        change = events[ARRIVED, copy, edge] - events[SERVED, copy, edge]
        world.queues[copy, edge] += (tally.request_weight[edge] - 1) * change
    for edge in range(world.queues.shape[1]):
        own = tally.edges[copy, edge]
        own.arrived += events[ARRIVED, copy, edge]
        own.queued += world.queues[copy, edge] * ends_slot
        if events[SERVED, copy, edge]:
            own.served += 1
            if world.quality.shape[1]:
                totals.infidelity += 1 - world.quality[copy, edge].delivered
            if tally.waits_from >= 0:
                _depart(model, world, tally, copy, edge, slot)
    totals.key += world.rewards[KEY, copy]
    generated = 0
    wasted = 0
    events = world.node_events
    for node in range(world.stock.shape[1]):
        tally.stocked[copy, node] += world.stock[copy, node] * ends_slot
        generated += events[GENERATED, copy, node]
        wasted += events[DECOHERED, copy, node] + events[OVERFLOWED, copy, node]
        wasted += events[EXPIRED, copy, node] + events[TRIMMED, copy, node]
    totals.generated += generated
    totals.wasted += wasted


@kernel
def _count_waiting(model: Model, world: World, tally: Tally) -> None:
    """Add to ``tally`` each request that still waits, as if it left now."""
    for copy in range(len(world.queues)):
        for edge in range(world.queues.shape[1]):
            for _ in range(world.queues[copy, edge]):
                _depart(model, world, tally, copy, edge, world.clock[copy])


def wait_quantiles(
    model: Model, world: World, tally: Tally, levels: list[float]
) -> list[list[float]]:
    """Each copy's quantiles of the wait. A request that still waits counts at its present age."""
    final = tally._replace(edges=tally.edges.copy(), waits=tally.waits.copy())
    _count_waiting(model, world, final)
    return [_quantiles(np.cumsum(counts), levels) for counts in final.waits]


def _quantiles(below: Ints, levels: list[float]) -> list[float]:
    if not below[-1]:
        return [math.nan] * len(levels)
    bins = np.searchsorted(below, np.array(levels) * below[-1]).tolist()
    return [float(b if b <= _EXACT else round(_EXACT * _BIN_RATIO ** (b - _EXACT))) for b in bins]
