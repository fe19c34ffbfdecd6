"""A node as a finite chain. The exact solvers, the bounds and ``priced`` read only this.

Where only their number matters, a state is a count of entanglements. Otherwise it lists them, best
first, and ``listed_states`` finds the chain. With shared memories there is one matrix for each
number of memories that the node may be given.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import Switch, TooLargeError
from qswitch_gym.support import limits
from qswitch_gym.support.arrays import Array, Floats, Ints
from qswitch_gym.switch.derived import most_memories
from qswitch_gym.switch.description import values_of
from qswitch_gym.world.lifetimes import last_useful_ages
from qswitch_gym.world.model import node_records

from .counts import attempt_matrix, refill_matrix
from .listed_states import MOST_STATES, Node, by_rank, law_of, states_of

LONGEST_PERIOD = 10**9  # slots; a higher power of a chain's matrix would lose its accuracy


class Chain(NamedTuple):
    """State 0 is empty, and states rise with the stock."""

    matrices: Floats  # [memories, after service, at the slot's end]; one matrix without a pool
    after: Ints  # where giving one up leads; 0 from the empty state
    werner: Floats  # of the one on offer
    stock: Ints
    kinds: Floats  # a row for each kind of entanglement: its Werner parameter, age and rounds
    with_worse: Ints  # [state, kind]: the state with one more of that kind, for reading states

    @property
    def matrix(self) -> Floats:
        """With all the memories that the node can use."""
        matrix: Floats = self.matrices[-1]
        return matrix


def nodes_of(switch: Switch) -> list[Node]:
    """Each node of the switch. An isolated node's stock does not matter, so it has one state."""
    is_connected = np.bincount(switch.endpoints.ravel(), minlength=len(switch.nodes)) > 0
    rows = zip(
        node_records(switch),
        (most_memories(switch) * is_connected).tolist(),
        values_of(switch, "cutoff").tolist(),
        last_useful_ages(switch).tolist(),
        strict=True,
    )
    return [_node(*row, pooled=bool(switch.shared_memories)) for row in rows]


def _node(record: Any, size: int, cutoff: float, last_useful_age: float, pooled: bool) -> Node:
    count = Node(
        entanglement_rate=float(record.entanglement_rate),
        decoherence=float(record.decoherence),
        buffer_size=size,
        werner=float(record.werner),
        attempts=int(record.attempts),
        pooled=pooled,
    )
    rounds = min(int(record.purify_rounds), max(size - 1, 0))  # each needs one more memory
    if size == 0 or (rounds == 0 and min(cutoff, last_useful_age) == math.inf):
        return count
    last_age = cutoff
    if cutoff == math.inf:
        last_age = 0 if rounds else last_useful_age
    return count._replace(
        retention=float(record.retention),
        last_age=int(last_age),
        expires=cutoff < math.inf,
        picks_oldest=bool(record.picks_oldest),
        purify_rounds=rounds,
    )


def as_count(node: Node, loss: float, size: int, werner: float) -> Node:
    """The node without its ages and its purification."""
    return Node(
        entanglement_rate=node.entanglement_rate,
        decoherence=loss,
        buffer_size=size,
        werner=werner,
        attempts=node.attempts,
        pooled=node.pooled,
    )


@functools.lru_cache(maxsize=256)
def state_count(node: Node) -> int:
    """Without listing them, unless the node purifies. Too many of those count as one too many."""
    if node.purify_rounds:
        return len(states_of(node)) or MOST_STATES + 1
    ages = node.last_age + 1
    most_alike = max(node.attempts, 1)  # of one age
    total = 0
    for fresh in range(min(node.buffer_size, ages * most_alike) + 1):
        stale_counts = 1 if node.expires else node.buffer_size - fresh + 1
        total += _multisets(ages, fresh, most_alike) * stale_counts
    return total


def _multisets(kinds: int, size: int, most_alike: int) -> int:
    """The ways to take ``size`` things of so many kinds, by inclusion and exclusion."""
    if most_alike == 1 or size == 0:
        return math.comb(kinds, size)
    total = 0
    for overfull in range(size // (most_alike + 1) + 1):
        free = size - overfull * (most_alike + 1)
        total += (-1) ** overfull * math.comb(kinds, overfull) * math.comb(kinds + free - 1, free)
    return int(total)


def listed_allotments(nodes: list[Node], size: int, limit: int, only_full: bool) -> Ints | None:
    """Those within the pool, the most generous to the first nodes first; None if over ``limit``.

    With ``only_full``, only those that give out as many memories as can be.
    """
    buffers = [node.buffer_size for node in nodes]
    fewest = min(size, sum(buffers)) if only_full else 0
    ways_by_total = np.ones(1)
    for buffer in buffers:
        ways_by_total = np.convolve(ways_by_total, np.ones(buffer + 1))[: size + 1].clip(
            max=limit + 1
        )
    if ways_by_total[fewest:].sum() > limit:
        return None

    rows: list[tuple[int, ...]] = [()]
    for place, buffer in enumerate(buffers):
        room_later = sum(buffers[place + 1 :])
        longer = []
        for row in rows:
            most = min(buffer, size - sum(row))
            least = max(fewest - sum(row) - room_later, 0)
            longer += [(*row, count) for count in range(most, least - 1, -1)]
        rows = longer
    return np.array(rows)


def require_finite(switch: Switch) -> None:
    """Raise ``TooLargeError`` if a node purifies, and has more states than can be listed."""
    for name, node in zip(switch.nodes, nodes_of(switch), strict=True):
        if node.purify_rounds and state_count(node) > MOST_STATES:
            endless = node.retention < 1 and not node.expires
            cause = (
                "decays and has no cutoff, so it has no end of"
                if endless
                else f"has over {MOST_STATES:,}"
            )
            raise TooLargeError(
                f"there is no exact answer for {switch.name}: node {name!r} purifies, and {cause} "
                "states. Use a short cutoff, or the bounds"
            )


@functools.lru_cache(maxsize=256)
def chain_of(node: Node) -> Chain:
    """The node's chain. It is shared, so never change its arrays."""
    allotments = range(node.buffer_size + 1) if node.pooled else [node.buffer_size]
    return _count_chain(node, allotments) if node.is_count else _listed_chain(node, allotments)


def _count_chain(node: Node, allotments: Sequence[int]) -> Chain:
    hardware = node.entanglement_rate, node.decoherence, node.buffer_size
    if node.attempts:
        matrices = [attempt_matrix(*hardware, node.attempts, memories) for memories in allotments]
    else:
        matrices = [refill_matrix(*hardware)] * len(allotments)
    levels = np.arange(node.buffer_size + 1)
    return Chain(
        matrices=np.array(matrices),
        after=np.maximum(levels - 1, 0),
        werner=np.where(levels > 0, node.werner, 0.0),
        stock=levels,
        kinds=np.zeros((0, 3)),
        with_worse=np.zeros((0, 0), np.int64),
    )


def _listed_chain(node: Node, allotments: Sequence[int]) -> Chain:
    what = "sets of ages at one node for the exact solvers"
    limits.check_limit(what, state_count(node), MOST_STATES)
    states = states_of(node)
    place_of = {state: place for place, state in enumerate(states)}
    kinds = sorted({kind for state in states for kind in state}, key=by_rank)
    kind_of = {kind: place for place, kind in enumerate(kinds)}

    matrices = np.zeros((len(allotments), len(states), len(states)))
    with_room = sum(len(state) < node.buffer_size for state in states)
    with_worse = np.zeros((with_room, len(kinds)), np.int64)
    for place, state in enumerate(states):
        for matrix, memories in zip(matrices, allotments, strict=True):
            for reached, chance in law_of(node, state, memories).items():
                matrix[place, place_of[reached]] += chance
        if state:
            with_worse[place_of[state[:-1]], kind_of[state[-1]]] = place
    return Chain(
        matrices=matrices,
        after=np.array([place_of[node.giving_one_up(state)] for state in states]),
        werner=np.array([node.offer(state) for state in states]),
        stock=np.array([len(state) for state in states]),
        kinds=np.array(kinds, float),
        with_worse=with_worse,
    )


def stacked(tables: Sequence[Array]) -> Array:
    """The tables along a new first axis, each padded with zeros to the size of the largest."""
    largest = np.max([table.shape for table in tables], axis=0)
    whole = np.zeros((len(tables), *largest), tables[0].dtype)
    for padded, table in zip(whole, tables, strict=True):
        padded[tuple(map(slice, table.shape))] = table
    return whole
