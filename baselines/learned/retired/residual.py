"""Plays a ``graph-pi`` or ``graph-es`` agent: a graph network that corrects ``priced``.

    message(node, edge) = relu(node layer(x_node) + edge layer(x_edge) + link(the edge's share))

Each message gives three corrections: to the edge's worth in the market, to its worth in this slot's
matching, and to that node's price. They fade as a node's backlog grows past what training saw.
"""

import math
from collections.abc import Mapping

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.matching.heaviest import heaviest_matching
from qswitch_gym.support.arrays import Array, Bools, Flags, Floats
from qswitch_gym.switch.derived import per_round, relative_success, supply_of
from qswitch_gym.switch.traffic import with_patient_users
from qswitch_gym.world.lifetimes import effective_loss, has_threshold
from qswitch_gym.world.state import State

from ...heuristics.market import learn
from ...heuristics.priced import PricingPolicy, Trader, appraise, learning_step, new_trader
from ...heuristics.tuning import Tuning
from ...lp.separation import node_sums
from ..layers import take_layers
from .base import RetiredAgent, applied, relu, servable_in

_TRAINED_ON = Tuning(cost_power=1, foresight=0)  # the form of `priced` that it corrects
_FADE = 80.0  # the backlog at a node at which half of a correction is left
_WIDTH = 16
_SHAPES = {
    "hardware": (6, _WIDTH),
    "demand": (6, _WIDTH),
    "node": (7, _WIDTH),
    "edge": (6, _WIDTH),
    "link": (1, _WIDTH),
    "out": (_WIDTH, 3),
}


class ResidualAgent(RetiredAgent, PricingPolicy):
    def __init__(self, switch: Switch, weights: Mapping[str, Array]) -> None:
        super().__init__(switch)
        trader = self.trade_with(new_trader(with_patient_users(switch), _TRAINED_ON))
        self._layers = dict(zip(_SHAPES, take_layers(weights, _SHAPES), strict=True))
        nodes, edges = _fixed_inputs(per_round(switch), trader)
        self._of_hardware = applied(self._layers["hardware"], nodes)
        self._of_demand = applied(self._layers["demand"], edges)
        # (edges, places): a small edge repeats a member to fill its row of `endpoints`
        self._is_member = np.arange(switch.endpoints.shape[1]) < switch.edge_sizes[:, None]

    def assist(self, state: State, matching: Flags) -> None:
        trader = self._trader
        market = trader.market
        ends = self.switch.endpoints
        live = trader.live[: appraise(trader, state)]
        is_ready = servable_in(self.switch, state._replace(queues=np.ones_like(state.queues)))
        backlogs = trader.backlogs[ends]
        prices = market.nodes["price"][ends] * self._is_member

        layers = self._layers
        of_nodes = self._of_hardware + applied(layers["node"], self._node_inputs(state))
        edge_inputs = self._edge_inputs(state, is_ready, prices.sum(axis=1))
        of_edges = self._of_demand + applied(layers["edge"], edge_inputs)
        shares = 2 * state.queues[:, None] / (1 + backlogs) - 1
        of_links = applied(layers["link"], shares[..., None])
        outputs = applied(layers["out"], relu(of_edges[:, None] + of_nodes[ends] + of_links))
        outputs *= (self._is_member / (1 + (backlogs / _FADE) ** 2))[..., None]

        in_market, in_matching, _ = outputs.sum(axis=1).T / self.switch.edge_sizes
        market.edges["worth"][live] *= ((1 + abs(in_market)) ** np.sign(in_market))[live]
        discount, patience = trader.edges["discount"], trader.edges["patience"]
        paid = (prices * (1 + outputs[..., 2])).sum(axis=1)
        paid *= 1 - discount / np.sqrt(1 + backlogs.max(axis=1) / patience)
        gains = market.edges["worth"] * (1 + in_matching) - paid
        learn(market, trader.matcher.rules, state, live, learning_step(trader))
        matching[:] = heaviest_matching(trader.matcher, gains * (is_ready & (state.queues > 0)))

    def _node_inputs(self, state: State) -> Floats:
        """Each node's stock, its price, its backlog and its best entanglement's age."""
        held, sizes = state.stock, self.switch.buffer_size
        root = np.sqrt(1 + self._trader.backlogs)
        price = np.minimum(self._trader.market.nodes["price"] / root, 3.0) * (held > 0)
        age = 4 / (4 + state.ages[:, 0]) * (held > 0) if len(state.offers) else 0 * held
        of_stock = [held > 0, 2 * held / sizes - 1, held == sizes, held == 1]
        return np.column_stack([*of_stock, price, 1 - 3 / root, age])

    def _edge_inputs(self, state: State, is_ready: Bools, prices: Floats) -> Floats:
        """Each edge's queue, readiness, surplus and spare fidelity."""
        own = self._trader.market.edges
        waiting = state.queues
        surplus = np.maximum(2 - 2 * prices / (own["worth"] + 1e-12), -2.0)
        spare = np.zeros(len(waiting))
        if len(state.quality):
            spare = np.minimum(20 * (state.quality["fidelity"] - own["threshold"]), 2.0)
            spare *= own["threshold"] != 0
        of_queue = [waiting == 0, waiting == 1, 1 - 3 / np.sqrt(1 + waiting)]
        return np.column_stack([*of_queue, is_ready, surplus * is_ready, spare * is_ready])


def _fixed_inputs(switch: Switch, trader: Trader) -> tuple[Array, Array]:
    supply = supply_of(switch)
    loss = effective_loss(switch)
    ends = switch.endpoints
    attempts: Array = switch.request_rate / np.maximum(switch.swap_success, 1e-9)
    demand = node_sums(switch, attempts)
    strain = np.minimum(demand / np.maximum(supply, 1e-12), 1.5)
    degree = np.maximum(node_sums(switch, (attempts > 0).astype(float)), 1)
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
