"""One slot of the switch (eq. 1-2 of the paper): service, decoherence, arrivals.

``advance`` is the only transition code. The env, the vector env and the evaluator all call it.
A slot owns two draws for each edge and two for each node, at fixed positions in the copy's
stream, so a seed fixes every arrival whatever is scheduled.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import limits
from .arrays import Flags, Floats, Ints
from .arrivals import distribution
from .jit import inlined, kernel
from .streams import WORLD, stream_key, uniform
from .switch import Switch

GENERATED, USED, DECOHERED, OVERFLOWED = range(4)  # rows of World.node_events
SERVED, ARRIVED = range(2)  # rows of World.edge_events
BACKLOG, THROUGHPUT, WEIGHTED = range(3)  # rows of World.rewards


class Model(NamedTuple):
    """A switch's parameters, in the form that kernels take."""

    ends: Ints
    buffer_size: Ints
    entanglement_rate: Floats
    decoherence: Floats
    batch_sizes: Ints  # 0, then the counts that can arrive
    batch_tail: Floats  # [e, k]: the probability of more than batch_sizes[k] requests
    swap_success: float


class World(NamedTuple):
    """The state of independent copies of a switch, and the events of their last slot."""

    stock: Ints  # (copies, nodes)
    queues: Ints  # (copies, edges)
    keys: NDArray[np.uint64]
    clock: Ints  # slots drawn from each copy's stream
    node_events: Ints  # (4, copies, nodes)
    edge_events: Ints  # (2, copies, edges)
    rewards: Floats  # (3, copies)


def build_model(switch: Switch, factor: float = 1.0) -> Model:
    """The model of the switch with ``factor`` times its requests."""
    sizes, chances = distribution(switch.arrivals, switch.request_rate * factor)
    tail = np.zeros((len(switch.edges), len(sizes) + 1))
    tail[:, :-1] = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1]
    return Model(
        switch.endpoints.copy(),
        switch.buffer_size.copy(),
        switch.entanglement_rate.copy(),
        switch.decoherence.copy(),
        np.append(0, sizes),
        tail,
        switch.swap_success,
    )


def empty_world(switch: Switch, copies: int) -> World:
    nodes, edges = len(switch.nodes), len(switch.edges)
    limits.check_limit("copies", copies, limits.COPIES)
    limits.check_limit(
        "nodes and edges in all copies", copies * (nodes + edges), limits.COPY_ENTRIES
    )
    return World(
        np.zeros((copies, nodes), np.int64),
        np.zeros((copies, edges), np.int64),
        np.zeros(copies, np.uint64),
        np.zeros(copies, np.int64),
        np.zeros((4, copies, nodes), np.int64),
        np.zeros((2, copies, edges), np.int64),
        np.zeros((3, copies)),
    )


def seed_world(world: World, seeds: Sequence[int | None]) -> None:
    """Restart each copy's stream from its seed."""
    world.keys[:] = [stream_key(seed, WORLD) for seed in seeds]
    world.clock[:] = 0


@inlined
def _first_draw(model: Model, slot: int) -> int:
    return slot * 2 * (len(model.ends) + len(model.buffer_size))


@inlined
def requests_at(model: Model, key: np.uint64, slot: int, edge: int) -> int:
    """The number of requests that reach ``edge`` at the end of ``slot``."""
    draw = uniform(key, _first_draw(model, slot) + edge)
    kind = int(draw < model.batch_tail[edge, 0])
    while draw < model.batch_tail[edge, kind]:
        kind += 1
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
    """Run one slot of one copy. ``matchings[copy]`` must be a matching."""
    stock, queues, keys, clock, node_events, edge_events, rewards = world
    nodes, edges = stock.shape[1], queues.shape[1]
    key, slot = keys[copy], clock[copy]
    swap_draws = _first_draw(model, slot) + edges
    node_draws = swap_draws + edges
    clock[copy] += 1

    for node in range(nodes):
        node_events[USED, copy, node] = 0
    backlog = throughput = weighted = 0
    for edge in range(edges):
        waiting, served = queues[copy, edge], 0
        if matchings[copy, edge]:
            u, v = model.ends[edge, 0], model.ends[edge, 1]
            if waiting > 0 and stock[copy, u] > 0 and stock[copy, v] > 0:
                node_events[USED, copy, u] = node_events[USED, copy, v] = 1
                served = int(uniform(key, swap_draws + edge) < model.swap_success)
        arrived = requests_at(model, key, slot, edge)
        queues[copy, edge] = waiting - served + arrived
        edge_events[SERVED, copy, edge] = served
        edge_events[ARRIVED, copy, edge] = arrived
        backlog += waiting - served + arrived
        throughput += served
        weighted += served * waiting
    rewards[BACKLOG, copy] = -backlog
    rewards[THROUGHPUT, copy] = throughput
    rewards[WEIGHTED, copy] = weighted

    for node in range(nodes):
        held = stock[copy, node] - node_events[USED, copy, node]
        draw, lost = uniform(key, node_draws + 2 * node), 0
        # Nothing is lost with probability at least 1 - held * decoherence.
        if draw >= 1.0 - held * model.decoherence[node]:
            lost = _binomial_quantile(held, model.decoherence[node], draw)
        generated = int(uniform(key, node_draws + 2 * node + 1) < model.entanglement_rate[node])
        overflowed = int(held - lost + generated > model.buffer_size[node])
        stock[copy, node] = held - lost + generated - overflowed
        node_events[GENERATED, copy, node] = generated
        node_events[DECOHERED, copy, node] = lost
        node_events[OVERFLOWED, copy, node] = overflowed


@kernel
def advance_all(model: Model, world: World, matchings: Flags) -> None:
    for copy in range(len(matchings)):
        advance(model, world, copy, matchings)
