"""``priced``: MaxWeight with a learned price on each node's stock. A heuristic, with no proof.

It serves the heaviest matching on each edge's worth less the prices at its nodes, which
``market`` learns as it goes.
"""

import math
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.matching.folding import Folder, fold_and_search, new_folder
from qswitch_gym.matching.heaviest import Matcher, new_matcher
from qswitch_gym.matching.rules import rules_of
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Array, Flags, Floats, Ints, records
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.switch.derived import per_round, priorities, supply_of
from qswitch_gym.switch.description import purifies, values_of
from qswitch_gym.world.fidelity import best_werner
from qswitch_gym.world.serving import can_serve
from qswitch_gym.world.state import State

from ..core.chain import chain_of
from ..core.compiled import CompiledPolicy
from ..core.lifetimes import edge_lives, loss_within
from ..core.reduction import small_nodes
from ..lp.reference_chain import busy_chance
from .foresight import (
    Foresight,
    edges_that_wait_for_purifying,
    foresee,
    good_enough,
    new_foresight,
)
from .market import Market, clear_market, learn, new_market, period_of, price_of, set_prices
from .priced_pool import priced_allotter


class Tuning(NamedTuple):
    favour: float = 0.7  # an edge's worth rises with its rarity to this power
    head_start: float = 7.0  # requests credited to an edge that is hardly ever ready
    empty_share: float = 0.37  # of that credit's worth counts while its queue is empty
    discount: float = 0.8  # off the prices at empty queues, where waiting seldom pays
    patience: float = 9.5  # the backlog at which that discount starts to fade
    courtesy: float = 15.0  # how much sooner it fades beside a rarer edge, which is worth a wait
    foresight: float = 0.3  # of an edge's worth counts while a partner is about to be good enough
    frozen: bool = False  # True: as stored agents know it, with no periods and no levels of stock


# Stored agents were trained on top of this form, so it never changes.
FOR_AGENTS = Tuning(foresight=0.0, frozen=True)


_RAREST = 0.01
_SETTLING = 2**14  # slots, after which a node has forgotten its start
_LONG = 200.0  # past this backlog at a node, the step shrinks,
_LEAST_STEP = 0.1  # down to this share of itself
_TOP_LEVEL = 31  # more memories than this add no readiness
_EDGE = records(
    [
        ("rarity", "f8"),  # 1 less how often it is ready, beside the edge that is so most often
        ("scale", "f8"),  # its worth is this times the root of its queue and its credit
        ("credit", "f8"),
        ("idle_worth", "f8"),  # while its queue is empty
        ("patience", "f8"),
    ]
)


class Trader(NamedTuple):
    matcher: Matcher
    folder: Folder
    market: Market
    foresight: Foresight
    edges: Array  # records of _EDGE
    backlogs: Floats  # at each node
    live: Ints  # the edges with any worth in this slot
    tuning: Tuning
    step: float


def _purified_shares(switch: Switch) -> Floats:
    """For each edge, how often its purifying nodes' stock is good enough, if they are left idle."""
    shares = np.ones(len(switch.edges))
    nodes = small_nodes(switch)
    best = best_werner(switch)
    for edge in edges_that_wait_for_purifying(switch):
        ends = switch.endpoints[edge, : switch.edge_sizes[edge]]
        for place in np.flatnonzero(switch.purify_rounds[ends]).tolist():
            chain = chain_of(nodes[ends[place]])
            stocked = np.linalg.matrix_power(chain.matrices[-1], _SETTLING)[0, 1:]
            meets = good_enough(switch, edge, place, chain, best)[1:]
            shares[edge] *= stocked @ meets / (stocked.sum() or 1.0)
    return shares


def _readiness(switch: Switch) -> Floats:
    """How often each edge can be served when all nodes are busy, relative to the best edge."""
    ends = switch.endpoints
    last_ages = np.minimum(values_of(switch, "cutoff")[ends], edge_lives(switch)[:, None])
    losses = loss_within(switch.decoherence[ends], last_ages)
    hardware = np.stack([supply_of(switch)[ends], losses, switch.buffer_size[ends]], axis=-1)
    kinds, which = np.unique(hardware.reshape(-1, 3), axis=0, return_inverse=True)
    each = np.array(
        [busy_chance(rate, loss, min(int(size), _TOP_LEVEL)) for rate, loss, size in kinds]
    )
    padding = np.arange(ends.shape[1]) >= switch.edge_sizes[:, None]
    chances = np.where(padding, 1.0, each[which].reshape(ends.shape)).prod(axis=1)
    chances *= _purified_shares(switch) if purifies(switch) else 1.0
    best = chances.max(where=switch.request_rate > 0, initial=0.0) or 1.0
    relative: Floats = np.clip(chances / best, _RAREST, 1.0)
    return relative


def new_trader(switch: Switch, step: float = 0.05, tuning: Tuning = Tuning()) -> Trader:  # noqa: B008
    """All that ``priced`` keeps, with nothing learned yet."""
    chances = _readiness(per_round(switch))
    edges = np.zeros(len(switch.edges), _EDGE)
    edges["rarity"] = 1 - chances
    edges["scale"] = chances**-tuning.favour * priorities(switch)
    edges["credit"] = tuning.head_start * (1 - chances)
    idle_worth = tuning.empty_share * edges["scale"] * np.sqrt(edges["credit"])
    edges["idle_worth"] = idle_worth * (switch.request_rate > 0)
    rarest = np.zeros(len(switch.nodes))
    np.maximum.at(rarest, switch.endpoints, (edges["rarity"] * (switch.request_rate > 0))[:, None])
    gap = np.maximum(rarest[switch.endpoints].max(axis=1) - edges["rarity"], 0)
    edges["patience"] = tuning.patience / (1 + tuning.courtesy * gap)
    matcher = new_matcher(rules_of(switch))
    return Trader(
        matcher=matcher,
        folder=new_folder(matcher),
        market=new_market(switch, 1 if tuning.frozen else period_of(switch)),
        foresight=new_foresight(switch, tuning.foresight),
        edges=edges,
        backlogs=np.zeros(len(switch.nodes)),
        live=np.zeros(len(edges), np.int64),
        tuning=tuning,
        step=step,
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
    return 1 - trader.tuning.discount / math.sqrt(1 + busiest / trader.edges[edge].patience)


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
    live = memory.live[: appraise(memory, state)]
    weights[:] = 0.0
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
    return fold_and_search(memory.matcher, memory.folder, live, matching)


class PricingPolicy(CompiledPolicy):
    """A policy that keeps a market, and allots any shared memories by its prices."""

    def trade_with(self, trader: Trader) -> Trader:
        """Make this trader's market the policy's own."""
        self._trader = trader
        if self.allotter:
            self.allotter = priced_allotter(
                self.switch, trader.market, trader.edges, trader.tuning.frozen
            )
        return trader

    def reset(self, seed: int | None = None) -> None:
        clear_market(self._trader.market)
        self._trader.foresight.usual[:] = 0.0


class Priced(PricingPolicy):
    """``step`` is how fast the values follow the offers."""

    rule = trade

    def __init__(self, switch: Switch, step: float = 0.05) -> None:
        super().__init__(switch)
        self.memory = self.trade_with(new_trader(switch, checks.probability("step", step)))
