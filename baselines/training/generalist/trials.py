"""One step of training for every copy: the agent decides, and the critic judges some variations.

A *trial* changes one thing, and its *gain* says how much better that is.

- It serves an edge that the agent left out, or leaves out one that it served. The gain is then that
  of having the edge win. Its *rival* is the edge that it must beat for that, or else a score of 0.
- Or it moves some memories of a pool, so that other bids win.

Of two twins, only the first makes trials, and now and then plays one.
"""

from typing import Any, NamedTuple

import numpy as np

from qswitch_gym.envs.features import Singles
from qswitch_gym.support.arrays import Array, Flags, Ints
from qswitch_gym.support.compiling import inlined, kernel

from ...learned.generalist.deciding import Choice, Desk, allots, complete, decide
from ...learned.generalist.graphs import Graphs
from ...learned.generalist.inputs import EDGE_INPUTS, NODE_INPUTS, SERVICE_INPUTS
from ...learned.generalist.network import BID_LEVELS, Network
from ...learned.generalist.standing import Seen, read_standing
from .afterstates import Critic, Stakes, appraise, readiness_of
from .allotments import Wish, count_moves, vary_allotment
from .settings import TWINS


class Actor(NamedTuple):
    network: Network
    desk: Desk
    own: Choice
    varied: Choice
    order: Ints  # of the edges, in a trial
    wish: Wish


class Luck(NamedTuple):
    """Random numbers, for each copy."""

    edges: Singles  # from 0 to 1, for each trial of an edge
    allotments: Singles  # three of those for each trial of an allotment
    explores: Singles  # below 1, a trial is played in place of the agent's own choice


class Step(NamedTuple):
    """What is kept of one step, with a row for each copy. A gain is 0 where there was no trial."""

    node_inputs: Singles
    edge_inputs: Singles
    own_served: Singles
    service: Singles
    rivals: Ints  # how many edges further on each is; 0 for none
    gains: Singles
    bid_moves: Singles  # [node, trial, level]; see `count_moves`
    bids_lowered: Singles  # for each trial
    bid_gains: Singles
    own_values: Singles  # the critic's, for each edge, after the agent's own choice
    # The rest is of the choice that was played.
    played_values: Singles
    served: Flags
    allotments: Ints
    after_nodes: Singles
    after_edges: Singles


def new_steps(shape: tuple[int, ...], nodes: int, edges: int, trials: int) -> Step:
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
        bid_moves=zeros(nodes, trials, BID_LEVELS),
        bids_lowered=zeros(trials),
        bid_gains=zeros(trials),
        own_values=zeros(edges),
        played_values=zeros(edges),
        served=zeros(edges, dtype=np.int8),
        allotments=zeros(nodes, dtype=np.int64),
        after_nodes=zeros(nodes, NODE_INPUTS),
        after_edges=zeros(edges, EDGE_INPUTS),
    )


@kernel
def try_all(
    actor: Actor, critic: Critic, graphs: Graphs, seen: Seen, stakes: Stakes, luck: Luck, out: Step
) -> None:
    """Fill ``out``, which must be all zeros. Each graph is that of a set of twins."""
    now = actor.desk.now
    for copy in range(len(out.gains)):
        graph, twin = divmod(copy, TWINS)
        read_standing(graphs, graph, seen, copy, now)
        servable = decide(actor.network, graphs, graph, actor.desk, actor.own)
        own_value = appraise(critic, graphs, graph, now, actor.own, stakes, copy)
        _keep_own(actor, critic, graphs, graph, copy, out)
        _keep_played(actor.own, critic, graphs, graph, copy, out)
        if twin:
            continue

        edge_trials = min(servable, luck.edges.shape[1])
        trials = edge_trials
        own_bonus = 0.0
        if allots(graphs, graph, now):
            trials += luck.allotments.shape[1]
            own_bonus = readiness_of(critic, graphs, graph, stakes, copy)
        first = int(luck.edges[copy, 0] * servable)
        for trial in range(trials):
            if trial < edge_trials:
                edge = actor.desk.order[(first + trial * servable // edge_trials) % servable]
                out.rivals[copy, edge] = _vary_edge(actor, graphs, graph, servable, edge) - edge
                gain = appraise(critic, graphs, graph, now, actor.varied, stakes, copy) - own_value
                out.gains[copy, edge] = -gain if actor.own.served[edge] else gain
            else:
                turn = trial - edge_trials
                draws = luck.allotments[copy, turn]
                if not vary_allotment(actor.own, graphs, graph, draws, actor.wish, actor.varied):
                    continue
                moves = out.bid_moves[copy, :, turn]
                out.bids_lowered[copy, turn] = count_moves(
                    actor.own, actor.varied, graphs, graph, moves
                )
                gain = appraise(critic, graphs, graph, now, actor.varied, stakes, copy) - own_value
                gain += readiness_of(critic, graphs, graph, stakes, copy) - own_bonus
                out.bid_gains[copy, turn] = gain
            if trial == int(luck.explores[copy] * trials):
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
        out.played_values[copy, edge] = critic.desk.scores[edge]
    for node in range(sizes.real_nodes):
        out.allotments[copy, node] = choice.allotment[node]


@inlined
def _copy_rows(source: Singles, out: Singles) -> None:
    """Fill the first rows of ``out``."""
    for row in range(len(source)):
        for column in range(source.shape[1]):
            out[row, column] = source[row, column]
