"""The graph network, for one copy at a time, so that its rows stay in the processor's cache.

Each node and each edge has a row of hidden features. The layers alternate. An edge's layer adds
what the edge makes of its nodes' rows to its own row, and a node's layer does the same with its
edges. The last two layers run only with a pool, once the matching is chosen.

``training.generalist.network`` is the same network in torch.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qswitch_gym import InputError
from qswitch_gym.envs.features import Singles
from qswitch_gym.support.arrays import Array
from qswitch_gym.support.compiling import inlined, kernel

from ..lanes import LANES, add_row, affine, copy_row, rectify
from ..layers import Layer, in_whole_lanes, take_layers
from .inputs import EDGE_INPUTS, NODE_INPUTS, SERVICE_INPUTS

BID_LEVELS = 4  # a node's outputs
POOL_LAYERS = 2


class Network(NamedTuple):
    node_input: Layer
    edge_input: Layer
    weights: Singles  # (layers, inputs, outputs)
    biases: Singles
    edge_output: Layer
    node_service: Layer
    edge_service: Layer
    node_output: Layer
    edge_bid: Layer


class Hidden(NamedTuple):
    """Work space, with rows enough for any of the switches."""

    nodes: Singles
    edges: Singles
    gathered: Singles
    product: Singles
    outputs: Singles


def shapes_of(width: int, layers: int) -> dict[str, tuple[int, int]]:
    """The inputs and outputs of each stored layer. ``layers`` leaves out those for a pool."""
    return {
        "node_input": (NODE_INPUTS, width),
        "edge_input": (EDGE_INPUTS, width),
        "edge_output": (width, 1),
        "node_service": (SERVICE_INPUTS, width),
        "edge_service": (1, width),
        "node_output": (width, BID_LEVELS),
        "edge_bid": (width, BID_LEVELS),
    } | {f"layer{place}": (width, width) for place in range(layers + POOL_LAYERS)}


def size_of(weights: Mapping[str, Array]) -> tuple[int, int]:
    """The width and the layers of a stored network."""
    layers = sum(name.startswith("layer") for name in weights) // 2 - POOL_LAYERS
    width = np.size(weights.get("layer0.bias", ()))
    if layers < 1 or layers % 2 == 0 or not width or width % LANES:
        raise InputError(
            "the weights are not those of a generalist, which has an odd number of layers whose "
            f"width is a multiple of {LANES}"
        )
    return width, layers


def new_network(weights: Mapping[str, Array]) -> Network:
    """From an agent's weights, which are checked."""
    shapes = shapes_of(*size_of(weights))
    named = dict(zip(shapes, take_layers(weights, shapes), strict=True))
    inner = [named.pop(name) for name in shapes if name.startswith("layer")]
    for name in ("edge_output", "node_output", "edge_bid"):
        named[name] = in_whole_lanes(named[name])
    return Network(
        weights=np.array([layer.weight for layer in inner]),
        biases=np.array([layer.bias for layer in inner]),
        **named,
    )


def new_hidden(network: Network, rows: int) -> Hidden:
    """For switches with up to so many nodes, and so many edges."""
    nodes, edges, gathered, product = (
        np.zeros((rows, network.biases.shape[1]), np.float32) for _ in range(4)
    )
    return Hidden(nodes, edges, gathered, product, np.zeros((rows, LANES), np.float32))


@inlined
def embed(layer: Layer, inputs: Singles, out: Singles) -> None:
    """Fill ``out`` with a first layer's features."""
    affine(inputs, layer.weight, layer.bias, out)
    for row in range(len(out)):
        rectify(out[row])


@inlined
def add_affine(layer: Layer, inputs: Singles, hidden: Hidden, out: Singles) -> None:
    """Add ``inputs @ weight + bias`` to ``out``."""
    affine(inputs, layer.weight, layer.bias, hidden.product[: len(out)])
    for row in range(len(out)):
        add_row(out[row], 1.0, hidden.product[row])


@inlined
def read_out(layer: Layer, rows: Singles, hidden: Hidden) -> None:
    """Fill ``hidden.outputs`` with those of a last layer."""
    affine(rows, layer.weight, layer.bias, hidden.outputs[: len(rows)])


@inlined
def cut_to(hidden: Hidden, nodes: int, edges: int) -> Hidden:
    """The same work space, with the rows of one switch."""
    return Hidden(
        hidden.nodes[:nodes], hidden.edges[:edges], hidden.gathered, hidden.product, hidden.outputs
    )


@kernel
def edge_outputs(
    network: Network, links: Array, nodes: Singles, edges: Singles, hidden: Hidden, out: Singles
) -> None:
    """From the inputs to one number for each edge, in ``out``. The features stay in ``hidden``."""
    embed(network.node_input, nodes, hidden.nodes)
    embed(network.edge_input, edges, hidden.edges)
    run_layers(network, links, hidden, 0, len(network.weights) - POOL_LAYERS)
    read_out(network.edge_output, hidden.edges, hidden)
    for edge in range(len(hidden.edges)):
        out[edge] = hidden.outputs[edge, 0]


@inlined
def bid_outputs(network: Network, links: Array, hidden: Hidden) -> None:
    """Run the layers for a pool, and leave the levels of each node's bids in ``hidden.outputs``.

    A node bids its own output plus the highest of its edges'. So the nodes of one edge can rise
    together, and an entanglement is of use only if its partners get one too.
    """
    last = len(network.weights)
    run_layers(network, links, hidden, last - POOL_LAYERS, last)
    highest = hidden.gathered
    highest[: len(hidden.nodes), :BID_LEVELS] = -np.inf
    read_out(network.edge_bid, hidden.edges, hidden)
    for link in links:
        for level in range(BID_LEVELS):
            of_edge = hidden.outputs[link.edge, level]
            highest[link.node, level] = max(highest[link.node, level], of_edge)
    read_out(network.node_output, hidden.nodes, hidden)
    for node in range(len(hidden.nodes)):
        for level in range(BID_LEVELS):
            if highest[node, level] > -np.inf:  # a node may have no edge
                hidden.outputs[node, level] += highest[node, level]


@kernel
def run_layers(network: Network, links: Array, hidden: Hidden, first: int, after_last: int) -> None:
    """Change the rows of the nodes and the edges, which ``hidden`` has just as many of."""
    for layer in range(first, after_last):
        # The layers for a pool start again with one for the edges.
        is_for_edges = (layer - first) % 2 == 0
        own = hidden.edges if is_for_edges else hidden.nodes
        gathered = hidden.gathered
        product = hidden.product[: len(own)]
        for row in range(len(own)):
            copy_row(own[row], gathered[row])
        for link in links:
            if is_for_edges:
                add_row(gathered[link.edge], link.to_edge, hidden.nodes[link.node])
            else:
                add_row(gathered[link.node], link.to_node, hidden.edges[link.edge])
        affine(gathered, network.weights[layer], network.biases[layer], product)
        for row in range(len(own)):
            rectify(product[row])
            add_row(own[row], 1.0, product[row])
