"""One step of training for every copy: the agent decides, and the critic judges some variations.

A *trial* changes one thing. It serves an edge that the agent left out or leaves out one that it
served, or it moves one memory. Its *gain* says how much better it is to have that edge or that bid
win. Its *rival* is the edge or the bid that it must beat for that. An edge without one must beat 0.
"""

from typing import Any, NamedTuple

import numpy as np

from qswitch_gym.envs.features import Singles
from qswitch_gym.support.arrays import Array, Flags, Ints, records
from qswitch_gym.support.compiling import inlined, kernel

from ...learned.generalist.deciding import Choice, Desk, allots, complete, decide
from ...learned.generalist.graphs import Graphs
from ...learned.generalist.inputs import EDGE_INPUTS, NODE_INPUTS, SERVICE_INPUTS
from ...learned.generalist.network import Network
from ...learned.generalist.standing import Seen, read_standing
from .afterstates import Critic, appraise

_BID_TRIAL = records(
    [
        ("level", "i8"),
        ("rival", "i8"),  # how many nodes further on it is
        ("rival_level", "i8"),
        ("lowered", "f4"),  # beside the rival's bid
        ("gain", "f4"),
    ]
)


class Actor(NamedTuple):
    network: Network
    desk: Desk
    own: Choice
    varied: Choice
    order: Ints  # of the edges, in a trial


class Luck(NamedTuple):
    """Random numbers, for each copy."""

    noise: Singles  # on each bid
    edges: Singles  # from 0 to 1, for each trial of an edge
    bids: Singles  # and of a bid
    explores: Singles  # below 1, a trial is played in place of the agent's own choice


class Step(NamedTuple):
    """What is kept of one step, with a row for each copy. A gain is 0 where there was no trial."""

    node_inputs: Singles
    edge_inputs: Singles
    own_served: Singles
    service: Singles
    rivals: Ints  # how many edges further on each is; 0 for none
    gains: Singles
    bids: Array  # a record of _BID_TRIAL for each node
    own_values: Singles  # the critic's, for each edge, after the agent's own choice
    # The rest is of the choice that was played.
    explored: Flags
    served: Flags
    allotments: Ints
    after_nodes: Singles
    after_edges: Singles


def new_steps(shape: tuple[int, ...], nodes: int, edges: int) -> Step:
    """With the axes ``shape`` in front. ``nodes`` counts the commons."""

    def zeros(*sizes: int, dtype: Any = np.float32) -> Array:
        return np.zeros(shape + sizes, dtype)

    return Step(
        node_inputs=zeros(nodes, NODE_INPUTS),
        edge_inputs=zeros(edges, EDGE_INPUTS),
        own_served=zeros(edges),
        service=zeros(nodes, SERVICE_INPUTS),
        rivals=zeros(edges, dtype=np.int64),
        gains=zeros(edges),
        bids=zeros(nodes, dtype=_BID_TRIAL),
        own_values=zeros(edges),
        explored=zeros(dtype=np.int8),
        served=zeros(edges, dtype=np.int8),
        allotments=zeros(nodes, dtype=np.int64),
        after_nodes=zeros(nodes, NODE_INPUTS),
        after_edges=zeros(edges, EDGE_INPUTS),
    )


@kernel
def try_all(
    actor: Actor, critic: Critic, graphs: Graphs, seen: Seen, worths: Singles, luck: Luck, out: Step
) -> None:
    """Fill ``out``, which must be all zeros. Each graph has as many copies as the others."""
    for copy in range(len(worths)):
        graph = copy // (len(worths) // len(graphs.sizes))
        now = actor.desk.now
        read_standing(graphs, graph, seen, copy, now)
        for place in range(len(actor.desk.noise)):
            actor.desk.noise[place] = luck.noise[copy, place]
        servable = decide(actor.network, graphs, graph, actor.desk, actor.own)
        own_value = appraise(critic, graphs, graph, now, actor.own, worths[copy])
        _keep_own(actor, critic, graphs, graph, copy, out)
        _keep_played(actor.own, critic, graphs, graph, copy, out)

        edge_trials = min(servable, luck.edges.shape[1])
        bid_trials = luck.bids.shape[1] * allots(graphs, graph, now)
        first = int(luck.edges[copy, 0] * servable)
        for trial in range(edge_trials + bid_trials):
            if trial < edge_trials:
                edge = actor.desk.order[(first + trial * servable // edge_trials) % servable]
                out.rivals[copy, edge] = _vary_edge(actor, graphs, graph, servable, edge) - edge
                change = (
                    appraise(critic, graphs, graph, now, actor.varied, worths[copy]) - own_value
                )
                out.gains[copy, edge] = -change if actor.own.served[edge] else change
            else:
                draw = luck.bids[copy, trial - edge_trials]
                node, sign = _vary_bid(actor, graphs, graph, draw, out.bids[copy])
                if not sign:
                    continue
                change = (
                    appraise(critic, graphs, graph, now, actor.varied, worths[copy]) - own_value
                )
                out.bids[copy, node].gain = sign * change
            if trial == int(luck.explores[copy] * (edge_trials + bid_trials)):
                out.explored[copy] = 1
                _keep_played(actor.varied, critic, graphs, graph, copy, out)


@inlined
def _vary_edge(actor: Actor, graphs: Graphs, graph: int, servable: int, edge: int) -> int:
    """Fill ``varied`` with the choice if this edge went the other way. Returns its rival."""
    desk = actor.desk
    score = desk.scores[edge]
    was_served = actor.own.served[edge]
    count = 1
    actor.order[0] = edge
    for other in desk.order[:servable]:
        if other != edge:
            actor.order[count] = other
            count += 1
    desk.scores[edge] = -1 if was_served else 1
    complete(actor.network, graphs, graph, desk, actor.order[:count], actor.varied)
    desk.scores[edge] = score

    # It had to beat the first edge that keeps it out of the matching without it.
    without = actor.varied if was_served else actor.own
    ends = graphs.ends[graph]
    taken = 0
    for other in desk.order[:servable]:
        taken += without.served[other]
        if without.served[other] and (
            taken == graphs.sizes[graph].cap or _meet(ends[edge], ends[other])
        ):
            return int(other)
    return edge


@inlined
def _meet(first: Ints, second: Ints) -> bool:
    """Whether two edges share a node."""
    shared = False
    for node in first:
        for other in second:
            shared |= node == other
    return shared


@inlined
def _vary_bid(
    actor: Actor, graphs: Graphs, graph: int, draw: float, trials: Array
) -> tuple[int, int]:
    """Fill ``varied`` with one memory more or less at a node. Returns the node, and 1, -1 or 0.

    That is its best bid that lost, or its least that won. The memory comes from the least bid that
    won elsewhere, or goes to the best that lost. With 0, nothing could change.
    """
    own = actor.own
    sizes = graphs.sizes[graph]
    node, wants_more = divmod(int(draw * 2 * sizes.real_nodes), 2)
    count = 0
    for each in range(sizes.real_nodes):
        count += graphs.nodes[graph, each].memories
    winners = own.ranking[: sizes.pool][::-1]
    losers = own.ranking[sizes.pool : count][::1]
    mine = _first_bid(own, losers if wants_more else winners, node, True)
    theirs = _first_bid(own, winners if wants_more else losers, node, False)
    if mine < 0 or theirs < 0:
        return node, 0

    sign = 1 if wants_more else -1
    for edge in range(sizes.edges):
        actor.varied.served[edge] = own.served[edge]
    for each in range(sizes.real_nodes):
        actor.varied.busy[each] = own.busy[each]
        actor.varied.allotment[each] = own.allotment[each]
    actor.varied.allotment[node] += sign
    actor.varied.allotment[own.bids[theirs].node] -= sign
    trials[node].level = own.bids[mine].level
    trials[node].rival = own.bids[theirs].node - node
    trials[node].rival_level = own.bids[theirs].level
    trials[node].lowered = own.bids[mine].lowered - own.bids[theirs].lowered
    return node, sign


@inlined
def _first_bid(choice: Choice, places: Ints, node: int, is_its: bool) -> int:
    """The first among these that is the node's, or that is not; -1 if there is none."""
    for place in places:
        if (choice.bids[place].node == node) == is_its:
            return int(place)
    return -1


@inlined
def _keep_own(
    actor: Actor, critic: Critic, graphs: Graphs, graph: int, copy: int, out: Step
) -> None:
    """Write the agent's inputs and choice, and the critic's values of that, into ``out``."""
    sizes = graphs.sizes[graph]
    _copy_rows(actor.desk.node_inputs[: sizes.nodes], out.node_inputs[copy])
    _copy_rows(actor.desk.edge_inputs[: sizes.edges], out.edge_inputs[copy])
    _copy_rows(actor.own.service[: sizes.nodes], out.service[copy])
    for edge in range(sizes.edges):
        out.own_served[copy, edge] = actor.own.served[edge]
        out.own_values[copy, edge] = critic.desk.scores[edge]


@inlined
def _keep_played(
    choice: Choice, critic: Critic, graphs: Graphs, graph: int, copy: int, out: Step
) -> None:
    """Write the choice that the critic has just appraised into ``out``, as the one to play."""
    sizes = graphs.sizes[graph]
    _copy_rows(critic.desk.node_inputs[: sizes.nodes], out.after_nodes[copy])
    _copy_rows(critic.desk.edge_inputs[: sizes.edges], out.after_edges[copy])
    for edge in range(sizes.edges):
        out.served[copy, edge] = choice.served[edge]
    for node in range(sizes.real_nodes):
        out.allotments[copy, node] = choice.allotment[node]


@inlined
def _copy_rows(source: Singles, out: Singles) -> None:
    """Fill the first rows of ``out``."""
    for row in range(len(source)):
        for column in range(source.shape[1]):
            out[row, column] = source[row, column]
