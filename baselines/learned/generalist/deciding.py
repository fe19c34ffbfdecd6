"""One decision of the agent: the steps that both playing and training take."""

from typing import NamedTuple

import numpy as np

from qswitch_gym.envs.features import Singles
from qswitch_gym.support.arrays import Array, Flags, Ints, records
from qswitch_gym.support.compiling import inlined, kernel

from ..lanes import copy_row
from .choices import BID_STEP, level_of, rank, serve_in_order
from .graphs import Graphs
from .inputs import EDGE_INPUTS, NODE_INPUTS, SERVICE_INPUTS, describe
from .network import (
    Hidden,
    Network,
    add_affine,
    bid_outputs,
    cut_to,
    edge_outputs,
    new_hidden,
)
from .standing import Seen, Standing, is_last_round, new_standing, read_standing

_BID = records(
    [
        ("node", "i8"),
        ("memory", "i8"),  # which of the node's it is for, from 0
        ("level", "i8"),
        ("lowered", "f8"),  # below that level
    ]
)


class Choice(NamedTuple):
    """A matching and an allotment, with how they came about."""

    served: Flags
    busy: Flags  # the nodes that give up an entanglement
    allotment: Ints
    service: Singles  # each node's inputs once the matching is chosen
    bids: Array  # records of _BID
    amounts: Singles  # of the bids
    ranking: Ints  # of the bids


class Desk(NamedTuple):
    """The work space for one copy at a time."""

    now: Standing
    node_inputs: Singles
    edge_inputs: Singles
    scored: Hidden  # the features that gave the scores
    spare: Hidden
    scores: Singles
    order: Ints  # the servable edges, by falling score
    flags: Singles  # the matching, as an input


def _most_bids(graphs: Graphs) -> int:
    return int(graphs.nodes["memories"][graphs.sizes["pool"] > 0].sum(axis=1).max(initial=0))


def new_choice(graphs: Graphs) -> Choice:
    """For any of these switches."""
    nodes = graphs.node_inputs.shape[1]
    bids = _most_bids(graphs)
    return Choice(
        served=np.zeros(graphs.edges.shape[1], np.int8),
        busy=np.zeros(nodes, np.int8),
        allotment=np.zeros(nodes, np.int64),
        service=np.zeros((nodes, SERVICE_INPUTS), np.float32),
        bids=np.zeros(bids, _BID),
        amounts=np.zeros(bids, np.float32),
        ranking=np.zeros(bids, np.int64),
    )


def new_desk(network: Network, graphs: Graphs) -> Desk:
    """For any of these switches."""
    nodes = graphs.node_inputs.shape[1]
    edges = graphs.edges.shape[1]
    return Desk(
        now=new_standing(nodes, edges),
        node_inputs=np.zeros((nodes, NODE_INPUTS), np.float32),
        edge_inputs=np.zeros((edges, EDGE_INPUTS), np.float32),
        scored=new_hidden(network, max(nodes, edges)),
        spare=new_hidden(network, max(nodes, edges)),
        scores=np.zeros(edges, np.float32),
        order=np.zeros(edges, np.int64),
        flags=np.zeros((edges, 1), np.float32),
    )


@kernel
def decide_all(
    network: Network, graphs: Graphs, seen: Seen, desk: Desk, choice: Choice, actions: Ints
) -> None:
    """Fill a row of ``actions`` for each copy of one switch: its matching, then any allotment."""
    graph = len(graphs.sizes) - 1  # the only one
    edges = graphs.sizes[graph].edges
    for copy in range(len(actions)):
        read_standing(graphs, graph, seen, copy, desk.now)
        decide(network, graphs, graph, desk, choice)
        for place in range(actions.shape[1]):
            is_edge = place < edges
            actions[copy, place] = (
                choice.served[place] if is_edge else choice.allotment[place - edges]
            )


@kernel
def decide(network: Network, graphs: Graphs, graph: int, desk: Desk, choice: Choice) -> int:
    """Fill ``choice`` for the standing on the desk. Returns the number of servable edges."""
    sizes = graphs.sizes[graph]
    count = 0
    for edge in range(sizes.edges):
        desk.order[count] = edge
        count += desk.now.edges[edge].servable
    if count or allots(graphs, graph, desk.now):
        describe(graphs, graph, desk.now, desk.node_inputs, desk.edge_inputs)
        hidden = cut_to(desk.scored, sizes.nodes, sizes.edges)
        links = graphs.links[graph, : sizes.links]
        edge_outputs(network, links, desk.node_inputs, desk.edge_inputs, hidden, desk.scores)
    rank(desk.scores, desk.order[:count])
    complete(network, graphs, graph, desk, desk.order[:count], choice)
    return count


@inlined
def allots(graphs: Graphs, graph: int, now: Standing) -> bool:
    """Whether a pool is dealt out in this step, which is so in a slot's last round."""
    return bool(graphs.sizes[graph].pool > 0 and is_last_round(now))


@kernel
def complete(
    network: Network, graphs: Graphs, graph: int, desk: Desk, order: Ints, choice: Choice
) -> None:
    """Fill ``choice``: serve the edges in this order, and then deal out any pool."""
    sizes = graphs.sizes[graph]
    serve_in_order(graphs.ends[graph], sizes.cap, desk.scores, order, choice.busy, choice.served)
    choice.allotment[:] = 0
    if allots(graphs, graph, desk.now):
        _find_levels(network, graphs, graph, desk, choice)
        ranking = choice.ranking[: _list_bids(graphs, graph, desk, choice)]
        rank(choice.amounts, ranking)
        for place in ranking[: sizes.pool]:
            choice.allotment[choice.bids[place].node] += 1


@inlined
def _find_levels(network: Network, graphs: Graphs, graph: int, desk: Desk, choice: Choice) -> None:
    """Tell the network of the matching, and leave the levels of the bids in ``spare.outputs``."""
    sizes = graphs.sizes[graph]
    hidden = cut_to(desk.spare, sizes.nodes, sizes.edges)
    choice.service[:] = 0
    for node in range(sizes.real_nodes):
        left = desk.now.nodes[node].held - choice.busy[node]
        choice.service[node, 0] = choice.busy[node]
        choice.service[node, 1] = left > 0
        choice.service[node, 2] = left > 1
        choice.service[node, 3] = left >= graphs.nodes[graph, node].memories
    for node in range(sizes.nodes):
        copy_row(desk.scored.nodes[node], hidden.nodes[node])
    for edge in range(sizes.edges):
        copy_row(desk.scored.edges[edge], hidden.edges[edge])
        desk.flags[edge, 0] = choice.served[edge]
    add_affine(network.node_service, choice.service, hidden, hidden.nodes)
    add_affine(network.edge_service, desk.flags, hidden, hidden.edges)
    links = graphs.links[graph, : sizes.links]
    bid_outputs(network, links, hidden)


@inlined
def _list_bids(graphs: Graphs, graph: int, desk: Desk, choice: Choice) -> int:
    """Fill in a bid for each memory that a node could have. Returns their number.

    A node never bids more for a memory than for the one before, since it cannot have it alone.
    """
    count = 0
    for node in range(graphs.sizes[graph].real_nodes):
        for memory in range(graphs.nodes[graph, node].memories):
            bid = choice.bids[count]
            bid.node = node
            bid.memory = memory
            bid.level, steps = level_of(memory, desk.now.nodes[node].held - choice.busy[node])
            bid.lowered = BID_STEP * steps
            choice.amounts[count] = desk.spare.outputs[node, bid.level] - bid.lowered
            if memory and choice.amounts[count] > choice.amounts[count - 1]:
                bid.level = choice.bids[count - 1].level
                bid.lowered = choice.bids[count - 1].lowered
                choice.amounts[count] = choice.amounts[count - 1]
            choice.ranking[count] = count
            count += 1
    return count
