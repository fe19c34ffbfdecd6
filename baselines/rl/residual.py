"""Runs a ``graph-pi`` or ``graph-es`` agent: a graph network that corrects ``priced``.

    message(node, edge) = relu(node layer(x_node) + edge layer(x_edge) + link(the edge's share))

Each message gives three corrections: to the edge's worth in the market, to its worth in this slot's
matching, and to that node's price. The corrections fade as a node's backlog grows far past what
training saw, so that at its limit the agent is ``priced``.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.envs.features import Singles
from qswitch_gym.matching.folding import fold_and_search
from qswitch_gym.matching.heaviest import Matcher
from qswitch_gym.support.arrays import Array, Flags, Ints
from qswitch_gym.support.compiling import inlined, kernel, vectorised
from qswitch_gym.switch.derived import relative_success, supply_of
from qswitch_gym.world.serving import is_ready
from qswitch_gym.world.state import State

from ..core.lifetimes import effective_loss, has_threshold
from ..heuristics.market import learn, price_of
from ..heuristics.priced import (
    PricingPolicy,
    Trader,
    appraise,
    learning_step,
    new_trader,
    price_share,
)
from ..lp.separation import node_sums
from .layers import Layer, take_layers

WIDTH = 16
_NODE_INPUTS, _EDGE_INPUTS = 7, 6  # that change in each slot
_FADE = 80.0  # the backlog at a node at which half of a correction is left
SHAPES = {
    "hardware": (6, WIDTH),
    "demand": (6, WIDTH),
    "node": (_NODE_INPUTS, WIDTH),
    "edge": (_EDGE_INPUTS, WIDTH),
    "link": (1, WIDTH),
    "out": (WIDTH, 3),
}


class Corrector(NamedTuple):
    matcher: Matcher
    trader: Trader
    buffer_size: Ints
    fixed: Singles  # each node's, then each edge's, share of the message that never changes
    hidden: Singles  # each node's share in this slot, then that of the edge at hand
    inputs: Singles  # each node's, then each edge's, in this slot
    node: Singles
    edge: Singles
    link: Singles
    out: Singles  # [factor, unit], then the bias


def _fixed_inputs(switch: Switch, trader: Trader) -> tuple[Array, Array]:
    supply, loss, ends = supply_of(switch), effective_loss(switch), switch.endpoints
    attempts = switch.request_rate / np.maximum(switch.swap_success, 1e-9)
    demand = node_sums(switch, attempts)
    strain = np.minimum(demand / np.maximum(supply, 1e-12), 1.5)
    degree = np.maximum(node_sums(switch, (attempts > 0) * 1.0), 1)
    keeps = supply / (supply + loss + 1e-12)
    nodes = [supply, loss, keeps, 1 / switch.buffer_size, strain, 1 / degree]
    crowding = min(attempts.sum() / (switch.max_swaps or math.inf), 1.5)
    edges = [
        trader.edges["rarity"],
        1 - 2 / switch.edge_sizes,
        attempts / np.maximum(demand[ends].max(axis=1), 1e-12),
        1 - relative_success(switch),
        has_threshold(switch),
        np.full(len(ends), crowding),
    ]
    return 2 * np.column_stack(nodes) - 1, 2 * np.column_stack(edges) - 0.5


@inlined
def _mix(inputs: Singles, weight: Singles, fixed: Singles, hidden: Singles) -> None:
    for unit in range(WIDTH):
        hidden[unit] = fixed[unit]
    for row in range(len(weight)):
        for unit in range(WIDTH):
            hidden[unit] += inputs[row] * weight[row, unit]


@inlined
def _factor(output: float) -> float:
    """Like ``exp`` near 0, and cheaper."""
    return 1 + output if output > 0 else 1 / (1 - output)


@inlined
def queue_share(trader: Trader, waiting: int, node: int) -> float:
    share: float = 2 * waiting / (1 + trader.backlogs[node]) - 1
    return share


@inlined
def faded(trader: Trader, node: int) -> float:
    """What is left of a node's corrections."""
    left: float = 1 / (1 + (trader.backlogs[node] / _FADE) ** 2)
    return left


@vectorised
def _correct(network: Corrector, state: State, live: Ints) -> None:
    """Set each live edge's worth, and its weight if it can be served."""
    trader, nodes = network.trader, len(state.stock)
    market, rules, own = trader.market, network.matcher.rules, network.hidden[nodes]
    for node in range(nodes):
        held, root = state.stock[node], math.sqrt(1 + trader.backlogs[node])
        x = network.inputs[node]
        x[0] = held > 0
        x[1] = 2 * held / network.buffer_size[node] - 1
        x[2] = held == network.buffer_size[node]
        x[3] = held == 1
        x[4] = min(market.nodes[node].price / root, 3.0) if held else 0.0
        x[5] = 1 - 3 / root
        x[6] = 4 / (4 + state.ages[node, 0]) if held and len(state.offers) else 0.0
        _mix(x, network.node, network.fixed[node], network.hidden[node])
    for edge in live:
        waiting, worth, size = state.queues[edge], market.edges[edge].worth, rules.sizes[edge]
        ready = is_ready(rules.ends, state.stock, state.quality, edge)
        x = network.inputs[nodes + edge]
        x[0] = waiting == 0
        x[1] = waiting == 1
        x[2] = 1 - 3 / math.sqrt(1 + waiting)
        x[3] = ready
        x[4] = max(2 - 2 * price_of(market, rules, edge) / (worth + 1e-12), -2.0) if ready else 0.0
        x[5] = 0.0
        if ready and market.edges[edge].threshold:
            x[5] = min(20 * (state.quality[edge].fidelity - market.edges[edge].threshold), 2.0)
        _mix(x, network.edge, network.fixed[nodes + edge], own)
        in_market = now = paid = 0.0
        for node in rules.ends[edge, :size]:
            share = np.float32(queue_share(trader, waiting, node))
            first, second, third = (
                network.out[0, WIDTH],
                network.out[1, WIDTH],
                network.out[2, WIDTH],
            )
            for unit in range(WIDTH):
                message = own[unit] + network.hidden[node, unit] + share * network.link[unit]
                message = max(message, np.float32(0))
                first += message * network.out[0, unit]
                second += message * network.out[1, unit]
                third += message * network.out[2, unit]
            left = faded(trader, node)
            in_market += left * first / size
            now += left * second / size
            paid += market.nodes[node].price * (1 + left * third)
        market.edges[edge].worth = worth = worth * _factor(in_market)
        if ready and waiting:
            network.matcher.weights[edge] = worth * (1 + now) - price_share(trader, edge) * paid


@kernel
def corrected_trade(memory: Corrector, state: State, matching: Flags) -> bool:
    trader = memory.trader
    live = trader.live[: appraise(trader, state)]
    memory.matcher.weights[:] = 0.0
    if len(live):
        _correct(memory, state, live)
    learn(trader.market, memory.matcher.rules, state, live, learning_step(trader))
    return fold_and_search(memory.matcher, trader.folder, live, matching)


class ResidualAgent(PricingPolicy):
    rule = corrected_trade

    def __init__(self, switch: Switch, weights: Mapping[str, Array]) -> None:
        super().__init__(switch)
        trader, nodes = self.trade_with(new_trader(switch)), len(switch.nodes)
        self.fixed_inputs = _fixed_inputs(switch, trader)
        shapes = [
            (nodes + len(switch.edges), WIDTH), (nodes + 1, WIDTH),
            (nodes + len(switch.edges), _NODE_INPUTS),
            SHAPES["node"], SHAPES["edge"], (WIDTH,), (3, WIDTH + 1),
        ]  # fmt: skip
        arrays = (np.zeros(shape, np.float32) for shape in shapes)
        self.memory = Corrector(trader.matcher, trader, switch.buffer_size.copy(), *arrays)
        self.load(weights)

    def load(self, weights: Mapping[str, Array]) -> None:
        """Take other weights, in place."""
        layers: dict[str, Layer] = dict(zip(SHAPES, take_layers(weights, SHAPES), strict=True))
        network, (nodes, edges) = self.memory, self.fixed_inputs
        biases = sum(layer.bias for name, layer in layers.items() if name != "out")
        network.fixed[: len(nodes)] = nodes @ layers["hardware"].weight + biases
        network.fixed[len(nodes) :] = edges @ layers["demand"].weight
        network.node[:], network.edge[:] = layers["node"].weight, layers["edge"].weight
        network.link[:] = layers["link"].weight[0]
        network.out[:] = np.column_stack([layers["out"].weight.T, layers["out"].bias])
