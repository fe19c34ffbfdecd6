"""One slot of the switch: service, purification, loss, ageing, the allotment and arrivals.

This is the only transition code. Without the optional features it is eq. 1-2 of the paper, and
each feature is compiled in only for a switch that has it: see ``flags_for``.

A slot owns two draws for each edge and two for each node, at fixed positions in the copy's
stream, so a seed fixes every arrival whatever is scheduled. Each feature has a stream of its own.
The plain path hardly branches on the data, which the processor cannot predict, and its indices
are unsigned, which spares the check for wrap-around.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy import uint64

from ..support.arrays import Bools, Flags, Floats, Ints
from ..support.compiling import inlined, kernel
from ..switch import Switch
from ..switch.derived import most_attempts
from ..switch.description import purifies
from .fidelity import appraise, secret_bits
from .memories import clear, insert, lose_and_age, purify, remove
from .serving import is_ready
from .state import (
    ARRIVED,
    BACKLOG,
    DECOHERED,
    EXPIRED,
    GENERATED,
    KEY,
    OVERFLOWED,
    PURIFIED,
    SERVED,
    TABULATED,
    THROUGHPUT,
    TRIMMED,
    USED,
    WEIGHTED,
    Model,
    World,
)
from .streams import mixed, uniform

WITH_AGES = WITH_PURIFYING = WITH_ATTEMPTS = False

_AGE_STREAM = uint64(0xD1B54A32D192ED03)
_PURIFYING_STREAM = uint64(0x8CB92BA72F3D8DD7)
_ATTEMPT_STREAM = uint64(0xA24BAED4963EE407)


def flags_for(switches: Sequence[Switch]) -> dict[str, bool]:
    """What to give ``specialised``, for any kernel that runs ``advance`` on these switches."""
    return {
        "WITH_AGES": switches[0].has_ages,
        "WITH_PURIFYING": purifies(switches[0]),
        "WITH_ATTEMPTS": any(
            most_attempts(each).any() for each in {id(s): s for s in switches}.values()
        ),
    }


@inlined
def requests_at(sizes: Ints, tails: Floats, row: Any, edge: int, draw: float) -> int:
    """The number of requests that a draw stands for."""
    kind = uint64(draw < tails[row, edge, 0])
    while draw < tails[row, edge, kind]:
        kind += uint64(1)
    count: int = sizes[kind]
    return count


@inlined
def first_draw(edges: int, nodes: int, slot: int) -> int:
    """The position of a slot's first draw, which is that of the requests on edge 0."""
    return slot * 2 * (edges + nodes)


@kernel
def _binomial_quantile(trials: int, chance: float, draw: float) -> int:
    if draw < 1.0 - trials * chance:  # nothing is lost with at least this probability
        return 0
    if chance == 1.0:
        return trials
    odds = chance / (1.0 - chance)
    mass = (1.0 - chance) ** float(trials)
    count = 0
    if mass < 1e-290:  # step over the counts whose mass underflows
        log_mass = trials * math.log1p(-chance)
        while log_mass < -600.0:
            log_mass += math.log(odds * (trials - count) / (count + 1))
            count += 1
        mass = math.exp(log_mass)
    while draw >= mass and count < trials:
        draw -= mass
        mass *= odds * (trials - count) / (count + 1)
        count += 1
    return count


@inlined
def advance(model: Model, world: World, matchings: Flags, copy: Any) -> None:
    """Run one slot of one copy. ``matchings[copy]`` and its allotment must be legal."""
    ends, nodes, edges, sizes, tails, few_losses = model
    stock, queues, keys, clock, events, edge_events, rewards = world[:7]
    copy, key, slot = uint64(copy), keys[copy], clock[copy]
    row, node_count, edge_count = copy * uint64(len(nodes) > 1), stock.shape[1], len(ends)
    request_draws = first_draw(edge_count, node_count, slot)
    clock[copy] = slot + 1

    for index in range(node_count):
        events[USED, copy, index] = 0
    throughput = weighted = backlog = 0
    for edge in range(edge_count):
        waiting, served = queues[copy, edge], 0
        if matchings[copy, edge]:
            served = (waiting > 0) & is_ready(ends, stock[copy], world.quality[copy], edge)
            for place in range(ends.shape[1]):
                events[USED, copy, uint64(ends[edge, place])] = served
            if edges[row, edge].swap_success < 1:
                draw = uniform(key, request_draws + edge_count + edge)
                served &= draw < edges[row, edge].swap_success
            throughput += served
            weighted += waiting * served
        arrived = requests_at(sizes, tails, row, edge, uniform(key, request_draws + edge))
        edge_events[SERVED, copy, edge], edge_events[ARRIVED, copy, edge] = served, arrived
        queues[copy, edge] = waiting = waiting - served + arrived
        backlog += waiting
    rewards[BACKLOG, copy], rewards[WEIGHTED, copy] = -backlog, weighted
    rewards[THROUGHPUT, copy] = rewards[KEY, copy] = throughput
    if WITH_AGES:
        _deliver(model, world, row, copy)

    node_draws = request_draws + 2 * edge_count
    for index in range(node_count):
        node, before, used = nodes[row, index], stock[copy, index], events[USED, copy, index]
        held, turn = before - used, (slot + 1) * node_count + index
        if WITH_AGES:
            ages, purity = world.ages[copy, index], world.purity[copy, index]
            if used and not node.picks_oldest:
                remove(ages, purity, before, 0)
        if WITH_PURIFYING:
            draw = uniform(key ^ _PURIFYING_STREAM, turn)
            events[PURIFIED, copy, index] = spent = purify(
                ages, purity, held, node.purify_rounds, draw
            )
            held -= spent

        draw, level = (
            uniform(key, node_draws + 2 * index),
            uint64(held if held < TABULATED else TABULATED),
        )
        lost = (draw >= few_losses[row, index, level, 0]) + (
            draw >= few_losses[row, index, level, 1]
        )
        if draw >= few_losses[row, index, level, 2]:
            lost = _binomial_quantile(held, node.decoherence, draw)
        kept = held - lost
        if WITH_AGES:
            kept = lose_and_age(node, ages, purity, held, lost, key ^ _AGE_STREAM, turn * len(ages))
            events[EXPIRED, copy, index] = held - lost - kept

        generated = np.int64(uniform(key, node_draws + 2 * index + 1) < node.entanglement_rate)
        if WITH_ATTEMPTS:  # noqa: SIM102  # Numba drops the branch only if the flag stands alone
            if node.attempts:
                free = world.allotment[copy, index] - kept
                events[TRIMMED, copy, index] = trimmed = max(-free, 0)
                kept -= trimmed
                generated *= free > 0
                for attempt in range(1, min(node.attempts, free)):
                    draw = uniform(mixed(key ^ _ATTEMPT_STREAM, turn), attempt)
                    generated += draw < node.entanglement_rate
        overflowed = kept + generated > node.buffer_size
        stock[copy, index] = after = kept + generated - overflowed
        events[GENERATED, copy, index], events[DECOHERED, copy, index] = generated, lost
        events[OVERFLOWED, copy, index] = overflowed
        if WITH_AGES:
            for new in range(generated):
                insert(ages, purity, kept + new, node.buffer_size, 0, node.werner, 0)
            clear(ages, purity, after, before)
    if WITH_AGES:
        appraise(model, world, np.int64(copy))  # type: ignore[arg-type]


@inlined
def _deliver(model: Model, world: World, row: Any, copy: int) -> None:
    """Record the fidelity and the secret bits of the edges that were served."""
    bits = 0.0
    for edge in range(len(model.ends)):
        quality, served = world.quality[copy, edge], world.edge_events[SERVED, copy, edge]
        quality.delivered = served * quality.fidelity
        if served:
            bits += secret_bits(model.ends[edge], model.edges[row, edge].size, world.offers[copy])
    world.rewards[KEY, copy] = bits


@kernel
def advance_all(model: Model, world: World, matchings: Flags, resting: Bools) -> None:
    for copy in range(len(matchings)):
        if not resting[copy]:
            advance(model, world, matchings, copy)
