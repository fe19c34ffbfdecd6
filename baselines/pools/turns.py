"""Turns with the whole pool, for an edge whose nodes cannot all purify at once.

Such an edge is ready only after a sequence of different allotments: one node purifies, keeps its
result in one memory, and leaves the others to the next. A lookahead with one allotment never sees
that, and would starve the edge. So the quickest sequence is worked out beforehand, by value
iteration on the edge's own nodes. An edge that has been seen to starve follows it whenever its
queue is the heaviest, until it is served.
"""

import math
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array, Bools, Flags, Floats, Ints, records
from qswitch_gym.support.compiling import in_python, inlined
from qswitch_gym.switch.derived import gains_of, members, priorities
from qswitch_gym.world.allotment import pool_of
from qswitch_gym.world.fidelity import fidelity_line
from qswitch_gym.world.model import SLACK
from qswitch_gym.world.state import State

from ..core.chain import LONGEST_PERIOD, Chain, chain_of, listed_allotments, stacked
from ..core.listed_states import Node
from ..core.reading import Reader, new_reader, read_state
from ..core.reduction import small_nodes

_NOBODY = -1
_MOST_ALLOTMENTS = 500
_MOST_STATES = 20_000
_BUSY = 0.2  # a step of the plan lasts until a node has gained about so many entanglements
_DISCOUNT = 0.98  # for each such step
_MOST_SWEEPS = 300
_PATIENCE = 20  # times its plan's length without service, after which an edge is starving;
_LONG_QUEUE = 100  # so is one with this many requests
_EDGE = records(
    [
        ("edge", "i8"),
        ("priority", "f8"),
        ("patience", "f8"),  # in steps of the env
        ("unserved", "i8"),  # steps for which it has waited
        ("has_starved", "?"),
    ],
    align=True,
)


class Turns(NamedTuple):
    edges: Array  # records of _EDGE
    plans: Ints  # [row, joint state of its members, member]: that member's memories
    strides: Ints  # [row, member]
    reader: Reader
    priority: Floats  # of all edges
    holder: Ints  # the row whose turn it is
    reserved: Bools  # its nodes


def new_turns(switch: Switch) -> Turns:
    """With a row for each edge that may need turns. Without a pool there is none."""
    cramped = _cramped_edges(switch)
    nodes = small_nodes(switch) if cramped else []
    found = {edge: _plan(switch, edge, nodes) for edge in cramped}
    plans = {edge: plan for edge, plan in found.items() if plan}
    edges = np.zeros(len(plans), _EDGE)
    edges["edge"] = list(plans)
    edges["priority"] = priorities(switch)[list(plans)]
    edges["patience"] = [_PATIENCE * plan.slots * switch.swap_rounds for plan in plans.values()]
    return Turns(
        edges=edges,
        plans=stacked([np.zeros((0, 0), np.int64), *(p.memories for p in plans.values())])[1:],
        strides=stacked([np.zeros(0, np.int64), *(p.strides for p in plans.values())])[1:],
        reader=new_reader(nodes or [Node(0.0, 0.0, 0)]),
        priority=priorities(switch),
        holder=np.full(1, _NOBODY),
        reserved=np.zeros(len(switch.nodes), np.bool_),
    )


def clear_turns(turns: Turns) -> None:
    """Forget who has starved, and whose turn it is."""
    turns.edges["unserved"] = 0
    turns.edges["has_starved"] = False
    turns.holder[0] = _NOBODY
    turns.reserved[:] = False


def _cramped_edges(switch: Switch) -> list[int]:
    """Those that need the whole pool to purify, or more."""
    if not switch.shared_memories:
        return []
    pool = pool_of(switch)
    needs = np.array([pool.least[group].sum() for group in members(switch)])
    is_cramped = (pool.needs_purifying > 0) & (pool.urgency > 0) & (needs >= pool.size)
    cramped: list[int] = np.flatnonzero(is_cramped).tolist()
    return cramped


class _Plan(NamedTuple):
    memories: Ints
    strides: Ints
    slots: float  # about how long it takes from empty


def _plan(switch: Switch, edge: int, all_nodes: list[Node]) -> _Plan | None:
    """None if the edge has too many states, or can never be ready."""
    group = members(switch)[edge]
    nodes = [all_nodes[node] for node in group]
    chains = list(map(chain_of, nodes))
    shape = [len(chain.after) for chain in chains]
    allotments = listed_allotments(nodes, switch.shared_memories or 0, _MOST_ALLOTMENTS, False)
    if allotments is None or math.prod(shape) > _MOST_STATES:
        return None
    period = int(np.clip(_BUSY / gains_of(switch)[group].max(), 1, LONGEST_PERIOD))
    matrices = [np.linalg.matrix_power(chain.matrices, period) for chain in chains]

    ready = _ready_states(chains, switch.min_fidelity[edge])
    values = ready.astype(float)  # the discount that is left by the time that the edge is ready
    for _ in range(_MOST_SWEEPS):
        options = _after_each(allotments, matrices, values)
        before = values
        values = np.where(ready, 1.0, _DISCOUNT * options.max(axis=0))
        if values.flat[0] and (values - before).max() < 1e-3 * values.flat[0]:
            break
    if not values.flat[0]:
        return None
    return _Plan(
        memories=allotments[options.argmax(axis=0).ravel()],
        strides=np.array([math.prod(shape[place + 1 :]) for place in range(len(shape))]),
        slots=period * math.log(values.flat[0]) / math.log(_DISCOUNT),
    )


def _ready_states(chains: list[Chain], threshold: float) -> Bools:
    offers = np.array(np.meshgrid(*(chain.werner for chain in chains), indexing="ij"))
    stocks = np.array(np.meshgrid(*(chain.stock for chain in chains), indexing="ij"))
    floor, slope = in_python(fidelity_line)(np.arange(len(chains)), len(chains), offers, 0)
    ready: Bools = (stocks > 0).all(axis=0) & (floor + slope * offers[0] >= threshold - SLACK)
    return ready


def _after_each(allotments: Ints, matrices: list[Floats], values: Floats) -> Floats:
    """[allotment, each member's state]: the mean of ``values`` a step later."""
    means = np.broadcast_to(values, (len(allotments), *values.shape))
    for place, own in enumerate(matrices):
        moved = np.moveaxis(means, place + 1, 1)
        product = own[allotments[:, place]] @ moved.reshape(*moved.shape[:2], -1)
        means = np.moveaxis(product.reshape(moved.shape), 1, place + 1)
    return means


@inlined
def is_kept_out(turns: Turns, ends: Ints, edge: int) -> bool:
    """Whether the edge would take an entanglement from the one whose turn it is."""
    if turns.holder[0] == _NOBODY or turns.edges[turns.holder[0]].edge == edge:
        return False
    is_out = False
    for node in ends[edge]:
        is_out |= turns.reserved[node]
    return is_out


@inlined
def pass_turn(turns: Turns, ends: Ints, state: State, matching: Flags) -> bool:
    """Note this step's service, and give the turn to whoever is due. Returns whether anyone is."""
    heaviest = 0.0
    for edge in range(len(matching) if len(turns.edges) else 0):
        heaviest = max(heaviest, state.queues[edge] * turns.priority[edge])
    for row, own in enumerate(turns.edges):
        waiting = state.queues[own.edge]
        is_waiting = waiting > 0 and not matching[own.edge]
        own.unserved = own.unserved + 1 if is_waiting else 0
        own.has_starved |= own.unserved > own.patience or waiting > _LONG_QUEUE
        if turns.holder[0] == row and not (is_waiting and own.unserved < 2 * own.patience):
            own.unserved = 0
            turns.holder[0] = _NOBODY
            turns.reserved[:] = False
        is_due = own.has_starved and own.unserved and waiting * own.priority >= heaviest
        if is_due and turns.holder[0] == _NOBODY:
            own.unserved = 0
            turns.holder[0] = row
            for node in ends[own.edge]:
                turns.reserved[node] = True
    return bool(turns.holder[0] != _NOBODY)


@inlined
def allot_for_turn(turns: Turns, ends: Ints, sizes: Ints, state: State, allotment: Ints) -> None:
    """Fill ``allotment`` by the plan of the edge whose turn it is."""
    row = turns.holder[0]
    edge = turns.edges[row].edge
    joint = 0
    for place in range(sizes[edge]):
        joint += turns.strides[row, place] * read_state(turns.reader, state, ends[edge, place])
    allotment[:] = 0
    for place in range(sizes[edge]):
        allotment[ends[edge, place]] = turns.plans[row, joint, place]
