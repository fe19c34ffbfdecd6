"""A *standing*: all that the agent reads from one copy's universal observation."""

from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import EDGE_FEATURES, NODE_FEATURES, TRAFFIC_FEATURES
from qswitch_gym.envs.features import Singles
from qswitch_gym.support.arrays import Array, records
from qswitch_gym.support.compiling import inlined

from .graphs import Graphs

_FILL = NODE_FEATURES.index("fill")
_OFFER = NODE_FEATURES.index("offer_freshness")  # its Werner parameter and its rounds follow
_SPARE = NODE_FEATURES.index("spare_freshness")
_QUEUE = EDGE_FEATURES.index("queue")
_SERVABLE = EDGE_FEATURES.index("servable")
_ROUNDS_LEFT = EDGE_FEATURES.index("rounds_left")
_WAIT = TRAFFIC_FEATURES.index("wait")

_NODE = records(
    [
        ("held", "i8"),
        # What the next choice will find. In an observation these three follow from `held`.
        ("stock", "f8"),  # in the mean
        ("some", "f8"),  # the chance of at least one entanglement
        ("several", "f8"),  # and of at least two
        ("nearby", "f8"),  # this and the next are work space
        ("soon", "f8"),
    ]
)
_EDGE = records(
    [
        ("waiting", "f8"),
        ("wait", "f8"),  # of the oldest request, if there is a deadline
        ("at_risk", "f8"),  # the chance that a swap which was just tried has failed
        ("rounds_left", "f8"),
        ("servable", "i8"),
    ]
)


class Seen(NamedTuple):
    """The universal observation of all copies. ``traffic`` has no rows if the switch has none."""

    nodes: Singles
    edges: Singles
    traffic: Singles


class Standing(NamedTuple):
    nodes: Array  # records of _NODE
    edges: Array  # records of _EDGE
    offers: Singles  # [freshness, Werner parameter or rounds; node]: of what it gives up first
    spares: Singles  # and of the next
    prospects: Array  # work space: each node's Werner parameter, or a new one's if it is empty


def new_standing(nodes: int, edges: int) -> Standing:
    """For switches of up to these sizes."""
    offers, spares = (np.zeros((3, nodes), np.float32) for _ in range(2))
    prospects = np.zeros(nodes, np.float32)
    return Standing(np.zeros(nodes, _NODE), np.zeros(edges, _EDGE), offers, spares, prospects)


@inlined
def hold(node: Any, held: int) -> None:
    """Fill in the stock of one of ``Standing.nodes``, which is known for certain."""
    node.held = held
    node.stock = held
    node.some = held > 0
    node.several = held > 1


@inlined
def is_last_round(now: Standing) -> bool:
    """Whether the slot ends after this choice."""
    return bool(now.edges[0].rounds_left == 0)


@inlined
def read_standing(graphs: Graphs, graph: int, seen: Seen, copy: int, out: Standing) -> None:
    """Fill ``out`` for one copy."""
    for node in range(graphs.sizes[graph].real_nodes):
        row = seen.nodes[copy, node]
        hold(out.nodes[node], int(row[_FILL] * graphs.nodes[graph, node].buffer_size + 0.5))
        for trait in range(3):
            out.offers[trait, node] = row[_OFFER + trait]
            out.spares[trait, node] = row[_SPARE + trait]
    for edge in range(graphs.sizes[graph].edges):
        row = seen.edges[copy, edge]
        own = out.edges[edge]
        own.waiting = np.rint(10 * row[_QUEUE] / max(1 - row[_QUEUE], 1e-7))
        own.wait = 0.0
        if seen.traffic.shape[1] and seen.traffic[copy, edge, _WAIT]:
            own.wait = seen.traffic[copy, edge, _WAIT] * graphs.edges[graph, edge].deadline
        own.at_risk = 0.0
        own.rounds_left = row[_ROUNDS_LEFT]
        own.servable = row[_SERVABLE] > 0
