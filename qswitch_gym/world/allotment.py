"""How a pool of shared memories is dealt out among the nodes."""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Bools, Flags, Floats, Ints
from ..support.compiling import inlined, kernel
from ..support.tournament import Tournament, new_tournament, play_all, set_value, winner
from ..switch import Switch
from ..switch.derived import most_memories, relative_costs
from ..switch.description import purifies
from .fidelity import never_met
from .lifetimes import last_wanted_ages
from .state import State

_ONE_MEMORY = 2.0**-30  # as a score; far less than any network would tell from 0
_LEAST_RATE = 1e-12  # for an edge without demand, which may still start with requests


class Pool(NamedTuple):
    size: int
    most: Ints  # for each node
    least: Ints  # what a node needs to be of use: one memory, and one more for each round
    needs_purifying: Bools  # the edges whose threshold no raw entanglements meet
    last_ages: Floats  # past which a node's stock only blocks its memories; infinite if never
    picks_oldest: bool
    ends: Ints
    sizes: Ints
    urgency: Floats  # the slots of waiting that one queued request stands for, times its cost
    waits: Tournament  # work space for each edge
    scores: Floats  # and for each node
    claims: Tournament


def pool_of(switch: Switch) -> Pool:
    """What the rules below need to know of a switch, with new work space."""
    most = most_memories(switch)
    supplied = switch.entanglement_rate[switch.endpoints].all(axis=1)
    ever_served = supplied & (switch.swap_success > 0) & ~never_met(switch)
    return Pool(
        size=switch.shared_memories or 0,
        most=most,
        least=np.minimum(switch.purify_rounds + 1, most),
        needs_purifying=never_met(switch.replace(purify_rounds=0) if purifies(switch) else switch),
        last_ages=_last_ages(switch),
        picks_oldest=switch.pick == "oldest",
        ends=switch.endpoints.copy(),
        sizes=switch.edge_sizes.copy(),
        urgency=ever_served * relative_costs(switch) / np.maximum(switch.request_rate, _LEAST_RATE),
        waits=new_tournament(len(switch.edges)),
        scores=np.zeros(len(switch.nodes)),
        claims=new_tournament(len(switch.nodes)),
    )


def _last_ages(switch: Switch) -> Floats:
    """A node that purifies is left out, since its ages do not tell its fidelity."""
    if not switch.shared_memories:
        return np.full(len(switch.nodes), np.inf)
    return np.where(switch.purify_rounds > 0, np.inf, last_wanted_ages(switch))


@inlined
def drop_stale(pool: Pool, state: State, allotment: Ints) -> None:
    """Take the memories from each node whose next entanglement is too old, which empties it."""
    for node in range(len(state.offers)):
        held = state.stock[node]
        if held and state.ages[node, held - 1 if pool.picks_oldest else 0] > pool.last_ages[node]:
            allotment[node] = 0


@inlined
def trim_to_pool(pool: Pool, allotment: Ints) -> None:
    """While ``allotment`` is too great, its greatest entry gives one up; the first in a tie."""
    for node in range(len(allotment)):
        pool.claims.values[node] = allotment[node]
    play_all(pool.claims)
    for _ in range(allotment.sum() - pool.size):
        node = winner(pool.claims)
        allotment[node] -= 1
        set_value(pool.claims, node, float(allotment[node]))


@inlined
def deal_by_scores(pool: Pool, allotment: Ints) -> None:
    """Add each memory left to ``allotment``, at the greatest positive score / (memories + 1)."""
    for node in range(len(allotment)):
        pool.claims.values[node] = _claim(pool, allotment, node)
    play_all(pool.claims)
    for _ in range(pool.size - allotment.sum()):
        node = winner(pool.claims)
        if pool.claims.values[node] <= 0:
            break
        allotment[node] += 1
        set_value(pool.claims, node, _claim(pool, allotment, node))


@inlined
def take_scores(pool: Pool, allotment: Ints) -> None:
    """Fill an empty ``allotment`` from an action's scores, which may count out the memories."""
    are_counts = True
    total = 0.0
    for score in pool.scores:
        count = max(score / _ONE_MEMORY, 0.0)
        are_counts &= count == np.floor(count)
        total += count
    if not (are_counts and total <= pool.size):
        deal_by_scores(pool, allotment)
        return
    for node in range(len(allotment)):
        allotment[node] = min(max(int(pool.scores[node] / _ONE_MEMORY), 0), pool.most[node])


def scores_for(pool: Pool, allotment: Ints) -> Floats:
    """Those that give this allotment. Shares of the pool will do, unless some are to stay idle."""
    if not pool.size:
        return np.full(len(allotment), -1.0)
    is_whole = allotment.sum() == pool.size or ((allotment == 0) | (allotment >= pool.most)).all()
    return np.where(allotment > 0, allotment * (1 / pool.size if is_whole else _ONE_MEMORY), -1.0)


@inlined
def _claim(pool: Pool, allotment: Ints, node: int) -> float:
    """A node's claim to one more memory. Changes nothing."""
    claim: float = pool.scores[node] / (allotment[node] + 1)
    return claim if allotment[node] < pool.most[node] else 0.0


@kernel
def allot_by_waiting(pool: Pool, state: State, matching: Flags, allotment: Ints) -> bool:
    """The default rule, for a policy that gives a matching alone. Fills ``allotment``.

    Edges take turns, the longest wait first, where a wait is the queue's length over its request
    rate, times its cost. An edge's nodes get the least that they need if all of that fits. What is
    left goes by ``deal_by_scores``, where a node's score is the sum of 1 + the queue's length over
    its edges. The wait of an edge that gets nothing grows fastest, so no node is starved for ever.
    Last, stock that is too old for every edge is dropped.
    """
    allotment[:] = 0
    allot_the_rest(pool, state, allotment)
    return True


@inlined
def allot_the_rest(pool: Pool, state: State, allotment: Ints) -> None:
    """Add to ``allotment`` what the pool has left, by the default rule."""
    pool.scores[:] = 0
    for edge in range(len(pool.ends)):
        for place in range(pool.sizes[edge]):
            pool.scores[pool.ends[edge, place]] += 1 + state.queues[edge]
    equip_in_turn(pool, state, allotment, False)
    deal_by_scores(pool, allotment)
    drop_stale(pool, state, allotment)


@inlined
def equip_in_turn(pool: Pool, state: State, allotment: Ints, only_purifying: bool) -> None:
    """Raise ``allotment`` to what the edges need, the longest wait first.

    With ``only_purifying`` it stops at the first edge that can do without purifying.
    """
    for edge in range(len(pool.ends)):
        pool.waits.values[edge] = state.queues[edge] * pool.urgency[edge]
    play_all(pool.waits)
    left = pool.size - allotment.sum()
    while left:
        edge = winner(pool.waits)
        if pool.waits.values[edge] <= 0 or (only_purifying and not pool.needs_purifying[edge]):
            break
        set_value(pool.waits, edge, 0.0)
        left -= equip(pool, state, edge, left, allotment)


@inlined
def equip(pool: Pool, state: State, edge: int, left: int, allotment: Ints) -> int:
    """Raise ``allotment`` to what an edge's nodes need, if it fits. Returns the memories taken."""
    missing = 0
    needed = 0
    for place in range(pool.sizes[edge]):
        node = pool.ends[edge, place]
        missing += max(pool.least[node] - allotment[node], 0)
        needed += pool.least[node]
    if missing <= left:
        for node in pool.ends[edge]:
            allotment[node] = max(allotment[node], pool.least[node])
        return missing
    if needed > pool.size == left:  # the pool is too small to purify at all its nodes
        if pool.needs_purifying[edge]:
            return _purify_in_turn(pool, state, edge, allotment)
        for node in pool.ends[edge]:
            allotment[node] = 1
        return int(pool.sizes[edge])
    return 0


@inlined
def _purify_in_turn(pool: Pool, state: State, edge: int, allotment: Ints) -> int:
    """Fill an empty ``allotment``, so that an edge's nodes purify one after another.

    A node that has finished keeps one memory. Returns the memories taken.
    """
    left = pool.size
    members = pool.ends[edge, : pool.sizes[edge]]
    for node in members:
        if state.purity[node, 0].rounds >= pool.least[node] - 1:
            allotment[node] = 1
            left -= 1
    for node in members:
        if not allotment[node]:
            allotment[node] = min(pool.least[node], left)
            left -= allotment[node]
    return pool.size - left
