"""One slot of the switch (eq. 1-2 of the paper): service, decoherence, arrivals.

``advance`` is the only transition code. The env, the vector env and the evaluator all call it.
A slot owns two draws for each edge and two for each node, at fixed positions in the copy's
stream, so a seed fixes every arrival whatever is scheduled. Ages follow the counts, in ``aging``.
"""

import math

import numpy as np

from .aging import age_slot
from .arrays import Bools, Flags
from .jit import inlined, kernel
from .model import (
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
from .serving import is_ready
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
def advance(model: Model, world: World, copy: int, matchings: Flags) -> None:
    """Run one slot of one copy. ``matchings[copy]`` must be a legal schedule."""
    stock, queues, keys, clock, node_events, edge_events, rewards, ages, _, quality = world
    nodes, edges = stock.shape[1], queues.shape[1]
    key, slot, row = keys[copy], clock[copy], row_of(model, copy)
    swap_draws = _first_draw(model, slot) + edges
    node_draws = swap_draws + edges
    clock[copy] += 1

    for node in range(nodes):
        node_events[USED, copy, node] = 0
    backlog = throughput = weighted = 0
    for edge in range(edges):
        waiting, served = queues[copy, edge], 0
        if (
            matchings[copy, edge]
            and waiting
            and is_ready(model.ends, stock[copy], quality[copy], edge)
        ):
            for place in range(model.ends.shape[1]):
                node_events[USED, copy, np.uint64(model.ends[edge, place])] = 1
            served = int(uniform(key, swap_draws + edge) < model.edges[row, edge].swap_success)
        arrived = requests_at(model, row, key, slot, edge)
        queues[copy, edge] = waiting - served + arrived
        edge_events[SERVED, copy, edge] = served
        edge_events[ARRIVED, copy, edge] = arrived
        backlog += waiting - served + arrived
        throughput += served
        weighted += served * waiting
    rewards[BACKLOG, copy] = -backlog
    rewards[THROUGHPUT, copy] = rewards[KEY, copy] = throughput
    rewards[WEIGHTED, copy] = weighted

    for index in range(nodes):
        node, held = model.nodes[row, index], stock[copy, index] - node_events[USED, copy, index]
        draw, lost = uniform(key, node_draws + 2 * index), 0
        # Nothing is lost with probability at least 1 - held * decoherence.
        if draw >= 1.0 - held * node.decoherence:
            lost = _binomial_quantile(held, node.decoherence, draw)
        generated = int(uniform(key, node_draws + 2 * index + 1) < node.entanglement_rate)
        overflowed = int(held - lost + generated > node.buffer_size)
        stock[copy, index] = held - lost + generated - overflowed
        node_events[GENERATED, copy, index] = generated
        node_events[DECOHERED, copy, index] = lost
        node_events[OVERFLOWED, copy, index] = overflowed
    if ages.shape[2]:
        age_slot(model, world, copy)


@kernel
def advance_all(model: Model, world: World, matchings: Flags, resting: Bools) -> None:
    for copy in range(len(matchings)):
        if not resting[copy]:
            advance(model, world, copy, matchings)
