"""The ages of a node's entanglements through one slot."""

import numpy as np

from ..support.compiling import inlined, kernel
from .fidelity import appraise, secret_bits
from .state import (
    DECOHERED,
    EXPIRED,
    GENERATED,
    KEY,
    OVERFLOWED,
    SERVED,
    USED,
    Model,
    World,
    row_of,
)
from .streams import uniform

_OWN_STREAM = np.uint64(0xD1B54A32D192ED03)  # so that ages shift none of the other draws


@kernel
def age_slot(model: Model, world: World, copy: int) -> None:
    """Finish a slot whose counts are drawn: which were lost, which expire, what is pushed out."""
    row, bits = row_of(model, copy), 0.0
    for edge in range(len(model.ends)):
        quality, served = world.quality[copy, edge], world.edge_events[SERVED, copy, edge]
        quality.delivered = served * quality.fidelity
        if served:
            bits += secret_bits(model.ends[edge], model.edges[row, edge].size, world.offers[copy])
    world.rewards[KEY, copy] = bits
    for node in range(world.ages.shape[1]):
        _age_node(model, world, copy, node)
    appraise(model, world, copy)


@inlined
def _age_node(model: Model, world: World, copy: int, index: int) -> None:
    node, ages = model.nodes[row_of(model, copy), index], world.ages[copy, index]
    events = world.node_events[:, copy, index]
    lost, generated = events[DECOHERED], events[GENERATED]
    held = world.stock[copy, index] + lost - generated + events[OVERFLOWED]  # after service
    first = 0 if node.picks_oldest else events[USED]
    draws = (world.clock[copy] * world.ages.shape[1] + index) * len(ages)
    kept = expired = 0
    for place in range(held):
        # Every set of `lost` among those held is equally likely.
        if lost and uniform(world.keys[copy] ^ _OWN_STREAM, draws + place) * (held - place) < lost:
            lost -= 1
        elif ages[first + place] >= node.cutoff:
            expired += 1
        else:
            ages[kept] = ages[first + place] + 1
            kept += 1
    overflowed = int(kept + generated > node.buffer_size)
    kept += generated - overflowed
    if generated:
        for place in range(kept - 1, 0, -1):
            ages[place] = ages[place - 1]
        ages[0] = 0
    for place in range(kept, min(held + 1, len(ages))):
        ages[place] = -1
    world.stock[copy, index], events[EXPIRED], events[OVERFLOWED] = kept, expired, overflowed
