"""The running totals of a simulation. Their size hardly depends on its length."""

from typing import Any, NamedTuple

import numpy as np

from qswitch_gym.support.arrays import Array, Flags, Floats, Ints, records
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.world.lines import find_next
from qswitch_gym.world.model import Model
from qswitch_gym.world.state import (
    ARRIVED,
    DECOHERED,
    EXPIRED,
    GENERATED,
    KEY,
    LOST,
    OVERFLOWED,
    SERVED,
    TRIMMED,
    WAITED,
    World,
)
from qswitch_gym.world.transition import advance

from .wait_counts import WaitTables, count_wait

WITH_FEATURES = False  # see ``transition.compiled_for``

_EDGE = records(
    [
        ("served", "f8"),
        ("arrived", "f8"),
        ("queued", "f8"),  # the queue's length, summed over slots
        ("lost", "f8"),
        ("waited", "f8"),  # summed over the served requests, if waits are counted
        ("infidelity", "f8"),  # 1 less the fidelity, likewise
    ]
)
_COPY = records([("generated", "i8"), ("wasted", "i8"), ("key", "f8")])


class Tally(NamedTuple):
    edges: Array  # (copies, edges): records of _EDGE
    copies: Array  # records of _COPY
    stocked: Ints  # (copies, nodes): the stock, summed over slots
    waits: WaitTables  # of the served requests
    waits_from: int  # a request that came in an earlier slot is left out of those
    request_weight: Ints  # how far one request moves each edge's queue; empty for always 1
    offers: Floats  # with ages, those before the step
    # (copies, edges, members), summed over services: the product of all members' Werner
    # parameters, and then that of the first member's with each other's.
    correlations: Floats


class Run(NamedTuple):
    """All that a step reads and changes."""

    model: Model
    world: World
    tally: Tally
    matchings: Flags
    copies: Ints  # the first that plays the next step, and the one after the last


def new_tally(
    model: Model, world: World, waits: WaitTables, waits_from: int, request_weight: Ints | None
) -> Tally:
    """With all totals 0."""
    copies, edges = world.queues.shape
    return Tally(
        edges=np.zeros((copies, edges), _EDGE),
        copies=np.zeros(copies, _COPY),
        stocked=np.zeros(world.stock.shape, np.int64),
        waits=waits,
        waits_from=waits_from,
        request_weight=np.zeros(0, np.int64) if request_weight is None else request_weight,
        offers=np.zeros(world.offers.shape[1]),
        correlations=np.zeros((copies, world.quality.shape[1], model.ends.shape[1])),
    )


@kernel
def play_step(reference: Any) -> bool:
    """Advance and tally one step of some copies. It is given a ``reference_to`` the ``Run``."""
    run = reference[0]
    for copy in range(run.copies[0], run.copies[1]):
        # Unsigned indices are quicker.
        _play_copy(run.model, run.world, run.tally, np.uint64(copy), run.matchings)
    return True


@inlined
def _play_copy(model: Model, world: World, tally: Tally, copy: Any, matchings: Flags) -> None:
    """Advance one copy in ``world``, and add its step to ``tally``."""
    slot = world.clock[copy]
    if WITH_FEATURES:
        for node in range(len(tally.offers)):
            tally.offers[node] = world.offers[copy, node]
    ends_slot = advance(model, world, matchings, copy)

    events = world.edge_events
    for edge in range(len(tally.request_weight)):
        change = events[ARRIVED, copy, edge] - events[SERVED, copy, edge]
        world.queues[copy, edge] += (tally.request_weight[edge] - 1) * change
    for edge in range(world.queues.shape[1]):
        own = tally.edges[copy, edge]
        own.arrived += events[ARRIVED, copy, edge]
        own.queued += world.queues[copy, edge] * ends_slot
        if WITH_FEATURES:
            own.lost += events[LOST, copy, edge]
        if events[SERVED, copy, edge]:
            _add_service(model, world, tally, copy, edge, slot)

    totals = tally.copies[copy]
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


@inlined
def _add_service(model: Model, world: World, tally: Tally, copy: Any, edge: int, slot: int) -> None:
    """Add one served request to ``tally``."""
    own = tally.edges[copy, edge]
    own.served += 1
    if tally.waits.short.shape[1]:
        wait = world.edge_events[WAITED, copy, edge]
        own.waited += wait
        if slot - wait >= tally.waits_from:
            count_wait(tally.waits, copy, edge, wait, 1)
    if WITH_FEATURES:  # noqa: SIM102
        if len(tally.offers):
            own.infidelity += 1 - world.quality[copy, edge].delivered
            first = tally.offers[model.ends[edge, 0]]
            product = first
            for place in range(1, model.edges[0, edge].members):
                other = tally.offers[model.ends[edge, place]]
                tally.correlations[copy, edge, place] += first * other
                product *= other
            tally.correlations[copy, edge, 0] += product


@kernel
def count_waiting(model: Model, world: World, came_from: int, waits: WaitTables) -> bool:
    """Count in ``waits`` how long the requests in ``world`` have waited, and take them out of it.

    Returns False if the log got full first.
    """
    for copy in range(len(world.queues)):
        for edge in range(world.queues.shape[1]):
            line = world.lines[copy, edge]
            while world.queues[copy, edge]:
                if waits.logged[0] == len(waits.log):
                    return False
                if line.came >= came_from:
                    count_wait(waits, copy, edge, world.clock[copy] - line.came, line.together)
                world.queues[copy, edge] -= line.together
                line.together = 0
                if world.queues[copy, edge]:
                    find_next(model, world, copy, copy, edge)
    return True
