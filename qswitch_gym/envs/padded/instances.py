"""The kernels that step copies with different graphs.

Each copy has an *instance*: the model and the world that it would have in an env of its own. So it
plays just as it would there. After a step, what an env gives out is written into padded arrays.
"""

from typing import Any, NamedTuple

import numpy as np

from ...matching.heaviest import Matcher, new_matcher, search_matching
from ...matching.rules import rules_of
from ...support.arrays import Bools, Flags, Floats, Ints
from ...support.compiling import inlined, kernel
from ...support.tuple_lists import get_item
from ...switch.description import Switch
from ...world.allotment import Pool, pool_of, take_scores
from ...world.fidelity import best_fidelities
from ...world.lines import start_lines_of
from ...world.model import Model, build_model
from ...world.state import World, empty_world, round_of, state_of
from ...world.transition import advance
from ..actions import weigh_scores
from ..features import Singles
from ..graph_observation import fill_graphs
from ..traffic_observation import fill_traffic


class Instance(NamedTuple):
    model: Model
    world: World  # of this one copy
    matcher: Matcher
    pool: Pool
    matchings: Flags  # (1, edges)
    best: Floats  # (1, edges): the best fidelity of each
    squares: Floats  # (nodes,): work space


class Shown(NamedTuple):
    """The padded arrays, with a row for each copy."""

    world: World  # only its stock, queues, events, rewards, rounds and delivered fidelities
    nodes: Singles  # (copies, nodes, features)
    edges: Singles  # (copies, edges, features)
    traffic: Singles  # (copies, edges, features)


class Packs(NamedTuple):
    """What the kernels take. Packed values are quick to pass, however many arrays they have."""

    instances: Any  # a tuple list, with a row for each copy
    instance_type: Any
    shown: Any  # a tuple list, with one row
    shown_type: Any


def new_instance(switch: Switch) -> Instance:
    """An empty copy, whose stream has yet to be seeded."""
    return Instance(
        model=build_model([switch]),
        world=empty_world(switch, 1),
        matcher=new_matcher(rules_of(switch)),
        pool=pool_of(switch),
        matchings=np.zeros((1, len(switch.edges)), np.int8),
        best=best_fidelities(switch)[None],
        squares=np.zeros(len(switch.nodes)),
    )


@kernel
def show_anew(packs: Packs, copy: int, starts_lines: bool) -> None:
    """Fill the copy's rows of ``Shown`` from its new instance, whose lines it may start first."""
    instance = get_item(packs.instances[copy], packs.instance_type)
    shown = get_item(packs.shown[0], packs.shown_type)
    if starts_lines and instance.world.lines.size:
        start_lines_of(instance.model, instance.world, 0)
    padded = shown.world
    padded.stock[copy] = 0
    padded.queues[copy] = 0
    padded.node_events[:, copy] = 0
    padded.edge_events[:, copy] = 0
    for edge in range(padded.quality.shape[1]):
        padded.quality[copy, edge].delivered = 0.0
    _show(instance, shown, copy)


@kernel
def match_all(packs: Packs, scores: Floats, resting: Bools, upcoming: Ints) -> bool:
    """Fill the matchings from the copy ``upcoming`` on. False if that one needs a solver."""
    for copy in range(upcoming[0], len(scores)):
        instance = get_item(packs.instances[copy], packs.instance_type)
        world = instance.world
        weigh_scores(
            instance.matcher, world.stock[0], world.queues[0], world.quality[0], scores[copy]
        )
        if not (resting[copy] or search_matching(instance.matcher, instance.matchings[0])):
            upcoming[0] = copy
            return False
    return True


@kernel
def advance_instances(packs: Packs, scores: Floats, resting: Bools) -> None:
    """Deal out the pool of each copy that is not resting, run its step, and show the outcome."""
    shown = get_item(packs.shown[0], packs.shown_type)
    first_node = shown.edges.shape[1]
    for copy in range(len(scores)):
        if resting[copy]:
            continue
        instance = get_item(packs.instances[copy], packs.instance_type)
        if instance.pool.size:
            for node in range(len(instance.pool.scores)):
                instance.pool.scores[node] = scores[copy, first_node + node]
                instance.world.allotment[0, node] = 0
            take_scores(instance.pool, instance.world.allotment[0])
        advance(instance.model, instance.world, instance.matchings, 0)
        _show(instance, shown, copy)


@inlined
def _show(instance: Instance, shown: Shown, copy: int) -> None:
    """Write an instance's state, events and observation into the copy's rows of ``shown``."""
    own = instance.world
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
    fill_graphs(
        instance.model, own, instance.best, instance.squares, nodes, shown.edges[copy : copy + 1]
    )
    if own.lines.size:
        fill_traffic(instance.model, own, shown.traffic[copy : copy + 1])
