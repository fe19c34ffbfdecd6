"""One slot of the switch (eq. 1-2 of the paper): service, decoherence, arrivals.

This is the only transition code: the envs call ``advance_all``, and the evaluator ``advance``.
A slot owns two draws for each edge and two for each node, at fixed positions in the copy's
stream, so a seed fixes every arrival whatever is scheduled. Ages follow the counts, in ``aging``.
"""

import math

import numpy as np

from ..support.arrays import Bools, Flags
from ..support.compiling import inlined, kernel
from .ageing import age_slot
from .serving import is_ready
from .state import (
    ARRIVED,
    BACKLOG,
    DECOHERED,
    GENERATED,
    KEY,
    OVERFLOWED,
    SERVED,
    THROUGHPUT,
    USED,
    WEIGHTED,
    Model,
    World,
    row_of,
)
from .streams import uniform


@inlined
def _first_draw(model: Model, slot: int) -> int:
    first: int = slot * 2 * (len(model.ends) + model.nodes.shape[1])
    return first


@inlined
def requests_at(model: Model, row: int, key: np.uint64, slot: int, edge: int) -> int:
    """The number of requests that reach ``edge`` at the end of ``slot``."""
    draw = uniform(key, _first_draw(model, slot) + edge)
    kind = np.uint64(draw < model.batch_tail[row, edge, 0])
    while draw < model.batch_tail[row, edge, kind]:
        kind += np.uint64(1)
    count: int = model.batch_sizes[kind]
    return count


@kernel
def _binomial_quantile(trials: int, chance: float, draw: float) -> int:
    if chance == 1.0:
        return trials
    odds = chance / (1.0 - chance)
    mass = (1.0 - chance) ** trials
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
def _advance_counts(model: Model, world: World, copy: int, matchings: Flags) -> None:
    stock, queues, row = world.stock[copy], world.queues[copy], row_of(model, copy)
    served, arrived = world.edge_events[SERVED, copy], world.edge_events[ARRIVED, copy]
    used, key, slot = world.node_events[USED, copy], world.keys[copy], world.clock[copy]
    swap_draws = _first_draw(model, slot) + len(queues)
    world.clock[copy] += 1

    for index in range(len(used)):
        used[index] = 0
    throughput = weighted = backlog = 0
    for edge, chosen in enumerate(matchings[copy]):
        served[edge] = 0
        if chosen and queues[edge] and is_ready(model.ends, stock, world.quality[copy], edge):
            for place in range(model.ends.shape[1]):
                used[np.uint64(model.ends[edge, place])] = 1
            success = model.edges[row, edge].swap_success
            if success == 1 or uniform(key, swap_draws + edge) < success:
                throughput += 1
                weighted += queues[edge]
                served[edge] = 1
                queues[edge] -= 1
    for edge in range(len(queues)):
        arrived[edge] = count = requests_at(model, row, key, slot, edge)
        queues[edge] += count
        backlog += queues[edge]
    world.rewards[BACKLOG, copy] = -backlog
    world.rewards[THROUGHPUT, copy] = world.rewards[KEY, copy] = throughput
    world.rewards[WEIGHTED, copy] = weighted

    events, node_draws, nodes = world.node_events, swap_draws + len(queues), model.nodes[row]
    for index in range(len(stock)):
        node, held = nodes[index], stock[index] - used[index]
        draw, lost = uniform(key, node_draws + 2 * index), 0
        # Nothing is lost with probability at least 1 - held * decoherence.
        if draw >= 1.0 - held * node.decoherence:
            lost = _binomial_quantile(held, node.decoherence, draw)
        generated = int(uniform(key, node_draws + 2 * index + 1) < node.entanglement_rate)
        overflowed = int(held - lost + generated > node.buffer_size)
        stock[index] = held - lost + generated - overflowed
        events[GENERATED, copy, index] = generated
        events[DECOHERED, copy, index] = lost
        events[OVERFLOWED, copy, index] = overflowed


@inlined
def advance(model: Model, world: World, copy: int, matchings: Flags) -> None:
    """Run one slot of one copy. ``matchings[copy]`` must be a legal schedule."""
    _advance_counts(model, world, copy, matchings)
    if world.ages.shape[2]:
        age_slot(model, world, copy)


@kernel
def advance_all(model: Model, world: World, matchings: Flags, resting: Bools) -> None:
    for copy in range(len(matchings)):
        if not resting[copy]:
            _advance_counts(model, world, copy, matchings)
    # In a loop of its own, since the call's many arguments would crowd the registers above.
    for copy in range(len(matchings) if world.ages.shape[2] else 0):
        if not resting[copy]:
            age_slot(model, world, copy)
