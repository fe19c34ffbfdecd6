"""One slot of the switch: service, purification, loss, ageing, the allotment and arrivals.

This is the only transition code, and it is compiled twice. Without ``WITH_FEATURES`` it is eq. 1-2
of the paper. With it, each phase asks as it runs whether the switch has its feature, so that no mix
of features compiles anew.

With ``swap_rounds`` a step is one round of service, and only the slot's last goes on to the rest.

A slot owns these draws of the copy's stream, in this order: one for each edge's requests, one for
each edge's swap, and two for each node. So a seed fixes every arrival, whatever is scheduled. Each
optional feature has a stream of its own. A trace leaves all draws where they are.

The plain path hardly branches on the data, which the processor cannot predict. Its indices are
unsigned, which spares the check for wrap-around.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy import uint64

from ..support.arrays import Bools, Flags
from ..support.compiling import F, inlined, kernel, specialised
from ..switch import Switch
from ..switch.derived import has_costs, most_attempts
from ..switch.traffic import has_traffic
from .chances import binomial_quantile, further_successes, requests_at
from .fidelity import appraise, secret_bits
from .lines import end_slot, take_oldest
from .memories import add_new, give_up, lose_and_age, purify
from .model import TABULATED, Model, distinct
from .playback import played_rate, played_requests
from .serving import is_ready
from .state import (
    ARRIVED,
    AT_START,
    BACKLOG,
    DECOHERED,
    EXPIRED,
    GENERATED,
    KEY,
    LOSS,
    LOST,
    OBJECTIVE,
    OVERFLOWED,
    PURIFIED,
    SERVED,
    THROUGHPUT,
    TRIMMED,
    USED,
    WEIGHTED,
    World,
)
from .streams import first_draw, mixed, uniform

# `compiled_for` sets it. Numba drops a branch only if this flag stands alone in the condition.
WITH_FEATURES = False

_AGE_STREAM = uint64(0xD1B54A32D192ED03)
_PURIFYING_STREAM = uint64(0x8CB92BA72F3D8DD7)
_ATTEMPT_STREAM = uint64(0xA24BAED4963EE407)
_ROUND_STREAM = uint64(0x9FB21C651E98DF25)


def compiled_for(switches: Sequence[Switch], function: F) -> F:
    """The form of a kernel that runs ``advance`` on these switches."""
    has_features = any(map(_needs_feature_phases, distinct(switches)[0]))
    return specialised(function, {"WITH_FEATURES": has_features})


def _needs_feature_phases(switch: Switch) -> bool:
    """Groups, caps and swaps that fail need none."""
    blocks = bool(most_attempts(switch).any())
    of_users = has_costs(switch) or has_traffic(switch)
    return switch.has_ages or blocks or switch.swap_rounds > 1 or of_users


@kernel
def advance_all(model: Model, world: World, matchings: Flags, resting: Bools) -> None:
    """Run a step of each copy that is not resting, in ``world``."""
    for copy in range(len(matchings)):
        if not resting[copy]:
            advance(model, world, matchings, copy)


@inlined
def advance(model: Model, world: World, matchings: Flags, copy: Any) -> bool:
    """Run one step of one copy. ``matchings[copy]`` and its allotment must be legal.

    Changes that copy's state, clock, events and rewards in ``world``. Returns whether the step
    ended a slot.
    """
    own = uint64(copy)
    row = own * uint64(len(model.nodes) > 1)
    ends_slot = True
    if WITH_FEATURES:  # noqa: SIM102
        if model.swap_rounds > 1:
            ends_slot = world.swap_round[own, 0] == model.swap_rounds - 1

    _serve_and_add_requests(model, world, matchings, row, own, ends_slot)
    if WITH_FEATURES:
        _record_deliveries(model, world, row, own)
        if not ends_slot:
            _give_up_only(model, world, row, own)
    if ends_slot:
        _renew_stocks(model, world, row, own)

    world.clock[own] += ends_slot
    if WITH_FEATURES:
        if model.swap_rounds > 1:
            world.swap_round[own, 0] = 0 if ends_slot else world.swap_round[own, 0] + 1
        if world.ages.shape[2]:
            appraise(model, world, np.int64(own))  # type: ignore[arg-type]
    return ends_slot


@inlined
def _serve_and_add_requests(
    model: Model, world: World, matchings: Flags, row: Any, copy: Any, ends_slot: bool
) -> None:
    """Changes the queues, the edges' events and the rewards, and marks the nodes that were used."""
    ends = model.ends
    key = world.keys[copy]
    request_draws = first_draw(len(ends), world.stock.shape[1], world.clock[copy])
    swap_key = key
    swap_draws = request_draws + len(ends)
    starts_slot = True
    if WITH_FEATURES:  # noqa: SIM102
        if model.swap_rounds > 1 and world.swap_round[copy, 0]:
            starts_slot = False
            swap_key = mixed(key ^ _ROUND_STREAM, world.swap_round[copy, 0])
    for node in range(world.stock.shape[1]):
        world.node_events[USED, copy, node] = 0

    throughput = 0
    weighted = 0
    backlog = 0
    loss = 0
    events = world.edge_events
    keeps_lines = world.lines.shape[1] > 0
    for edge in range(len(ends)):
        waiting = world.queues[copy, edge]
        if starts_slot:
            events[AT_START, copy, edge] = waiting
        cost = 1
        if WITH_FEATURES:
            cost = model.edges[row, edge].holding_cost
        served = 0
        if matchings[copy, edge]:
            served = (waiting > 0) & is_ready(ends, world.stock[copy], world.quality[copy], edge)
            for place in range(ends.shape[1]):
                world.node_events[USED, copy, uint64(ends[edge, place])] = served
            success = model.edges[row, edge].swap_success
            if success < 1:
                served &= uniform(swap_key, swap_draws + edge) < success
            throughput += served
            weighted += cost * events[AT_START, copy, edge] * served
            waiting -= served
            if keeps_lines and served:
                take_oldest(model, world, row, copy, edge, waiting)

        draw = uniform(key, request_draws + edge)
        drawn = requests_at(model.batch_sizes, model.batch_tail, row, edge, draw) * ends_slot
        if ends_slot:
            drawn = played_requests(world.playback, copy, edge, world.clock[copy], drawn)
        events[SERVED, copy, edge] = served
        events[ARRIVED, copy, edge] = drawn
        if WITH_FEATURES:
            events[LOST, copy, edge] = 0
        if keeps_lines and ends_slot:
            waiting = end_slot(model, world, row, copy, edge, waiting, drawn)
        else:
            waiting += drawn
        world.queues[copy, edge] = waiting
        backlog += cost * waiting
        if WITH_FEATURES:
            loss += cost * events[LOST, copy, edge]

    world.rewards[LOSS, copy] = 0 - loss
    world.rewards[BACKLOG, copy] = 0 - backlog * ends_slot  # never -0.0
    world.rewards[OBJECTIVE, copy] = world.rewards[BACKLOG, copy]
    if WITH_FEATURES:  # noqa: SIM102
        if model.edges[row, 0].is_judged_by_loss:
            world.rewards[OBJECTIVE, copy] = world.rewards[LOSS, copy]
    world.rewards[WEIGHTED, copy] = weighted
    world.rewards[THROUGHPUT, copy] = throughput
    world.rewards[KEY, copy] = throughput  # a perfect pair gives one secret bit


@inlined
def _record_deliveries(model: Model, world: World, row: Any, copy: Any) -> None:
    """With ages: changes the fidelity that each edge delivered, and the reward in secret bits."""
    if not world.quality.shape[1]:
        return
    bits = 0.0
    for edge in range(len(model.ends)):
        quality = world.quality[copy, edge]
        served = world.edge_events[SERVED, copy, edge]
        quality.delivered = served * quality.fidelity
        if served:
            bits += secret_bits(
                model.ends[edge], model.edges[row, edge].members, world.offers[copy]
            )
    world.rewards[KEY, copy] = bits


@inlined
def _give_up_only(model: Model, world: World, row: Any, copy: Any) -> None:
    """After an earlier round: changes the stock and memories that were used, and clears events."""
    events = world.node_events
    for index in range(world.stock.shape[1]):
        used = events[USED, copy, index]
        for event in range(len(events)):
            events[event, copy, index] = used if event == USED else 0
        before = world.stock[copy, index]
        world.stock[copy, index] = before - used
        if world.ages.shape[2]:
            node = model.nodes[row, index]
            ages = world.ages[copy, index]
            purity = world.purity[copy, index]
            give_up(node, ages, purity, before, before - used)
            add_new(node, ages, purity, before - used, 0, before)


@inlined
def _renew_stocks(model: Model, world: World, row: Any, copy: Any) -> None:
    """Each node gives up, purifies, loses and gains. Changes its stock, memories and events."""
    events = world.node_events
    key = world.keys[copy]
    slot = world.clock[copy]
    node_count = world.stock.shape[1]
    node_draws = first_draw(len(model.ends), node_count, slot) + 2 * len(model.ends)
    for index in range(node_count):
        node = model.nodes[row, index]
        turn = (slot + 1) * node_count + index  # its position in the features' streams
        before = world.stock[copy, index]
        held = before - events[USED, copy, index]
        if WITH_FEATURES:
            ages = world.ages[copy, index]
            purity = world.purity[copy, index]
            if len(ages):
                give_up(node, ages, purity, before, held)
            if len(purity):
                spent = purify(node, ages, purity, held, uniform(key ^ _PURIFYING_STREAM, turn))
                events[PURIFIED, copy, index] = spent
                held -= spent

        draw = uniform(key, node_draws + 2 * index)
        at_most = model.few_losses[row, index, uint64(held if held < TABULATED else TABULATED)]
        lost: Any = np.int64(draw >= at_most[0]) + np.int64(draw >= at_most[1])
        if draw >= at_most[2]:
            lost = binomial_quantile(held, node.decoherence, draw)
        events[DECOHERED, copy, index] = lost
        kept = held - lost

        track = len(model.ends) + index
        rate = played_rate(world.playback, copy, track, slot, node.entanglement_rate)
        generated: Any = np.int64(uniform(key, node_draws + 2 * index + 1) < rate)
        if WITH_FEATURES:
            if len(ages):
                age_draws = turn * len(ages)
                kept = lose_and_age(node, ages, purity, held, lost, key ^ _AGE_STREAM, age_draws)
                events[EXPIRED, copy, index] = held - lost - kept
            if node.attempts:
                free = world.allotment[copy, index] - kept
                events[TRIMMED, copy, index] = max(-free, 0)
                kept += min(free, 0)
                generated = _on_free_memories(node, rate, free, generated, key, turn)
            if len(ages):
                add_new(node, ages, purity, kept, generated, before)
        overflowed = kept + generated > node.buffer_size
        events[GENERATED, copy, index] = generated
        events[OVERFLOWED, copy, index] = overflowed
        world.stock[copy, index] = kept + generated - overflowed


@inlined
def _on_free_memories(
    node: Any, rate: float, free: int, first_success: int, key: uint64, turn: int
) -> int:
    """How many entanglements a node gains if each attempt needs a free memory."""
    own_key = mixed(key ^ _ATTEMPT_STREAM, turn)
    further = further_successes(min(node.attempts, free), rate, own_key)
    return first_success * (free > 0) + further
