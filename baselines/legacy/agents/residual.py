"""Runs a ``graph-pi`` or ``graph-es`` agent: a graph network that corrects ``priced``.

    message(node, edge) = relu(node layer(x_node) + edge layer(x_edge) + link(the edge's share))

Each message gives three corrections: to the edge's worth in the market, to its worth in this slot's
matching, and to that node's price. The corrections fade as a node's backlog grows far past what
training saw, so that at its limit the agent is ``priced``.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.envs.features import Singles
from qswitch_gym.matching.folding import fold_and_search
from qswitch_gym.matching.heaviest import Matcher
from qswitch_gym.support.arrays import Array, Flags, Ints
from qswitch_gym.support.compiling import inlined, kernel, vectorised
from qswitch_gym.switch.derived import per_round, relative_success, supply_of
from qswitch_gym.switch.traffic import with_patient_users
from qswitch_gym.world.lifetimes import effective_loss, has_threshold
from qswitch_gym.world.serving import is_ready
from qswitch_gym.world.state import State

from ...heuristics.market import learn, price_of
from ...heuristics.priced import (
    PricingPolicy,
    Trader,
    appraise,
    learning_step,
    new_trader,
    price_share,
)
from ...heuristics.tuning import Tuning
from ...learned.layers import Layer, take_layers
from ...lp.separation import node_sums
from .slow_switches import caveat_if_slow

WIDTH = 16
_TRAINED_ON = Tuning(cost_power=1, foresight=0)  # the form of `priced` that it corrects
_NODE_INPUTS = 7  # that change in each slot
_EDGE_INPUTS = 6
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


def _without_unread_parts(trader: Trader) -> Trader:
    """With them, a ``Corrector`` is so large a tuple that a slot takes over twice as long."""
    unread: Any = None
    return trader._replace(foresight=unread, queue_prices=unread)


def _fixed_inputs(switch: Switch, trader: Trader) -> tuple[Array, Array]:
    supply = supply_of(switch)
    loss = effective_loss(switch)
    ends = switch.endpoints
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
    """Fill ``hidden`` with ``fixed`` + ``inputs`` @ ``weight``."""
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
    """An edge's queue as a share of a node's backlog, from -1 to 1."""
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
    trader = network.trader
    market = trader.market
    rules = network.matcher.rules
    nodes = len(state.stock)
    for node in range(nodes):
        _describe_node(network, state, node, network.inputs[node])
        _mix(network.inputs[node], network.node, network.fixed[node], network.hidden[node])

    own = network.hidden[nodes]
    for edge in live:
        waiting = state.queues[edge]
        size = rules.sizes[edge]
        ready = is_ready(rules.ends, state.stock, state.quality, edge)
        _describe_edge(network, state, edge, ready, network.inputs[nodes + edge])
        _mix(network.inputs[nodes + edge], network.edge, network.fixed[nodes + edge], own)
        in_market = 0.0
        in_matching = 0.0
        paid = 0.0
        for node in rules.ends[edge, :size]:
            share = np.float32(queue_share(trader, waiting, node))
            to_market = network.out[0, WIDTH]
            to_matching = network.out[1, WIDTH]
            to_price = network.out[2, WIDTH]
            for unit in range(WIDTH):
                message = own[unit] + network.hidden[node, unit] + share * network.link[unit]
                message = max(message, np.float32(0))
                to_market += message * network.out[0, unit]
                to_matching += message * network.out[1, unit]
                to_price += message * network.out[2, unit]
            left = faded(trader, node)
            in_market += left * to_market / size
            in_matching += left * to_matching / size
            paid += market.nodes[node].price * (1 + left * to_price)
        worth = market.edges[edge].worth * _factor(in_market)
        market.edges[edge].worth = worth
        if ready and waiting:
            paid *= price_share(trader, edge)
            network.matcher.weights[edge] = worth * (1 + in_matching) - paid


@inlined
def _describe_node(network: Corrector, state: State, node: int, inputs: Singles) -> None:
    """Fill in a node's ``inputs``: its stock, its price, its backlog and its best one's age."""
    held = state.stock[node]
    root = math.sqrt(1 + network.trader.backlogs[node])
    inputs[0] = held > 0
    inputs[1] = 2 * held / network.buffer_size[node] - 1
    inputs[2] = held == network.buffer_size[node]
    inputs[3] = held == 1
    inputs[4] = min(network.trader.market.nodes[node].price / root, 3.0) if held else 0.0
    inputs[5] = 1 - 3 / root
    inputs[6] = 4 / (4 + state.ages[node, 0]) if held and len(state.offers) else 0.0


@inlined
def _describe_edge(
    network: Corrector, state: State, edge: int, ready: bool, inputs: Singles
) -> None:
    """Fill in an edge's ``inputs``: its queue, readiness, surplus and spare fidelity."""
    market = network.trader.market
    own = market.edges[edge]
    waiting = state.queues[edge]
    inputs[0] = waiting == 0
    inputs[1] = waiting == 1
    inputs[2] = 1 - 3 / math.sqrt(1 + waiting)
    inputs[3] = ready
    inputs[4] = 0.0
    inputs[5] = 0.0
    if ready:
        price = price_of(market, network.matcher.rules, edge)
        inputs[4] = max(2 - 2 * price / (own.worth + 1e-12), -2.0)
    if ready and own.threshold:
        inputs[5] = min(20 * (state.quality[edge].fidelity - own.threshold), 2.0)


@kernel
def corrected_trade(memory: Corrector, state: State, matching: Flags) -> bool:
    """As ``trade``, with the network's corrections."""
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
        if switch.shared_memories:
            self.assumed = caveat_if_slow(switch)
        trader = self.trade_with(new_trader(with_patient_users(switch), _TRAINED_ON))
        self.fixed_inputs = _fixed_inputs(per_round(switch), trader)
        rows = len(switch.nodes) + len(switch.edges)
        self.memory = Corrector(
            matcher=trader.matcher,
            trader=_without_unread_parts(trader),
            buffer_size=switch.buffer_size.copy(),
            fixed=np.zeros((rows, WIDTH), np.float32),
            hidden=np.zeros((len(switch.nodes) + 1, WIDTH), np.float32),
            inputs=np.zeros((rows, _NODE_INPUTS), np.float32),
            node=np.zeros(SHAPES["node"], np.float32),
            edge=np.zeros(SHAPES["edge"], np.float32),
            link=np.zeros(WIDTH, np.float32),
            out=np.zeros((3, WIDTH + 1), np.float32),
        )
        self.load(weights)

    def load(self, weights: Mapping[str, Array]) -> None:
        """Take other weights, in place."""
        layers: dict[str, Layer] = dict(zip(SHAPES, take_layers(weights, SHAPES), strict=True))
        network = self.memory
        nodes, edges = self.fixed_inputs
        biases = sum(layer.bias for name, layer in layers.items() if name != "out")
        network.fixed[: len(nodes)] = nodes @ layers["hardware"].weight + biases
        network.fixed[len(nodes) :] = edges @ layers["demand"].weight
        network.node[:] = layers["node"].weight
        network.edge[:] = layers["edge"].weight
        network.link[:] = layers["link"].weight[0]
        network.out[:] = np.column_stack([layers["out"].weight.T, layers["out"].bias])
