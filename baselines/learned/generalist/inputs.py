"""From a standing to the network's inputs, which are mostly between -2 and 2."""

import math

from qswitch_gym.envs.features import Singles
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.world.fidelity import fidelity_of

from .graphs import EDGE_HARDWARE, NODE_HARDWARE, Graphs
from .standing import Standing

_NODE_STATE = 13
_EDGE_STATE = 17
# Training needs both of these to be multiples of `LANES`.
NODE_INPUTS = NODE_HARDWARE + _NODE_STATE
EDGE_INPUTS = EDGE_HARDWARE + _EDGE_STATE
SERVICE_INPUTS = 4  # of a node, once the matching is chosen
READY = 8  # the input of an edge that is the chance that it can be served
_LONG = 250.0  # neighbouring queues that are longer together show only their proportions
_WERNER = 1  # the row of `Standing.offers`


@kernel
def describe(graphs: Graphs, graph: int, now: Standing, nodes: Singles, edges: Singles) -> None:
    """Fill a row of ``nodes`` for each node, and one of ``edges`` for each edge."""
    sizes = graphs.sizes[graph]
    for node in range(sizes.nodes):
        nodes[node, :_NODE_STATE] = 0  # the commons has no state
        for column in range(NODE_HARDWARE):
            nodes[node, _NODE_STATE + column] = graphs.node_inputs[graph, node, column]
    for node in range(sizes.real_nodes):
        _describe_stock(graphs, graph, now, node, nodes[node])
        _describe_outlook(graphs, graph, now, node, nodes[node])
        now.nodes[node].nearby = 0.0
    if sizes.pool:
        _describe_pool(graphs, graph, now, nodes)

    for edge in range(sizes.edges):
        for place in range(graphs.edges[graph, edge].members):
            now.nodes[graphs.ends[graph, edge, place]].nearby += now.edges[edge].waiting ** 2
    for edge in range(sizes.edges):
        edges[edge, :_EDGE_STATE] = 0
        for column in range(EDGE_HARDWARE):
            edges[edge, _EDGE_STATE + column] = graphs.edge_inputs[graph, edge, column]
        _describe_queue(graphs, graph, now, edge, edges[edge])
        _describe_readiness(graphs, graph, now, edge, edges[edge])
        _describe_patience(graphs, graph, now, edge, edges[edge])


@inlined
def _describe_stock(graphs: Graphs, graph: int, now: Standing, node: int, out: Singles) -> None:
    """Fill in the inputs of one node's state."""
    own = now.nodes[node]
    free = graphs.nodes[graph, node].memories - own.stock
    out[0] = 2 * own.some - 1
    out[1] = own.several
    out[2] = 3 * own.stock / (own.stock + 3)
    out[3] = 3 * free / (free + 2) - 1
    for turn in range(min(own.held, 2)):
        traits = now.spares if turn else now.offers
        out[6 + 3 * turn] = 2 * (1 - traits[0, node])
        out[7 + 3 * turn] = min(8 * (1 - traits[_WERNER, node]), 3.0)
        out[8 + 3 * turn] = traits[2, node]


@inlined
def _describe_pool(graphs: Graphs, graph: int, now: Standing, nodes: Singles) -> None:
    """Tell each node how much of the pool is taken up by stock, and so cannot make attempts."""
    sizes = graphs.sizes[graph]
    empty = float(sizes.pool)
    for node in range(sizes.real_nodes):
        empty -= now.nodes[node].stock
    for node in range(sizes.nodes):
        nodes[node, 4] = 4 * (1 - empty / sizes.pool) - 1
        nodes[node, 5] = 4 * sizes.real_nodes / (sizes.real_nodes + 2 * empty)


@inlined
def _describe_outlook(graphs: Graphs, graph: int, now: Standing, node: int, out: Singles) -> None:
    """Fill in what one node can expect to have a slot later, if it gives nothing up."""
    hardware = graphs.nodes[graph, node]
    own = now.nodes[node]
    all_lost = 1 - own.some + own.some * hardware.loss ** max(own.held, 1)
    # A memory whose entanglement is lost makes an attempt in the same slot.
    own.soon = 1 - all_lost * (1 - hardware.rate) ** hardware.attempts
    now.prospects[node] = now.offers[_WERNER, node] if own.held else hardware.new_werner
    out[12] = 2 * own.soon - 1


@inlined
def _describe_queue(graphs: Graphs, graph: int, now: Standing, edge: int, out: Singles) -> None:
    """Fill in the inputs of one edge's queue."""
    own = now.edges[edge]
    squares = own.waiting**2
    for place in range(graphs.edges[graph, edge].members):
        squares += max(now.nodes[graphs.ends[graph, edge, place]].nearby - own.waiting**2, 0.0)
    share = own.waiting / (4 + math.sqrt(squares))
    shown = min(own.waiting, _LONG * share)
    out[0] = math.sqrt(shown) / 3 - 0.5
    out[1] = 3 * shown / (shown + 4) - 1
    out[2] = own.waiting > 0
    out[3] = 3 * share - 0.5
    out[4] = 3 * shown / (shown + 20)
    out[5] = 3 * own.at_risk


@inlined
def _describe_readiness(graphs: Graphs, graph: int, now: Standing, edge: int, out: Singles) -> None:
    """Fill in whether one edge could be served, now and a slot later, and by what margin."""
    hardware = graphs.edges[graph, edge]
    ends = graphs.ends[graph, edge]
    stocked = 1.0
    soon = 1.0
    for node in ends[: hardware.members]:
        stocked *= now.nodes[node].some
        soon *= now.nodes[node].soon
    margin = 0.0
    if hardware.min_fidelity:
        margin = fidelity_of(ends, hardware.members, now.prospects) - hardware.min_fidelity
    is_good = margin > -1e-6
    out[6] = stocked
    out[7] = is_good
    out[READY] = stocked * (is_good and now.edges[edge].waiting > 0)
    out[9] = 3 * math.sqrt(soon) * is_good - 1
    out[10] = min(max(20 * margin, -2.0), 2.0)
    out[11] = now.edges[edge].rounds_left > 0
    out[12] = 2 * now.edges[edge].rounds_left


@inlined
def _describe_patience(graphs: Graphs, graph: int, now: Standing, edge: int, out: Singles) -> None:
    """Fill in how near one edge is to losing a request. A deadline or a limit may be infinite."""
    users = graphs.edges[graph, edge]
    own = now.edges[edge]
    if own.wait:
        out[13] = 2 * own.wait / users.deadline
        out[14] = 2 / (1 + max(users.deadline - own.wait, 0.0) / graphs.sizes[graph].pace)
    out[15] = 2 * own.waiting / users.queue_limit
    out[16] = 2 / (1 + max(users.queue_limit - own.waiting, 0.0))
