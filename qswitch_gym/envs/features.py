"""A state as a flat vector of floats for a network. Stored agents depend on the order.

``L/B`` and ``L>0`` for each node; ``log1p(R)/2``, ``R/(1+ΣR)`` and ``R>0`` for each edge. With
ages there follow how fresh each of a node's four youngest is, and for each edge its fidelity
and whether that is enough. A switch that purifies has the Werner parameter and the rounds of those
four as well, before the edges' fidelities.
"""

import math

import numpy as np
from gymnasium import spaces
from numpy import uint64
from numpy.typing import NDArray

from ..support.arrays import Array
from ..support.compiling import inlined, kernel
from ..switch.description import Switch, purifies
from ..world.state import Model, State, World, row_of, state_of

Singles = NDArray[np.float32]

_MEMORIES = 4
_LONGEST_LIFE = 100.0  # in slots: ages are measured against a node's life, or this
_HALF_LOGS = np.array([math.log1p(count) / 2 for count in range(256)], np.float32)


def feature_count(switch: Switch) -> int:
    nodes, edges = len(switch.nodes), len(switch.edges)
    memories = min(_MEMORIES, int(switch.buffer_size.max()))
    return (
        2 * nodes
        + 3 * edges
        + switch.has_ages * (memories * nodes * (1 + 2 * purifies(switch)) + 2 * edges)
    )


def usual_saturation(switch: Switch) -> float:
    return 30.0 * len(switch.edges)


def flat_space(switch: Switch) -> spaces.Box:
    top = np.float32(np.log1p(usual_saturation(switch)) / 2 + 1e-3)
    return spaces.Box(np.float32(0), top, (feature_count(switch),), np.float32)


@inlined
def fill_features(nodes: Array, state: State, saturation: float, out: Singles) -> None:
    """A backlog above ``saturation`` is scaled down to it, so only its proportions show."""
    stock, queues = state.stock, state.queues
    count, edges = len(stock), len(queues)
    for node in range(count):
        out[node] = stock[node] / nodes[node].buffer_size
        out[uint64(count + node)] = stock[node] > 0
    backlog = 0
    for edge in range(edges):
        backlog += queues[edge]
    shrink = saturation / backlog if backlog > saturation else 1.0
    for edge in range(edges):
        waiting, place = queues[edge] * shrink, 2 * count + edge
        if shrink == 1 and queues[edge] < len(_HALF_LOGS):
            out[uint64(place)] = _HALF_LOGS[uint64(queues[edge])]
        else:
            out[uint64(place)] = math.log1p(waiting) / 2
        out[uint64(place + edges)] = waiting / (1.0 + backlog * shrink)
        out[uint64(place + 2 * edges)] = waiting > 0
    place = 2 * count + 3 * edges
    for node in range(len(state.offers)):
        life = min(nodes[node].cutoff + 1.0, 0.2 / (1 - nodes[node].retention), _LONGEST_LIFE)
        for age in state.ages[node, :_MEMORIES]:
            out[place] = life / (life + 2 * age) if age >= 0 else 0.0
            place += 1
    for node in range(count if state.purity.size else 0):
        for own in state.purity[node, :_MEMORIES]:
            out[place], out[place + 1] = (
                own.werner,
                (own.rounds + 1) / (nodes[node].purify_rounds + 1),
            )
            place += 2
    for edge in range(len(state.quality)):
        out[place + edge] = state.quality[edge].fidelity
        out[place + edges + edge] = state.quality[edge].enough


@kernel
def fill_all_features(model: Model, world: World, saturation: float, out: Singles) -> None:
    for copy in range(len(out)):
        fill_features(
            model.nodes[row_of(model, copy)], state_of(world, copy), saturation, out[copy]
        )
