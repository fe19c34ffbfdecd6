"""Runs a ``graph-ppo`` agent: a message-passing network scores the edges of any switch.

    message(u <- v) = relu(own(h_u) + other(h_v) + link(x_uv))
    h_u' = relu(combine(h_u, the largest message, the messages weighted by their share of demand))
    score(uv) = sqrt(R_uv) + the sum over both ends of sqrt(1 + longest queue) · out(message)

The heaviest matching of the servable edges with a positive score is served, so the agent can
idle. Neither way of pooling grows with a node's degree. A group passes messages between each
pair of its members and takes the mean of their scores. Ages enter as a loss rate.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.envs.features import Singles
from qswitch_gym.matching.heaviest import Matcher, new_matcher, search_matching
from qswitch_gym.matching.rules import rules_of
from qswitch_gym.support.arrays import Array, Flags, Floats, Ints
from qswitch_gym.support.compiling import inlined, kernel, vectorised
from qswitch_gym.switch.derived import per_round, priorities
from qswitch_gym.world.serving import can_serve
from qswitch_gym.world.state import State

from ...core.compiled import CompiledPolicy
from ...learned.layers import Layer, affine, take_layers
from .graph_features import (
    LINK_FEATURES,
    NODE_FEATURES,
    SCALE,
    SHARE,
    fill_state,
    fixed_features,
    pairs_of,
)
from .slow_switches import caveat_if_slow

WIDTH = 32


def layer_shapes(width: int) -> dict[str, tuple[int, int]]:
    """An ``ends`` layer holds ``own`` and ``other`` side by side."""
    return {
        "gather_ends": (NODE_FEATURES, 2 * width),
        "gather_link": (LINK_FEATURES, width),
        "combine": (NODE_FEATURES + 2 * width, width),
        "score_ends": (width, 2 * width),
        "score_link": (LINK_FEATURES, width),
        "out": (width, 1),
    }


class _Graph(NamedTuple):
    matcher: Matcher
    priority: Floats
    pairs: Ints  # each pair of members of each edge
    starts: Ints  # where each edge's pairs begin
    waiting: Ints  # the queue of each pair's edge
    buffer_size: Ints
    nodes: Singles  # the features, the largest message, the weighted messages
    links: Singles
    projected: Singles  # [node]: own(h), other(h)
    gather_ends: Layer
    gather_link: Layer
    combine: Layer
    score_ends: Layer
    score_link: Layer
    out: Layer


@inlined
def _message(layer: Layer, link: Singles, own: Singles, other: Singles) -> None:
    """Leaves the message in ``layer.out``."""
    width = len(layer.out)
    theirs = other[width:]
    for unit in range(width):
        total = layer.bias[unit] + own[unit] + theirs[unit]
        for feature in range(LINK_FEATURES):
            total += link[feature] * layer.weight[feature, unit]
        layer.out[unit] = max(total, np.float32(0))


@inlined
def _project(layer: Layer, inputs: Singles, target: Singles) -> None:
    """Apply the layer, with its result in ``target``."""
    affine(Layer(layer.weight, layer.bias, target), inputs)


@vectorised
def _gather(graph: _Graph) -> None:
    """Pass the first round of messages, and fill ``projected`` for the second."""
    ends = graph.pairs
    nodes = graph.nodes
    projected = graph.projected
    message = graph.gather_link.out
    for node in range(len(nodes)):
        _project(graph.gather_ends, nodes[node, :NODE_FEATURES], projected[node])
        nodes[node, NODE_FEATURES:] = 0.0
    for edge in range(len(ends)):
        for side in range(2):
            node = ends[edge, side]
            link = graph.links[edge, side]
            _message(graph.gather_link, link, projected[node], projected[ends[edge, 1 - side]])
            largest = nodes[node, NODE_FEATURES:]
            weighted = nodes[node, NODE_FEATURES + len(message) :]
            share = link[SHARE]
            for unit in range(len(message)):
                largest[unit] = max(largest[unit], message[unit])
            for unit in range(len(message)):
                weighted[unit] += share * message[unit]
    hidden = graph.combine.out
    for node in range(len(nodes)):
        affine(graph.combine, nodes[node])
        for unit in range(len(hidden)):
            hidden[unit] = max(hidden[unit], np.float32(0))
        _project(graph.score_ends, hidden, projected[node])


@vectorised
def _score(graph: _Graph, edge: int, waiting: int) -> float:
    """An edge's score, once ``_gather`` has run."""
    projected = graph.projected
    message = graph.score_link.out
    score = math.sqrt(waiting)
    pairs = graph.starts[edge + 1] - graph.starts[edge]
    for pair in range(graph.starts[edge], graph.starts[edge + 1]):
        for side in range(2):
            node = graph.pairs[pair, side]
            partner = graph.pairs[pair, 1 - side]
            _message(graph.score_link, graph.links[pair, side], projected[node], projected[partner])
            total = graph.out.bias[0]
            for unit in range(len(message)):
                total += message[unit] * graph.out.weight[unit, 0]
            score += total / graph.nodes[node, SCALE] / pairs
    return score


@kernel
def _scored_matching(memory: _Graph, state: State, matching: Flags) -> bool:
    """Fill ``matching`` by the scores. The network runs only if some edge can be served."""
    weights = memory.matcher.weights
    queues = state.queues
    gathered = False
    for edge in range(len(queues)):
        weights[edge] = 0.0
        if can_serve(memory.matcher.rules.ends, state, edge):
            if not gathered:
                for owner in range(len(queues)):
                    for pair in range(memory.starts[owner], memory.starts[owner + 1]):
                        memory.waiting[pair] = queues[owner]
                inputs = memory.pairs, memory.buffer_size, state.stock, memory.waiting
                fill_state(*inputs, memory.nodes, memory.links)
                _gather(memory)
                gathered = True
            weights[edge] = memory.priority[edge] * _score(memory, edge, queues[edge])
    return search_matching(memory.matcher, matching)


class GraphAgent(CompiledPolicy):
    rule = _scored_matching

    def __init__(self, switch: Switch, weights: Mapping[str, Array]) -> None:
        super().__init__(switch)
        self.assumed = caveat_if_slow(switch)
        width = np.size(weights.get("combine.bias", ()))
        shapes = layer_shapes(width)
        nodes, links = fixed_features(per_round(switch))
        pairs, owners = pairs_of(switch)
        self.memory = _Graph(
            matcher=new_matcher(rules_of(switch)),
            priority=priorities(switch),
            pairs=pairs,
            starts=np.searchsorted(owners, np.arange(len(switch.edges) + 1)),
            waiting=np.zeros(len(pairs), np.int64),
            buffer_size=switch.buffer_size.copy(),
            nodes=np.pad(nodes, ((0, 0), (0, 2 * width))),
            links=links,
            projected=np.zeros((len(nodes), 2 * width), np.float32),
            **dict(zip(shapes, take_layers(weights, shapes), strict=True)),
        )
