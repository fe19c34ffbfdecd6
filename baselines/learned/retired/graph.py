"""Plays a ``graph-ppo`` agent: a message-passing network scores the edges of any switch.

    message(u <- v) = relu(own(h_u) + other(h_v) + link(x_uv))
    h_u' = relu(combine(h_u, the largest message, the messages weighted by their share of demand))
    score(uv) = sqrt(R_uv) + the sum over both ends of sqrt(1 + longest queue) · out(message)

A link is a pair of an edge's members, as one of the two sees it. A group takes the mean score of
its pairs. The heaviest matching of the servable edges with a positive score is served.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.matching.heaviest import heaviest_matching, new_matcher
from qswitch_gym.matching.rules import rules_of
from qswitch_gym.support.arrays import Array, Flags, Floats
from qswitch_gym.switch.derived import members, per_round, priorities, supply_of
from qswitch_gym.world.lifetimes import effective_loss
from qswitch_gym.world.state import State

from ...lp.bound import node_demand
from ...lp.reference_chain import busy_chance
from ...lp.separation import node_sums
from ..layers import take_layers
from .base import RetiredAgent, applied, relu, servable_in

_NODE_FEATURES = 12
_LINK_FEATURES = 5


class GraphAgent(RetiredAgent):
    def __init__(self, switch: Switch, weights: Mapping[str, Array]) -> None:
        super().__init__(switch)
        width = np.size(weights.get("combine.bias", ()))
        shapes = {
            "gather_ends": (_NODE_FEATURES, 2 * width),  # `own` and `other`, side by side
            "gather_link": (_LINK_FEATURES, width),
            "combine": (_NODE_FEATURES + 2 * width, width),
            "score_ends": (width, 2 * width),
            "score_link": (_LINK_FEATURES, width),
            "out": (width, 1),
        }
        self._layers = dict(zip(shapes, take_layers(weights, shapes), strict=True))
        self._matcher = new_matcher(rules_of(switch))
        self._priority = priorities(switch)
        links = [
            (edge, *pair)
            for edge, group in enumerate(members(switch))
            for pair in itertools.permutations(group, 2)
        ]
        self._edge, self._own, self._other = np.array(links).T  # (links,) each
        self._pairs = np.bincount(self._edge) / 2  # (edges,)
        self._of_nodes, self._of_links = self._fixed_features(per_round(switch))

    def _fixed_features(self, switch: Switch) -> tuple[Floats, Floats]:
        supply = supply_of(switch)
        loss = effective_loss(switch)
        sizes = switch.buffer_size
        attempts = node_sums(switch, switch.request_rate / np.maximum(switch.swap_success, 1e-9))
        stocked = np.array(list(map(busy_chance, supply, loss, sizes.tolist())))
        strain = np.minimum(attempts / np.maximum(supply, 1e-9), 1.5)
        memory = np.log(loss + 0.003) / 6
        nodes = [supply, loss, memory, 1 / np.minimum(sizes, 10), stocked, strain, strain**4 / 2]
        rates = switch.request_rate[self._edge]
        partners = switch.edge_sizes[self._edge] - 1
        share = rates / np.maximum(node_demand(switch)[self._own], 1e-12) / partners
        links = [share, np.minimum(rates / np.maximum(supply[self._own], 1e-9), 1.5)]
        return np.column_stack(nodes), np.column_stack(links)

    def assist(self, state: State, matching: Flags) -> None:
        can_serve = servable_in(self.switch, state)
        weights = self._priority * self._scores(state) * can_serve if can_serve.any() else can_serve
        matching[:] = heaviest_matching(self._matcher, weights)

    def _scores(self, state: State) -> Floats:
        stock, sizes = state.stock, self.switch.buffer_size
        waiting = state.queues[self._edge]
        longest = np.zeros(len(stock))
        np.maximum.at(longest, self._own, waiting)
        scale = 1 / np.sqrt(1 + longest)
        of_stock = [stock > 0, 1 / (1 + stock), stock / sizes, stock == sizes]
        nodes = np.column_stack([self._of_nodes, *of_stock, scale])
        relative = np.sqrt(waiting) * scale[[self._own, self._other]]
        links = np.column_stack([self._of_links, *relative, waiting > 0])

        messages = self._messages("gather", nodes, links)
        largest, weighted = np.zeros((2, len(stock), messages.shape[1]))
        np.maximum.at(largest, self._own, messages)
        np.add.at(weighted, self._own, links[:, :1] * messages)
        hidden = relu(applied(self._layers["combine"], np.hstack([nodes, largest, weighted])))
        outputs = applied(self._layers["out"], self._messages("score", hidden, links))[:, 0]
        corrections = np.bincount(self._edge, outputs / scale[self._own]) / self._pairs
        return np.sqrt(state.queues) + corrections

    def _messages(self, stage: str, nodes: Array, links: Array) -> Array:
        own, other = np.hsplit(applied(self._layers[f"{stage}_ends"], nodes), 2)
        of_links = applied(self._layers[f"{stage}_link"], links)
        return relu(own[self._own] + other[self._other] + of_links)
