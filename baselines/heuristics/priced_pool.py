"""How ``priced`` allots shared memories.

A memory has a rent, which rises while the nodes would rent more than the pool holds. A node's value
after service is ``U = max over b of (K[b] h - rent · b)``, which completes the step of ``market``.
The rent alone cannot allot, since a node gains nothing from memory while its partners have none.
So the allotment is the one with the greatest expected ``U`` a slot later, plus the expected
surplus of the edges that could then be served.

In a tight pool a partner gets memory only because the node has stock, which the node's own values
cannot know. So on a small switch each price also learns a premium, until it equals what that
expectation would lose without the entanglement.

An edge whose nodes must all purify makes no offer until they have, and they get no memories for
that without an offer. So a state that is good enough is always worth a share of the edge.
"""

import math
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array, Bools, Flags, Floats, Ints
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.world.allotment import allot_by_waiting
from qswitch_gym.world.fidelity import best_werner
from qswitch_gym.world.state import State, round_of

from ..core.chain import chain_of, stacked
from ..core.compiled import Allotter
from ..core.reduction import small_nodes
from ..pools.lookahead import (
    Lookahead,
    best_allotment,
    new_lookahead,
    read_outlook,
    try_all,
)
from .foresight import edges_that_wait_for_purifying, good_enough
from .market import LATER, VALUES, Market
from .tuning import Tuning

_RENT_STEP = 0.001  # of the greatest worth, for each memory too many
_PREMIUM_STEP = 0.02
_PATIENCE = 5.0  # the backlog at which the discount on the nodes' values starts to fade
_PURIFIED_SHARE = 0.3  # of an edge's worth, which a state that is good enough for it has at least


class _PoolPrices(NamedTuple):
    lookahead: Lookahead
    market: Market
    matrices: Floats  # (nodes, memories, states, next states)
    edges: Array  # (edges,): the records of `priced`
    rates: Floats  # (edges,): the chance of a request in a period
    worths: Floats  # (edges,): of each edge in the next slot
    learns: Bools  # (nodes,): the nodes that learn a premium
    swap_rounds: int
    good_states: Ints  # (rows, 3): an edge that waits to purify, a member, and its good state
    values: Floats  # (states, nodes): the market's h, or that share if it is more
    tuning: Tuning


def priced_allotter(switch: Switch, market: Market, edges: Array, tuning: Tuning) -> Allotter:
    """The allotter that goes with this market. ``edges`` are those of the trader."""
    nodes = small_nodes(switch)
    lookahead = new_lookahead(switch, nodes, market.period)
    learns = np.full(len(nodes), len(lookahead.allotments) > 0)
    matrices = [np.linalg.matrix_power(chain_of(node).matrices, market.period) for node in nodes]
    prices = _PoolPrices(
        lookahead=lookahead,
        market=market,
        matrices=stacked(matrices),
        edges=edges,
        rates=np.minimum(switch.request_rate * market.period, 1),
        worths=np.zeros(len(switch.edges)),
        learns=learns,
        swap_rounds=switch.swap_rounds,
        good_states=np.array(_good_states(switch), np.int64).reshape(-1, 3),
        values=np.zeros(market.premiums.shape),
        tuning=tuning,
    )
    return Allotter(_allot, prices)


def _good_states(switch: Switch) -> list[tuple[int, int, int]]:
    nodes = small_nodes(switch)
    best = best_werner(switch)
    rows = []
    for edge in edges_that_wait_for_purifying(switch):
        for place, node in enumerate(switch.endpoints[edge, : switch.edge_sizes[edge]]):
            good = good_enough(switch, edge, place, chain_of(nodes[node]), best)
            rows += [(edge, node, state) for state in np.flatnonzero(good).tolist()]
    return rows


@inlined
def _set_values(memory: _PoolPrices) -> None:
    """Fill ``values``, once the worths are set."""
    learned = memory.market.tables[VALUES]
    for state in range(len(learned)):
        for node in range(learned.shape[1]):
            memory.values[state, node] = learned[state, node]
    for row in range(len(memory.good_states)):
        least = _PURIFIED_SHARE * memory.worths[memory.good_states[row, 0]]
        node = memory.good_states[row, 1]
        state = memory.good_states[row, 2]
        memory.values[state, node] = max(memory.values[state, node], least)


@inlined
def _value_after_service(memory: _PoolPrices, node: int) -> int:
    """Set the node's ``U``. Returns how many memories it would rent now."""
    lookahead = memory.lookahead
    market = memory.market
    states = market.nodes[node].states
    wanted = 0
    premiums = market.premiums
    for origin in range(states):
        best = 0.0
        rented = 0
        for memories in range(1, lookahead.reader.nodes[node].most + 1):
            total = -market.rent[0] * memories
            for reached in range(1, states):
                chance = memory.matrices[node, memories, origin, reached]
                total += chance * memory.values[reached, node]
            if total > best:
                best = total
                rented = memories
        wanted += rented * (origin == lookahead.left[node])
        level = origin
        while level:
            best = best + premiums[level, node]
            level = lookahead.after[node, level]
        market.tables[LATER, origin, node] = best
    return wanted


@kernel
def _set_outlook(memory: _PoolPrices, share: float) -> None:
    """Fill in the lookahead's values and weights. The market's count by this ``share``."""
    lookahead = memory.lookahead
    later = memory.market.tables[LATER]
    for node, left in enumerate(lookahead.left):
        for memories in range(lookahead.reader.nodes[node].most + 1):
            total = 0.0
            for reached in range(memory.market.nodes[node].states):
                total += memory.matrices[node, memories, left, reached] * later[reached, node]
            lookahead.value[node, memories] = share * total
    for edge, surplus in enumerate(memory.worths):
        for node in lookahead.rules.ends[edge, : lookahead.rules.sizes[edge]]:
            stocked = max(lookahead.left[node], 1)
            surplus -= share * (later[stocked, node] - later[lookahead.after[node, stocked], node])
        lookahead.weights[edge] = max(surplus, 0.0)


@kernel
def _allot(memory: _PoolPrices, state: State, matching: Flags, allotment: Ints) -> bool:
    """Fill ``allotment``, and move the market's rent, its U and one premium."""
    lookahead = memory.lookahead
    market = memory.market
    if round_of(state) < memory.swap_rounds - 1:  # the allotment counts in the last round only
        allotment[:] = 0
        return True
    read_outlook(lookahead, state, matching)
    greatest = 0.0
    for edge, waiting in enumerate(lookahead.weights):
        traits = memory.edges[edge]
        worth = traits.scale * math.sqrt(waiting + traits.credit)
        if not waiting:
            # Memories that wait for a request are lost to the edges that have one.
            worth = 0.0
        memory.worths[edge] = max(worth, traits.scale * math.sqrt(memory.rates[edge]))
        greatest = max(greatest, memory.worths[edge])
    if not market.steps_done[0]:  # nothing is learnt within a period
        _learn_rent(memory, greatest)
        _learn_premium(memory, allotment)
    backlog = state.queues.sum()
    if backlog <= memory.tuning.plain_backlog:
        allot_by_waiting(lookahead.pool, state, matching, allotment)
        return True
    discount = memory.tuning.pool_discount / math.sqrt(1 + backlog / _PATIENCE)
    _set_outlook(memory, 1 - discount)
    return best_allotment(lookahead, state, allotment)


@inlined
def _learn_rent(memory: _PoolPrices, greatest_worth: float) -> None:
    """Set the market's U, and move its rent."""
    market = memory.market
    size = memory.lookahead.pool.size
    _set_values(memory)
    excess = -size
    for node in range(len(market.nodes)):
        excess += _value_after_service(memory, node)
    market.rent[0] = max(market.rent[0] + _RENT_STEP * greatest_worth * excess / size, 0.0)


@inlined
def _learn_premium(memory: _PoolPrices, spare: Ints) -> None:
    """One node at a time learns what the pool would lose without one of its entanglements."""
    lookahead = memory.lookahead
    market = memory.market
    node = (market.turn[0] + 1) % len(market.nodes)
    market.turn[0] = node
    held = lookahead.left[node]
    if not (held and memory.learns[node]):
        return
    lookahead.left[node] = lookahead.after[node, held]
    _set_outlook(memory, 1.0)
    without = try_all(lookahead, spare)
    lookahead.left[node] = held
    _set_outlook(memory, 1.0)
    later = market.tables[LATER]
    price = later[held, node] - later[lookahead.after[node, held], node]
    market.premiums[held, node] += _PREMIUM_STEP * (try_all(lookahead, spare) - without - price)
