"""The kernels that step copies with different graphs.

Each copy has a *seat*: the model and the world that it would have in an env of its own, so it plays
just as it would there. After a step, what an env gives out is written into padded arrays.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ...matching.heaviest import Matcher, new_matcher, search_matching
from ...matching.rules import rules_of
from ...support.arrays import Bools, Flags, Floats, Ints, Observation
from ...support.compiling import inlined, kernel
from ...support.shelves import put_on, taken_from
from ...switch.description import Switch
from ...world.allotment import Pool, deal_by_scores, pool_of
from ...world.fidelity import best_fidelities
from ...world.model import Model, build_model
from ...world.state import World, empty_world, round_of, state_of
from ...world.transition import advance
from ..actions import weigh_scores
from ..features import Singles
from ..graph_observation import edge_rows, fill_graphs, node_rows
from ..traffic_observation import fill_traffic, traffic_rows


class Seat(NamedTuple):
    model: Model
    world: World  # of this one copy
    matcher: Matcher
    pool: Pool
    matchings: Flags
    best: Floats  # the best fidelity of each edge
    squares: Floats  # work space for each node


class Shown(NamedTuple):
    """The padded arrays, with a row for each copy."""

    world: World  # only its stock, queues, events, rewards, rounds and delivered fidelities
    nodes: Singles
    edges: Singles
    traffic: Singles


def new_seat(switch: Switch) -> Seat:
    """An empty copy, whose stream has yet to be seeded."""
    return Seat(
        model=model_of(switch),
        world=empty_world(switch, 1),
        matcher=new_matcher(rules_of(switch)),
        pool=pool_of(switch),
        matchings=np.zeros((1, len(switch.edges)), np.int8),
        best=best_fidelities(switch)[None],
        squares=np.zeros(len(switch.nodes)),
    )


@functools.lru_cache(maxsize=4_096)
def model_of(switch: Switch) -> Model:
    """No kernel changes a model, so episodes share it."""
    return build_model([switch])


@functools.lru_cache(maxsize=4_096)
def fixed_rows(switch: Switch) -> Observation:
    """The columns of the universal observation that never change."""
    return {
        "nodes": node_rows(switch),
        "edges": edge_rows(switch),
        "traffic": traffic_rows(switch),
        "incidence": switch.incidence,
    }


@kernel
def take_seat(shelf: Any, seat: Seat, shown: Shown, copy: int) -> None:
    """Put the seat on the shelf, and show its state in the copy's rows."""
    put_on(shelf[copy], seat)
    _show(seat, shown, copy)


@kernel
def match_all(shelf: Any, like: Seat, scores: Floats, resting: Bools, upcoming: Ints) -> bool:
    """Fill the seats' matchings from the copy ``upcoming`` on. False if that one needs a solver."""
    for copy in range(upcoming[0], len(scores)):
        seat = taken_from(shelf[copy], like)
        world = seat.world
        weigh_scores(seat.matcher, world.stock[0], world.queues[0], world.quality[0], scores[copy])
        if not (resting[copy] or search_matching(seat.matcher, seat.matchings[0])):
            upcoming[0] = copy
            return False
    return True


@kernel
def advance_seats(shelf: Any, like: Seat, scores: Floats, resting: Bools, shown: Shown) -> None:
    """Deal out the pool of each copy that is not resting, run its step, and show the outcome."""
    first_node = shown.edges.shape[1]
    for copy in range(len(scores)):
        if resting[copy]:
            continue
        seat = taken_from(shelf[copy], like)
        if seat.pool.size:
            for node in range(len(seat.pool.scores)):
                seat.pool.scores[node] = scores[copy, first_node + node]
                seat.world.allotment[0, node] = 0
            deal_by_scores(seat.pool, seat.world.allotment[0])
        advance(seat.model, seat.world, seat.matchings, 0)
        _show(seat, shown, copy)


@inlined
def _show(seat: Seat, shown: Shown, copy: int) -> None:
    """Write a seat's state, events and observation into the copy's rows of ``shown``."""
    own = seat.world
    padded = shown.world
    for node in range(own.stock.shape[1]):
        padded.stock[copy, node] = own.stock[0, node]
        for event in range(len(own.node_events)):
            padded.node_events[event, copy, node] = own.node_events[event, 0, node]
    for edge in range(own.queues.shape[1]):
        padded.queues[copy, edge] = own.queues[0, edge]
        for event in range(len(own.edge_events)):
            padded.edge_events[event, copy, edge] = own.edge_events[event, 0, edge]
    for edge in range(own.quality.shape[1]):
        padded.quality[copy, edge].delivered = own.quality[0, edge].delivered
    for kind in range(len(own.rewards)):
        padded.rewards[kind, copy] = own.rewards[kind, 0]
    padded.swap_round[copy, 0] = round_of(state_of(own, 0))

    nodes = shown.nodes[copy : copy + 1]
    fill_graphs(seat.model, own, seat.best, seat.squares, nodes, shown.edges[copy : copy + 1])
    if own.lines.size:
        fill_traffic(seat.model, own, shown.traffic[copy : copy + 1])
