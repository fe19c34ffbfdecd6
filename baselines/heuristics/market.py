"""The prices of ``priced``: relative value iteration on each node's chain, a step in each slot.

Node v keeps a value ``h[s]`` for each state. ``U = K h`` is that value a slot later, and the
price of an entanglement is ``U[s] - U[after giving one up]``. The rest of the switch is seen
through offers. An edge offers a member its worth, less the other members' prices and less what
they, or the swap, would gain elsewhere. Then ``h[s]`` moves towards
``max(U[s], U[after] + the best offer that s could take) - U[0]``.

Where most slots are idle, the market takes one step in each *period* of many slots, with K for the
whole period and the best offers that came in it. So it learns the same however short the slot is.
"""

from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.matching.rules import Rules, fits, hold
from qswitch_gym.support.arrays import Array, Floats, Ints, records
from qswitch_gym.support.compiling import inlined, kernel, vectorised
from qswitch_gym.switch.derived import quickest_edge_gain
from qswitch_gym.world.fidelity import fidelity_line
from qswitch_gym.world.lifetimes import has_threshold
from qswitch_gym.world.model import SLACK
from qswitch_gym.world.state import State

from ..core.chain import LONGEST_PERIOD, chain_of, stacked
from ..core.reading import Reader, new_reader, read_state
from ..core.reduction import small_nodes

NO_STOCK = 1e30  # the price where there is nothing to sell

_LEAST_CHANCE = 1e-7  # a rarer move of a chain is left out

_SLOW = 0.05  # entanglements in a slot, below which the market works in periods
_PERIOD_GAIN = 0.2

VALUES, LATER, OFFERS = range(3)  # the rows of `Market.tables`: h, U and the best offer
_TAKEN = 1  # as a mark in `holders`
_NO_EDGE = -1

_NODE = records(
    [
        ("price", "f8"),  # of the entanglement that it would give up now
        ("best", "f8"),  # the greatest surplus of any of its edges
        ("second", "f8"),  # and the next
        ("best_edge", "i8"),
        ("states", "i8"),
    ]
)
_EDGE = records(
    [
        ("worth", "f8"),
        ("surplus", "f8"),  # its worth less its nodes' prices
        ("threshold", "f8"),  # on fidelity; 0 if it has none that can bind
    ]
)
_MOVE = records([("origin", "u4"), ("target", "u4"), ("chance", "f8")])  # places in a flat table


class Market(NamedTuple):
    """Nodes come last in the tables: counts move alike at all nodes, and so run as vector code."""

    reader: Reader
    refill: Floats  # K as [level, next level, node], if all nodes are counts; else empty
    moves: Array  # otherwise K's entries, as records of _MOVE; with a pool, see `priced_pool`
    after: Ints  # [state, node]
    werner: Floats  # [state, node]
    tables: Floats  # h, U and the best offer, as [row, state, node]
    nodes: Array  # records of _NODE
    edges: Array  # records of _EDGE
    holders: Ints
    rent: Floats  # of a shared memory for a slot
    premiums: Floats  # [state, node]: what a pool adds to each price
    turn: Ints  # the node whose premium was learnt last
    period: int  # in slots
    period_steps: int  # the calls of `learn` that make up one
    steps_done: Ints  # in this period; 0 just after the values have moved


def period_of(switch: Switch) -> int:
    """The slots in which the quickest edge's slowest node gains a good share of an entanglement."""
    rate = quickest_edge_gain(switch)
    return int(min(_PERIOD_GAIN / rate, LONGEST_PERIOD)) if 0 < rate < _SLOW else 1


def new_market(switch: Switch, period: int) -> Market:
    """With all values 0."""
    nodes = small_nodes(switch)
    chains = [chain_of(node) for node in nodes]
    most = max(len(chain.after) for chain in chains)
    all_alike = all(node.is_count and node.attempts <= 1 for node in nodes)
    # In a period a count can rise by more than one.
    by_count = (
        all_alike and period == 1 and not has_threshold(switch).any() and not switch.shared_memories
    )

    refill = np.zeros((most if by_count else 0, most, len(nodes)))
    moves = [np.zeros(0, _MOVE)]
    for place, chain in enumerate(chains):
        if by_count:
            refill[: len(chain.after), : len(chain.after), place] = chain.matrix
        elif not switch.shared_memories:
            moves.append(_moves_of(np.linalg.matrix_power(chain.matrix, period), place, len(nodes)))
    node_rows = np.zeros(len(nodes), _NODE)
    node_rows["states"] = [len(chain.after) for chain in chains]
    edge_rows = np.zeros(len(switch.edges), _EDGE)
    edge_rows["threshold"] = has_threshold(switch) * (switch.min_fidelity - SLACK)
    return Market(
        reader=new_reader(nodes),
        refill=refill,
        moves=np.concatenate(moves).astype(_MOVE),
        after=stacked([chain.after for chain in chains]).T.copy(),
        werner=stacked([chain.werner for chain in chains]).T.copy(),
        tables=np.zeros((3, most, len(nodes))),
        nodes=node_rows,
        edges=edge_rows,
        holders=np.zeros(len(nodes), np.int64),
        rent=np.zeros(1),
        premiums=np.zeros((most, len(nodes))),
        turn=np.zeros(1, np.int64),
        period=period,
        period_steps=period * switch.swap_rounds,
        steps_done=np.zeros(1, np.int64),
    )


def _moves_of(matrix: Floats, node: int, node_count: int) -> Array:
    """By target, so that neighbours add to different sums. State 0 is worth nothing."""
    targets, origins = np.nonzero(matrix.T[1:] > _LEAST_CHANCE)
    targets += 1
    moves = np.zeros(len(targets), _MOVE)
    moves["origin"] = origins * node_count + node
    moves["target"] = targets * node_count + node
    moves["chance"] = matrix[origins, targets]
    return moves


def clear_market(market: Market) -> None:
    """Forget all that it has learned."""
    for learned in (market.tables, market.rent, market.premiums, market.turn, market.steps_done):
        learned[:] = 0


@inlined
def set_prices(market: Market, state: State) -> None:
    """Set each node's price for this slot, and clear its surpluses."""
    later = market.tables[LATER]
    for index in range(len(market.nodes)):
        node = market.nodes[index]
        now = read_state(market.reader, state, index)
        node.price = later[now, index] - later[market.after[now, index], index] if now else NO_STOCK
        node.best = 0.0
        node.second = 0.0


@inlined
def price_of(market: Market, rules: Rules, edge: int) -> float:
    """The sum of the prices at an edge's nodes."""
    ends = rules.ends
    nodes = market.nodes
    price: float = nodes[np.uint64(ends[edge, 0])].price + nodes[np.uint64(ends[edge, 1])].price
    for place in range(2, rules.sizes[edge]):
        price += nodes[ends[edge, place]].price
    return price


@kernel
def _contested_swaps(market: Market, rules: Rules, live: Ints) -> tuple[float, float]:
    """Fill the cap greedily. Returns the surplus of the last edge in, and of the first left out."""
    market.holders[:] = 0
    last = 0.0
    for taken in range(rules.max_swaps + 1):
        best = _NO_EDGE
        surplus = 0.0
        for edge in live:
            if market.edges[edge].surplus > surplus and fits(
                rules, market.holders, _TAKEN, edge, 0
            ):
                best = edge
                surplus = market.edges[edge].surplus
        if taken == rules.max_swaps:
            return last, surplus
        if best == _NO_EDGE:
            break
        hold(rules, market.holders, _TAKEN, best)
        last = surplus
    return 0.0, 0.0


@inlined
def learn(market: Market, rules: Rules, state: State, live: Ints, step: float) -> None:
    """Take the offers of the ``live`` edges, and at a period's end move the market's values."""
    _set_surpluses(market, rules, state, live)
    if market.steps_done[0] == 0:
        market.tables[OFFERS, : 1 if len(market.refill) else len(market.after)] = 0.0
    _make_offers(market, rules, state, live)
    market.steps_done[0] += 1
    if market.steps_done[0] < market.period_steps:
        return
    market.steps_done[0] = 0
    if len(market.refill):
        _step_counts(market.tables, market.refill, step)
    else:
        _step_states(market.tables, market.after, market.moves, market.nodes, step)


@inlined
def _set_surpluses(market: Market, rules: Rules, state: State, live: Ints) -> None:
    """Set each live edge's surplus, and each node's two best."""
    for edge in live:
        surplus = market.edges[edge].worth - price_of(market, rules, edge)
        if market.edges[edge].threshold and not state.quality[edge].enough:
            surplus = 0.0
        market.edges[edge].surplus = surplus
        for place in range(rules.sizes[edge] if surplus > 0 else 0):
            node = market.nodes[rules.ends[edge, place]]
            node.second = max(node.second, min(surplus, node.best))
            if surplus > node.best:
                node.best = surplus
                node.best_edge = edge


@inlined
def _make_offers(market: Market, rules: Rules, state: State, live: Ints) -> None:
    """Raise each node's offers to what its live edges would pay for an entanglement."""
    offers = market.tables[OFFERS]
    is_capped = rules.max_swaps < min(len(rules.ends), len(market.nodes) // 2)
    last_in, first_out = _contested_swaps(market, rules, live) if is_capped else (0.0, 0.0)
    for edge in live:
        size = rules.sizes[edge]
        displaced = 0.0  # what another edge would gain from this one's swap
        if is_capped:
            displaced = last_in if fits(rules, market.holders, _TAKEN, edge, 0) else first_out
        for place in range(size):
            prices = 0.0
            rivals = 0.0
            for other in range(size):
                partner = market.nodes[np.uint64(rules.ends[edge, other])]
                rival = partner.second if partner.best_edge == edge else partner.best
                prices += partner.price * (other != place)
                rivals += rival * (other != place)
            offer = market.edges[edge].worth - prices - max(rivals, displaced)
            node = np.uint64(rules.ends[edge, place])
            if not market.edges[edge].threshold:
                offers[0, node] = max(offers[0, node], offer)
            elif offer > 0:
                _offer_to_fresh(market, rules, state, edge, place, offer)


@inlined
def _offer_to_fresh(
    market: Market, rules: Rules, state: State, edge: int, place: int, offer: float
) -> None:
    """Raise a member's offers in those states that meet the threshold with its partners' stock."""
    floor, slope = fidelity_line(rules.ends[edge], rules.sizes[edge], state.offers, place)
    node = rules.ends[edge, place]
    offers = market.tables[OFFERS]
    for own in range(1, market.nodes[node].states):
        meets = floor + slope * market.werner[own, node] >= market.edges[edge].threshold
        offers[own, node] = max(offers[own, node], offer * meets)


@vectorised
def _step_counts(tables: Floats, refill: Floats, step: float) -> None:
    """Move h a step and recompute U in ``tables``, where all nodes are counts."""
    now = tables[VALUES]
    later = tables[LATER]
    offers = tables[OFFERS, 0]
    for level in range(1, len(now)):
        for node in range(len(offers)):
            best = max(later[level, node], later[level - 1, node] + offers[node])
            now[level, node] += step * (best - later[0, node] - now[level, node])
    for level in range(len(now)):
        total = later[level]
        total[:] = 0.0
        for reached in range(1, min(level + 2, len(now))):
            chances = refill[level, reached]
            values = now[reached]
            for node in range(len(offers)):
                total[node] += chances[node] * values[node]


@kernel
def _step_states(tables: Floats, after: Ints, moves: Array, nodes: Array, step: float) -> None:
    """The same for any chains. Row 0 of the offers holds those that every state can take."""
    now = tables[VALUES]
    later = tables[LATER]
    offers = tables[OFFERS]
    for node in range(len(nodes)):
        for own in range(1, nodes[node].states):
            offer = max(offers[0, node], offers[own, node])
            best = max(later[own, node], later[np.uint64(after[own, node]), node] + offer)
            now[own, node] += step * (best - later[0, node] - now[own, node])
    later[:] = 0.0
    totals = later.flat
    values = now.flat
    for move in moves:
        totals[move.origin] += move.chance * values[move.target]
