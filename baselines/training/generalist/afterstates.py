"""The standing just after a choice, before anything is lost or arrives, and what that is worth.

An *afterstate* follows from the observation and the choice with no chance in between. So the
critic can compare two choices without the noise of what happens next, and without playing either.
Of each node's stock it is shown the odds for the next choice, which follow from the afterstate.
"""

from typing import Any, NamedTuple

from qswitch_gym.envs.features import Singles
from qswitch_gym.support.compiling import inlined, kernel

from ...learned.generalist.deciding import Choice, Desk, allots
from ...learned.generalist.graphs import Graphs
from ...learned.generalist.inputs import READY, describe
from ...learned.generalist.network import Network, cut_to, edge_outputs
from ...learned.generalist.standing import Standing, hold, is_last_round


class Critic(NamedTuple):
    network: Network
    desk: Desk  # which is left with the last afterstate's inputs, and with its values as scores


class Stakes(NamedTuple):
    """For each copy and edge."""

    worths: Singles  # of trying the edge
    bonuses: Singles  # for its being ready at the next choice
    scales_if_left: Singles  # of the critic's output
    scales_if_served: Singles


@kernel
def appraise(
    critic: Critic,
    graphs: Graphs,
    graph: int,
    now: Standing,
    choice: Choice,
    stakes: Stakes,
    copy: int,
) -> float:
    """The worths of the edges that a choice serves, plus the values of its afterstate."""
    sizes = graphs.sizes[graph]
    desk = critic.desk
    _give_up(graphs, graph, now, choice, desk.now)
    _shorten_queues(graphs, graph, now, choice, desk.now)
    describe(graphs, graph, desk.now, desk.node_inputs, desk.edge_inputs)
    hidden = cut_to(desk.scored, sizes.nodes, sizes.edges)
    links = graphs.links[graph, : sizes.links]
    edge_outputs(critic.network, links, desk.node_inputs, desk.edge_inputs, hidden, desk.scores)
    total = 0.0
    for edge in range(sizes.edges):
        scales = stakes.scales_if_served if choice.served[edge] else stakes.scales_if_left
        desk.scores[edge] *= scales[copy, edge]
        total += desk.scores[edge] + choice.served[edge] * stakes.worths[copy, edge]
    return total


@inlined
def readiness_of(critic: Critic, graphs: Graphs, graph: int, stakes: Stakes, copy: int) -> float:
    """The bonus of the afterstate that was appraised last, for the edges that it makes ready."""
    total = 0.0
    for edge in range(graphs.sizes[graph].edges):
        total += stakes.bonuses[copy, edge] * critic.desk.edge_inputs[edge, READY] ** 0.5
    return total


@inlined
def _give_up(graphs: Graphs, graph: int, now: Standing, choice: Choice, after: Standing) -> None:
    """Fill in the nodes of ``after``. A third entanglement is taken to be like the second."""
    for node in range(graphs.sizes[graph].real_nodes):
        own = after.nodes[node]
        memories = graphs.nodes[graph, node].memories
        if allots(graphs, graph, now):
            memories = choice.allotment[node]
        hold(own, min(now.nodes[node].held - choice.busy[node], memories))
        if is_last_round(now):
            look_ahead(graphs.nodes[graph, node], memories, own)
        first = now.spares if choice.busy[node] else now.offers
        for trait in range(len(first)):
            after.offers[trait, node] = first[trait, node]
            after.spares[trait, node] = now.spares[trait, node]


@inlined
def look_ahead(hardware: Any, memories: int, own: Any) -> None:
    """Change what the next choice will find at a node, for a slot's losses and then its attempts.

    The mean is only close, since it counts the free memories by their own mean.
    """
    fails = 1 - hardware.rate
    tries_if_none = min(hardware.attempts, memories)
    tries_if_one = max(min(hardware.attempts, memories - 1), 0)
    keeps_none = hardware.loss**own.held
    keeps_one = own.held * (1 - hardware.loss) * hardware.loss ** max(own.held - 1, 0)
    gains_one = tries_if_none * hardware.rate * fails ** max(tries_if_none - 1, 0)
    just_one = keeps_none * gains_one + keeps_one * fails**tries_if_one
    kept = own.held * (1 - hardware.loss)
    own.some = 1 - keeps_none * fails**tries_if_none
    own.several = (memories > 1) * (own.some - just_one)
    own.stock = kept + hardware.rate * min(hardware.attempts, memories - kept)


@inlined
def _shorten_queues(
    graphs: Graphs, graph: int, now: Standing, choice: Choice, after: Standing
) -> None:
    """Fill in the edges of ``after``. The requests that wait are taken to have come evenly."""
    for edge in range(graphs.sizes[graph].edges):
        before = now.edges[edge]
        own = after.edges[edge]
        own.waiting = before.waiting - choice.served[edge]
        own.wait = (
            max(before.wait * own.waiting / before.waiting, 1.0)
            if own.waiting and before.wait
            else 0.0
        )
        own.at_risk = choice.served[edge] * (1 - graphs.edges[graph, edge].swap_success)
        own.rounds_left = before.rounds_left
