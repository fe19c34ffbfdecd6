"""``priced``: MaxWeight with a learned price on each node's stock. A heuristic, with no proof.

Node v keeps a value ``h[l]`` for each level of its stock. ``U = K h`` is that value a slot
later, after decoherence and arrival, and the price of an entanglement is ``U[L] - U[L-1]``.
In each slot:

1. Serve the heaviest matching on each edge's worth less the prices at its ends.
2. Find each node's best offer: an edge's worth, less the partner's price and less what the
   partner would gain from its best other edge.
3. Move ``h[l]`` a step towards ``max(U[l], U[l-1] + offer) - U[0]``.

This is relative value iteration on one node, with the rest of the switch seen through offers.
``swap_success`` scales every worth and every price alike, so it changes no decision.
"""

import math
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch, checks
from qswitch_gym.arrays import Flags, Floats, Ints
from qswitch_gym.jit import inlined, kernel, vectorised
from qswitch_gym.matchings import Matcher, new_matcher, search_matching

from ..core.compiled import CompiledPolicy
from ..core.stock import refill_matrix
from ..lp.reference_chain import busy_availability

_TOP_LEVEL = 31  # more stock than this is priced like this much
_PRIORITY = 0.75  # an edge's worth rises with its rarity to this power
_HEAD_START = 15.0  # requests credited to an edge that is hardly ever stocked at both ends
_EMPTY_SHARE = 0.5  # of that credit's worth counts while its queue is empty
_RAREST = 0.01
_DISCOUNT = 0.8  # off the prices at empty queues, where waiting for a partner seldom pays

_SCALE, _CREDIT, _IDLE_WORTH, _WORTH = range(4)  # rows of _Market.edges
_PRICE, _BACKLOG, _BEST, _SECOND, _BEST_EDGE, _OFFER = range(6)  # rows of _Market.nodes
_NO_STOCK = 1e30  # the price where there is nothing to sell


class _Market(NamedTuple):
    matcher: Matcher
    refill: Floats  # K, as [level, next level, node]: nodes come last, so loops run over them
    values: Floats  # h and U, as [2, level, node]
    edges: Floats
    nodes: Floats
    live: Ints  # the edges with any worth in this slot
    step: float


@inlined
def _appraise(market: _Market, stock: Ints, queues: Ints) -> int:
    """Fill in the prices and the worths. Returns the number of live edges."""
    ends, edges, nodes, later = market.matcher.ends, market.edges, market.nodes, market.values[1]
    for node in range(len(stock)):
        level = min(stock[node], len(later) - 1)
        nodes[_PRICE, node] = later[level, node] - later[level - 1, node] if level else _NO_STOCK
        nodes[_BACKLOG, node] = nodes[_BEST, node] = nodes[_SECOND, node] = nodes[_OFFER, node] = 0
    count = 0
    for edge in range(len(queues)):
        market.live[count] = edge
        count += (queues[edge] > 0) | (edges[_IDLE_WORTH, edge] > 0)
    for edge in market.live[:count]:
        waiting = queues[edge]
        # The square root lets a rare edge's turn come before its queue is the longest.
        worth = edges[_SCALE, edge] * math.sqrt(waiting + edges[_CREDIT, edge])
        edges[_WORTH, edge] = worth if waiting else edges[_IDLE_WORTH, edge]
        nodes[_BACKLOG, ends[edge, 0]] += waiting
        nodes[_BACKLOG, ends[edge, 1]] += waiting
    return count


@inlined
def _find_offers(market: _Market, live: Ints) -> None:
    ends, nodes = market.matcher.ends, market.nodes
    for edge in live:
        u, v = ends[edge, 0], ends[edge, 1]
        surplus = market.edges[_WORTH, edge] - nodes[_PRICE, u] - nodes[_PRICE, v]
        for node in (u, v):
            nodes[_SECOND, node] = max(nodes[_SECOND, node], min(surplus, nodes[_BEST, node]))
            if surplus > nodes[_BEST, node]:
                nodes[_BEST, node], nodes[_BEST_EDGE, node] = surplus, edge
    for edge in live:
        for side in range(2):
            node, partner = ends[edge, side], ends[edge, 1 - side]
            rival = nodes[_SECOND if nodes[_BEST_EDGE, partner] == edge else _BEST, partner]
            offer = market.edges[_WORTH, edge] - nodes[_PRICE, partner] - rival
            nodes[_OFFER, node] = max(nodes[_OFFER, node], offer)


@vectorised
def _learn(refill: Floats, values: Floats, offers: Floats, step: float) -> None:
    now, later, levels = values[0], values[1], len(refill)
    for level in range(1, levels):
        for node in range(len(offers)):
            best = max(later[level, node], later[level - 1, node] + offers[node])
            now[level, node] += step * (best - later[0, node] - now[level, node])
    for level in range(levels):
        total = later[level]
        total[:] = 0.0
        for reached in range(1, min(level + 2, levels)):
            chances, worths = refill[level, reached], now[reached]
            for node in range(len(offers)):
                total[node] += chances[node] * worths[node]


@kernel
def _priced(memory: _Market, stock: Ints, queues: Ints, matching: Flags) -> bool:
    ends, weights, nodes = memory.matcher.ends, memory.matcher.weights, memory.nodes
    live = memory.live[: _appraise(memory, stock, queues)]
    weights[:] = 0.0
    for edge in live:
        u, v = ends[edge, 0], ends[edge, 1]
        if queues[edge]:
            share = 1 - _DISCOUNT / math.sqrt(1 + max(nodes[_BACKLOG, u], nodes[_BACKLOG, v]))
            prices = nodes[_PRICE, u] + nodes[_PRICE, v]
            weights[edge] = memory.edges[_WORTH, edge] - share * prices
    _find_offers(memory, live)
    _learn(memory.refill, memory.values, nodes[_OFFER], memory.step)
    return search_matching(memory.matcher, matching)


class Priced(CompiledPolicy):
    """``step`` is how fast the values follow the offers."""

    rule = _priced

    def __init__(self, switch: Switch, step: float = 0.05) -> None:
        super().__init__(switch)
        sizes = np.minimum(switch.buffer_size, _TOP_LEVEL).tolist()
        hardware = zip(switch.entanglement_rate, switch.decoherence, sizes, strict=True)
        levels, nodes = max(sizes) + 1, len(sizes)
        refill = np.zeros((levels, levels, nodes))
        for node, (rate, loss, size) in enumerate(hardware):
            refill[: size + 1, : size + 1, node] = refill_matrix(rate, loss, size)

        # How often an edge is stocked at both ends, relative to the best edge.
        chances = busy_availability(switch, sizes)[switch.endpoints].prod(axis=1)
        best = chances.max(where=switch.request_rate > 0, initial=0.0) or 1.0
        chances = np.clip(chances / best, _RAREST, 1.0)
        edges = np.zeros((4, len(chances)))
        edges[_SCALE], edges[_CREDIT] = chances**-_PRIORITY, _HEAD_START * (1 - chances)
        edges[_IDLE_WORTH] = _EMPTY_SHARE * edges[_SCALE] * np.sqrt(edges[_CREDIT])
        edges[_IDLE_WORTH, switch.request_rate == 0] = 0.0
        self.memory = _Market(
            new_matcher(switch.endpoints),
            refill,
            np.zeros((2, levels, nodes)),
            edges,
            np.zeros((6, nodes)),
            np.zeros(len(chances), np.int64),
            checks.probability("step", step),
        )

    def reset(self, seed: int | None = None) -> None:
        self.memory.values[:] = 0.0
