"""The prices of ``priced``: relative value iteration on each node's chain, a step in each slot.

Node v keeps a value ``h[s]`` for each state. ``U = K h`` is that value a slot later, and the
price of an entanglement is ``U[s] - U[after giving one up]``. The rest of the switch is seen
through offers. An edge offers a member its worth, less the other members' prices and less what
they, or the swap, would gain elsewhere. Then ``h[s]`` moves towards
``max(U[s], U[after] + the best offer that s could take) - U[0]``.
"""

from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.matching.rules import Rules, fits, hold
from qswitch_gym.support.arrays import Array, Floats, Ints, records
from qswitch_gym.support.compiling import inlined, kernel, vectorised
from qswitch_gym.world.fidelity import fidelity_line
from qswitch_gym.world.model import SLACK
from qswitch_gym.world.state import State

from ..core.chain import Reader, chain_of, new_reader, read_state
from ..core.lifetimes import has_threshold
from ..core.reduction import small_nodes

NO_STOCK = 1e30  # the price where there is nothing to sell

_NODE = records(
    [("price", "f8"), ("best", "f8"), ("second", "f8"), ("best_edge", "i8"), ("states", "i8")]
)
_EDGE = records([("worth", "f8"), ("surplus", "f8"), ("threshold", "f8")])
_MOVE = records([("origin", "u4"), ("target", "u4"), ("chance", "f8")])  # places in a flat table


class Market(NamedTuple):
    """Nodes come last in the tables: counts move alike at all nodes, and so run as vector code."""

    reader: Reader
    refill: Floats  # K as [level, next level, node], if all nodes are counts; else empty
    moves: Array  # otherwise K's entries, as records of _MOVE; with a pool, see `priced_pool`
    after: Ints  # [state, node]
    werner: Floats  # [state, node]
    tables: Floats  # h, U and the best offer, as [3, state, node]
    nodes: Array  # records of _NODE
    edges: Array  # records of _EDGE
    holders: Ints
    rent: Floats  # of a shared memory for a slot
    premiums: Floats  # [state, node]: what a pool adds to each price
    turn: Ints  # the node whose premium was learnt last


def new_market(switch: Switch) -> Market:
    nodes = small_nodes(switch)
    chains = list(map(chain_of, nodes))
    most = max(len(chain.after) for chain in chains)
    by_count = all(node.last_age < 0 for node in nodes) and not has_threshold(switch).any()
    by_count &= not switch.shared_memories and max(node.attempts for node in nodes) <= 1
    refill, moves = np.zeros((by_count * most, most, len(nodes))), [np.zeros(0, _MOVE)]
    after, werner = np.zeros((most, len(nodes)), np.int64), np.zeros((most, len(nodes)))
    for node, chain in enumerate(chains):
        size = len(chain.after)
        if by_count:
            refill[:size, :size, node] = chain.matrix
        elif (
            not switch.shared_memories
        ):  # by target, so that neighbours add to different sums; state 0 is worth nothing
            pairs = np.argwhere((chain.matrix.T > 1e-7) & (np.arange(size) > 0)[:, None]).T[::-1]
            columns = [*(pairs * len(nodes) + node), chain.matrix[tuple(pairs)]]
            moves.append(np.asarray(np.rec.fromarrays(columns, _MOVE)))
        after[:size, node], werner[:size, node] = chain.after, chain.werner
    records, edges = np.zeros(len(nodes), _NODE), np.zeros(len(switch.edges), _EDGE)
    records["states"] = [len(chain.after) for chain in chains]
    edges["threshold"] = has_threshold(switch) * (switch.min_fidelity - SLACK)
    return Market(
        new_reader(nodes), refill, np.concatenate(moves).astype(_MOVE), after, werner,
        np.zeros((3, most, len(nodes))), records, edges, np.zeros(len(nodes), np.int64),
        np.zeros(1), np.zeros((most, len(nodes))), np.zeros(1, np.int64),
    )  # fmt: skip


def clear_market(market: Market) -> None:
    market.tables[:] = market.rent[:] = market.premiums[:] = market.turn[:] = 0


@inlined
def set_prices(market: Market, state: State) -> None:
    later = market.tables[1]
    for index in range(len(market.nodes)):
        node, now = market.nodes[index], read_state(market.reader, state, index)
        node.price = later[now, index] - later[market.after[now, index], index] if now else NO_STOCK
        node.best = node.second = market.tables[2, 0, index] = 0.0


@inlined
def price_of(market: Market, rules: Rules, edge: int) -> float:
    ends, nodes = rules.ends, market.nodes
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
        best, surplus = -1, 0.0
        for edge in live:
            if market.edges[edge].surplus > surplus and fits(rules, market.holders, 1, edge, 0):
                best, surplus = edge, market.edges[edge].surplus
        if taken == rules.max_swaps:
            return last, surplus
        if best < 0:
            break
        hold(rules, market.holders, 1, best)
        last = surplus
    return 0.0, 0.0


@inlined
def learn(market: Market, rules: Rules, state: State, live: Ints, step: float) -> None:
    """``live`` are the edges whose ``worth`` is set for this slot."""
    ends, nodes, offers = rules.ends, market.nodes, market.tables[2]
    for edge in live:
        surplus = market.edges[edge].worth - price_of(market, rules, edge)
        if market.edges[edge].threshold and not state.quality[edge].enough:
            surplus = 0.0
        market.edges[edge].surplus = surplus
        for place in range(rules.sizes[edge] if surplus > 0 else 0):
            node = nodes[ends[edge, place]]
            node.second = max(node.second, min(surplus, node.best))
            if surplus > node.best:
                node.best, node.best_edge = surplus, edge
    capped = rules.max_swaps < min(len(ends), len(nodes) // 2)
    last_in, first_out = _contested_swaps(market, rules, live) if capped else (0.0, 0.0)
    if not len(market.refill):
        offers[:] = 0.0
    for edge in live:
        size, displaced = rules.sizes[edge], 0.0
        if capped:
            displaced = last_in if fits(rules, market.holders, 1, edge, 0) else first_out
        for place in range(size):
            prices = rivals = 0.0
            for other in range(size):
                partner = nodes[np.uint64(ends[edge, other])]
                rival = partner.second if partner.best_edge == edge else partner.best
                prices += partner.price * (other != place)
                rivals += rival * (other != place)
            offer = market.edges[edge].worth - prices - max(rivals, displaced)
            index = np.uint64(ends[edge, place])
            if not market.edges[edge].threshold:
                offers[0, index] = max(offers[0, index], offer)
            elif offer > 0:
                _offer_to_fresh(market, rules, state, edge, place, offer)
    if len(market.refill):
        _step_counts(market.tables, market.refill, step)
    else:
        _step_states(market.tables, market.after, market.moves, nodes, step)


@inlined
def _offer_to_fresh(
    market: Market, rules: Rules, state: State, edge: int, place: int, offer: float
) -> None:
    """Only the states that would meet the threshold with the partners' present stock."""
    floor, slope = fidelity_line(rules.ends[edge], rules.sizes[edge], state.offers, place)
    node, offers = rules.ends[edge, place], market.tables[2]
    for own in range(1, market.nodes[node].states):
        meets = floor + slope * market.werner[own, node] >= market.edges[edge].threshold
        offers[own, node] = max(offers[own, node], offer * meets)


@vectorised
def _step_counts(tables: Floats, refill: Floats, step: float) -> None:
    now, later, offers = tables[0], tables[1], tables[2, 0]
    for level in range(1, len(now)):
        for node in range(len(offers)):
            best = max(later[level, node], later[level - 1, node] + offers[node])
            now[level, node] += step * (best - later[0, node] - now[level, node])
    for level in range(len(now)):
        total = later[level]
        total[:] = 0.0
        for reached in range(1, min(level + 2, len(now))):
            chances, values = refill[level, reached], now[reached]
            for node in range(len(offers)):
                total[node] += chances[node] * values[node]


@kernel
def _step_states(tables: Floats, after: Ints, moves: Array, nodes: Array, step: float) -> None:
    """Row 0 of the offers holds those that every state can take."""
    now, later, offers = tables[0], tables[1], tables[2]
    for node in range(len(nodes)):
        for own in range(1, nodes[node].states):
            offer = max(offers[0, node], offers[own, node])
            best = max(later[own, node], later[np.uint64(after[own, node]), node] + offer)
            now[own, node] += step * (best - later[0, node] - now[own, node])
    later[:] = 0.0
    totals, values = later.flat, now.flat
    for move in moves:
        totals[move.origin] += move.chance * values[move.target]
