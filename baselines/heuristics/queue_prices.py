"""What a service is worth to an edge that can lose requests.

The length of a bounded queue does not say that. But such a queue is a finite chain, like a node's
stock, so it has values h, their mean U a slot later, and a price: U less U after a service. A
service is worth ``swap_success * (holding_cost - price)``. That is little while a request can
still be served later, and the whole cost when it is about to be lost.

Under a limit the chain's level is the queue's length. Under a deadline it is the oldest request's
wait, and each later slot is taken to have brought a request at the mean rate. An edge with both
has two chains, and takes the greater worth. A chain sees the rest of the switch through its
*charge*: the prices at its nodes, and what other edges would gain from them.
"""

from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.matching.rules import Rules
from qswitch_gym.support.arrays import Array, Bools, Floats, records
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.switch.derived import relative_costs
from qswitch_gym.switch.description import values_of
from qswitch_gym.world.state import State

from .market import NO_STOCK, Market, price_of

_MOST_LEVELS = 32  # a longer deadline or limit is scaled down to this
_LEAST_WORTH = 1e-6  # of the cost, so that stock which nobody wants is still used

_CHAIN = records(
    [
        ("edge", "i8"),
        ("is_deadline", "i8"),
        ("top", "i8"),  # its highest level
        ("bound", "i8"),  # the deadline or the limit, which that level stands for
        ("rate", "f8"),  # the chance of a request in one of the market's periods
        ("cost", "f8"),
        ("success", "f8"),
        ("charge", "f8"),  # the least in this period
    ]
)


class QueuePrices(NamedTuple):
    chains: Array  # records of _CHAIN
    values: Floats  # [chain, level]: h
    later: Floats  # U
    prices: Floats
    step: float


def new_queue_prices(switch: Switch, period: int, edges: Bools, step: float) -> QueuePrices:
    """For the marked ``edges``, with all values 0."""
    rows = []
    costs = relative_costs(switch)
    success = switch.swap_success
    for name, steps in (("deadline", period), ("queue_limit", 1)):
        bounds = values_of(switch, name)
        for edge in np.flatnonzero(np.isfinite(bounds) & edges):
            top = min(np.ceil(bounds[edge] / steps), _MOST_LEVELS)
            rate = min(switch.request_rate[edge] * period, 1.0)
            about = edge, name == "deadline", top, bounds[edge]
            rows.append((*about, rate, costs[edge], success[edge], NO_STOCK))
    chains = np.array(rows, _CHAIN)
    values, later, prices = np.zeros((3, len(chains), chains["top"].max(initial=0) + 1))
    return QueuePrices(chains=chains, values=values, later=later, prices=prices, step=step)


def clear_queue_prices(own: QueuePrices) -> None:
    """Forget all that it has learned."""
    for learned in (own.values, own.later, own.prices):
        learned[:] = 0.0
    own.chains["charge"] = NO_STOCK


@kernel
def set_scales(own: QueuePrices, state: State, edges: Array) -> None:
    """Set each bounded edge's ``scale``, so that its worth comes out as its chains say."""
    for chain in own.chains:
        edges[chain.edge].scale = 0.0
    for row, chain in enumerate(own.chains):
        waiting = max(state.queues[chain.edge], 1)
        reached = max(state.waits[chain.edge], 1) if chain.is_deadline else waiting
        level = min(-(-reached * chain.top // chain.bound), chain.top)
        worth = chain.success * max(chain.cost - own.prices[row, level], _LEAST_WORTH * chain.cost)
        edges[chain.edge].scale = max(edges[chain.edge].scale, worth / np.sqrt(waiting))


@kernel
def learn_queues(own: QueuePrices, market: Market, rules: Rules, state: State) -> None:
    """After the market has learnt: take each charge, and at a period's end move the values."""
    for row, chain in enumerate(own.chains):
        chain.charge = min(chain.charge, _charge(market, rules, state, chain.edge))
        if market.steps_done[0]:
            continue
        values = own.values[row]
        later = own.later[row]
        prices = own.prices[row]
        for level in range(1, chain.top + 1):
            gain = chain.success * (chain.cost - prices[level]) - chain.charge
            values[level] += own.step * (later[level] + max(gain, 0.0) - later[0] - values[level])
        chain.charge = NO_STOCK
        if chain.is_deadline:
            _price_waits(values, chain.top, chain.rate, later, prices)
        else:
            _price_lengths(values, chain.top, chain.rate, later, prices)


@inlined
def _charge(market: Market, rules: Rules, state: State, edge: int) -> float:
    """What a service of this edge would cost the others now. Changes nothing."""
    if market.edges[edge].threshold and not state.quality[edge].enough:
        return NO_STOCK
    rival = 0.0
    for place in range(rules.sizes[edge]):
        node = market.nodes[rules.ends[edge, place]]
        rival = max(rival, node.second if node.best_edge == edge else node.best)
    return price_of(market, rules, edge) + rival


@inlined
def _price_lengths(values: Floats, top: int, rate: float, later: Floats, prices: Floats) -> None:
    """Fill ``later`` and ``prices`` for a queue with a limit."""
    later[0] = rate * values[1]
    for level in range(1, top + 1):
        later[level] = values[level] + rate * (values[min(level + 1, top)] - values[level])
        prices[level] = later[level] - later[level - 1]


@inlined
def _price_waits(values: Floats, top: int, rate: float, later: Floats, prices: Floats) -> None:
    """Fill ``later`` and ``prices`` for a queue with a deadline."""
    later[0] = rate * values[1]
    without_oldest = later[0]
    for level in range(1, top + 1):
        without_oldest += rate * (later[level - 1] - without_oldest)
        later[level] = values[level + 1] if level < top else without_oldest
        prices[level] = later[level] - without_oldest
