"""``priced``: MaxWeight with a learned price on each node's stock. A heuristic, with no proof.

It serves the heaviest matching on each edge's worth less the prices at its nodes, which
``market`` learns as it goes. An edge that can lose requests has its worth from ``queue_prices``.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.matching.folding import Folder, fold_and_search, new_folder
from qswitch_gym.matching.heaviest import Matcher, new_matcher
from qswitch_gym.matching.rules import rules_of
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Array, Flags, Floats, Ints
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.switch.traffic import bounded_edges
from qswitch_gym.world.serving import can_serve
from qswitch_gym.world.state import State
from qswitch_gym.world.transition import WITH_FEATURES, compiled_for

from ..core.compiled import CompiledPolicy
from ..support.budget import cached_with_cost
from .foresight import Foresight, foresee, new_foresight
from .market import Market, clear_market, learn, new_market, period_of, price_of, set_prices
from .priced_pool import priced_allotter
from .queue_prices import (
    QueuePrices,
    clear_queue_prices,
    learn_queues,
    new_queue_prices,
    set_scales,
)
from .rehearsal import best_tuning
from .tuning import FORMS, Tuning
from .worths import edge_traits

_STEP = 0.05
_LONG = 200.0  # past this backlog at a node, the step shrinks,
_LEAST_STEP = 0.1  # down to this share of itself
# Where all queues are priced, the step is always that least one. Otherwise a node's price would
# follow a full queue upwards, just when it should be served. The queues' own step is larger.
_QUEUE_STEP = 0.3


class Trader(NamedTuple):
    matcher: Matcher
    folder: Folder
    market: Market
    foresight: Foresight
    queue_prices: QueuePrices
    edges: Array  # from `edge_traits`
    backlogs: Floats  # at each node
    live: Ints  # the edges with any worth in this slot
    tuning: Tuning
    step: float


def new_trader(switch: Switch, tuning: Tuning, step: float = _STEP) -> Trader:
    """All that ``priced`` keeps, with nothing learned yet."""
    edges = edge_traits(switch, tuning)
    matcher = new_matcher(rules_of(switch))
    period = period_of(switch)
    is_priced = bounded_edges(switch)
    return Trader(
        matcher=matcher,
        folder=new_folder(matcher),
        market=new_market(switch, period),
        foresight=new_foresight(switch, tuning.foresight),
        queue_prices=new_queue_prices(switch, period, is_priced, _QUEUE_STEP * step),
        edges=edges,
        backlogs=np.zeros(len(switch.nodes)),
        live=np.zeros(len(edges), np.int64),
        tuning=tuning,
        step=step * _LEAST_STEP if is_priced.all() else step,
    )


@inlined
def appraise(trader: Trader, state: State) -> int:
    """Set the prices, the worths and each node's backlog. Returns the number of live edges."""
    rules = trader.matcher.rules
    queues = state.queues
    count = 0
    set_prices(trader.market, state)
    trader.backlogs[:] = 0.0
    for edge in range(len(queues)):
        trader.live[np.uint64(count)] = edge
        count += (queues[edge] > 0) | (trader.edges[edge].idle_worth > 0)
    for edge in trader.live[:count]:
        waiting = queues[edge]
        own = trader.edges[edge]
        # The square root lets a rare edge's turn come before its queue is the longest.
        worth = own.scale * math.sqrt(waiting + own.credit)
        trader.market.edges[edge].worth = worth if waiting else own.idle_worth
        for place in range(rules.sizes[edge]):
            trader.backlogs[np.uint64(rules.ends[edge, place])] += waiting
    return count


@inlined
def price_share(trader: Trader, edge: int) -> float:
    """How much of the prices an edge has to pay."""
    busiest = 0.0
    for node in trader.matcher.rules.ends[edge]:
        busiest = max(busiest, trader.backlogs[np.uint64(node)])
    own = trader.edges[edge]
    share: float = 1 - own.discount / math.sqrt(1 + busiest / own.patience)
    return share


@inlined
def learning_step(trader: Trader) -> float:
    """Long queues change slowly, so there the values can average over rare offers."""
    busiest = _LONG
    for backlog in trader.backlogs:
        busiest = max(busiest, backlog)
    return trader.step * max(_LONG / busiest, _LEAST_STEP)


@kernel
def trade(memory: Trader, state: State, matching: Flags) -> bool:
    """Fill ``matching``, and teach the market one step. False if the matching needs a solver."""
    market = memory.market
    rules = memory.matcher.rules
    weights = memory.matcher.weights
    if WITH_FEATURES:  # noqa: SIM102
        if len(memory.queue_prices.chains):
            set_scales(memory.queue_prices, state, memory.edges)
    live = memory.live[: appraise(memory, state)]
    weights[:] = 0.0
    if WITH_FEATURES:  # noqa: SIM102
        if len(memory.foresight.edges):
            foresee(memory.foresight, market, rules, state)
    for edge in live:
        if can_serve(rules.ends, state, edge):
            paid = price_share(memory, edge) * price_of(market, rules, edge)
            if len(memory.foresight.edges):
                for place in range(rules.sizes[edge]):
                    paid += memory.foresight.premiums[rules.ends[edge, place]]
            weights[edge] = market.edges[edge].worth - paid
    learn(market, rules, state, live, learning_step(memory))
    if WITH_FEATURES:  # noqa: SIM102
        if len(memory.queue_prices.chains):
            learn_queues(memory.queue_prices, market, rules, state)
    return fold_and_search(memory.matcher, memory.folder, live, matching)


class PricingPolicy(CompiledPolicy):
    """A policy that keeps a market, and allots any shared memories by its prices."""

    def trade_with(self, trader: Trader) -> Trader:
        """Make this trader's market the policy's own."""
        self._trader = trader
        self.cost_power = 2 * trader.tuning.cost_power  # a worth has the root of the queue
        if self.allotter:
            self.allotter = priced_allotter(self.switch, trader.market, trader.edges, trader.tuning)
        return trader

    def reset(self, seed: int | None = None) -> None:
        clear_market(self._trader.market)
        clear_queue_prices(self._trader.queue_prices)
        self._trader.foresight.usual[:] = 0.0


class Tuned(PricingPolicy):
    """``priced`` in one of its forms."""

    def __init__(self, switch: Switch, tuning: Tuning, step: float = _STEP) -> None:
        super().__init__(switch)
        self.rule = compiled_for([switch], trade)
        self.memory = self.trade_with(new_trader(switch, tuning, step))


class Priced(Tuned):
    """``step`` is how fast the values follow the offers.

    With ``rehearse`` it first tries its forms on the switch's model, which takes a moment.
    """

    def __init__(self, switch: Switch, step: float = _STEP, rehearse: bool = True) -> None:
        step = checks.probability("step", step)
        tuning = _rehearsed(switch, step) if checks.flag("rehearse", rehearse) else FORMS[0]
        super().__init__(switch, tuning, step)


@cached_with_cost
def _rehearsed(switch: Switch, step: float) -> Tuning:
    return best_tuning(switch, functools.partial(Tuned, step=step))
