"""A state as a flat vector of floats for a network. Stored agents depend on the order.

``L/B`` and ``L>0`` for each node; ``log1p(R)/2``, ``R/(1+ΣR)`` and ``R>0`` for each edge. With
ages there follow how fresh each of a node's four youngest is, and for each edge its fidelity
and whether that is enough. A switch that purifies has the Werner parameter and the rounds of those
four as well, before the edges' fidelities. With a deadline, each edge's wait over its deadline
follows. With ``swap_rounds``, the last is ``r/(1+r)`` for the round ``r`` that comes next.
"""

import math

import numpy as np
from gymnasium import spaces
from numpy import uint64
from numpy.typing import NDArray

from ..support.arrays import Array
from ..support.compiling import inlined, kernel
from ..switch.description import Switch, purifies
from ..switch.traffic import has_deadlines
from ..world.model import NEVER, Model, row_of
from ..world.state import State, World, state_of

Singles = NDArray[np.float32]

_MEMORIES = 4  # that are shown of each node
_LONGEST_LIFE = 100.0  # in slots: ages are measured against a node's life, or this
USEFUL_DECAY = 0.2  # an entanglement's life ends when about this share has decayed
_SATURATION_PER_EDGE = 30.0
_HALF_LOGS = np.array([math.log1p(count) / 2 for count in range(256)], np.float32)


def feature_count(switch: Switch) -> int:
    """The length of the vector."""
    nodes = len(switch.nodes)
    edges = len(switch.edges)
    memories = nodes * min(_MEMORIES, int(switch.buffer_size.max()))
    count = 2 * nodes + 3 * edges
    if switch.has_ages:
        count += memories + 2 * edges
    if purifies(switch):
        count += 2 * memories
    if has_deadlines(switch):
        count += edges
    return count + (switch.swap_rounds > 1)


def usual_saturation(switch: Switch) -> float:
    """The backlog above which ``observation="flat"`` shows only the queues' proportions."""
    return _SATURATION_PER_EDGE * len(switch.edges)


def flat_space(switch: Switch) -> spaces.Box:
    """The space of one copy's observation."""
    top = np.float32(np.log1p(usual_saturation(switch)) / 2 + 1e-3)
    return spaces.Box(np.float32(0), top, (feature_count(switch),), np.float32)


@inlined
def fill_features(
    nodes: Array, edges: Array, state: State, saturation: float, out: Singles
) -> None:
    """Fill ``out``. A backlog above ``saturation`` is scaled down, so only its proportions show."""
    node_count = len(state.stock)
    edge_count = len(state.queues)
    for node in range(node_count):
        out[node] = state.stock[node] / nodes[node].buffer_size
        out[uint64(node_count + node)] = state.stock[node] > 0

    backlog = 0
    for edge in range(edge_count):
        backlog += state.queues[edge]
    shrink = saturation / backlog if backlog > saturation else 1.0
    for edge in range(edge_count):
        waiting = state.queues[edge] * shrink
        place = 2 * node_count + edge
        if shrink == 1 and state.queues[edge] < len(_HALF_LOGS):
            out[uint64(place)] = _HALF_LOGS[uint64(state.queues[edge])]
        else:
            out[uint64(place)] = math.log1p(waiting) / 2
        out[uint64(place + edge_count)] = waiting / (1.0 + backlog * shrink)
        out[uint64(place + 2 * edge_count)] = waiting > 0
    _fill_qualities(nodes, state, out, 2 * node_count + 3 * edge_count)
    first_wait = len(out) - len(state.swap_round) - len(state.waits)
    for edge, wait in enumerate(state.waits):
        out[first_wait + edge] = share_of(wait, edges[edge].deadline)
    for swap_round in state.swap_round:
        out[len(out) - 1] = swap_round / (1 + swap_round)


@inlined
def _fill_qualities(nodes: Array, state: State, out: Singles, place: int) -> None:
    """Fill ``out`` from ``place`` on. Without ages, every loop here is empty."""
    for node in range(len(state.offers)):
        until_decayed = USEFUL_DECAY / (1 - nodes[node].retention)
        life = min(nodes[node].cutoff + 1.0, until_decayed, _LONGEST_LIFE)
        for age in state.ages[node, :_MEMORIES]:
            out[place] = life / (life + 2 * age) if age >= 0 else 0.0
            place += 1
    for node in range(len(state.stock) if state.purity.size else 0):
        for stored in state.purity[node, :_MEMORIES]:
            out[place] = stored.werner
            out[place + 1] = (stored.rounds + 1) / (nodes[node].purify_rounds + 1)
            place += 2
    for edge in range(len(state.quality)):
        out[place + edge] = state.quality[edge].fidelity
        out[place + len(state.quality) + edge] = state.quality[edge].enough


@inlined
def share_of(value: int, limit: int) -> float:
    """How much of a deadline or a limit is used up; 0 if there is none."""
    return value / limit if limit < NEVER else 0.0


@kernel
def fill_all_features(model: Model, world: World, saturation: float, out: Singles) -> None:
    """Fill a row of ``out`` for each copy."""
    for copy in range(len(out)):
        row = row_of(model, copy)
        state = state_of(world, copy)
        fill_features(model.nodes[row], model.edges[row], state, saturation, out[copy])
