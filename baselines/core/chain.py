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
from qswitch_gym.support.arrays import Array, Floats, Ints, records
from qswitch_gym.support.compiling import inlined
from qswitch_gym.switch.derived import most_memories
from qswitch_gym.switch.description import values_of
from qswitch_gym.world.model import node_records
from qswitch_gym.world.state import State

from .counts import attempt_matrix, refill_matrix
from .lifetimes import last_useful_ages
from .listed_states import MOST_STATES, Node, by_rank, law_of, states_of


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
    """An isolated node's stock does not matter, so it has one state."""
    connected = np.bincount(switch.endpoints.ravel(), minlength=len(switch.nodes)) > 0
    rows = zip(
        node_records(switch),
        (most_memories(switch) * connected).tolist(),
        values_of(switch, "cutoff").tolist(),
        last_useful_ages(switch).tolist(),
        strict=True,
    )
    found = []
    for own, size, cutoff, useful in rows:
        rate, loss, werner = (own[k].item() for k in ("entanglement_rate", "decoherence", "werner"))
        node = Node(rate, loss, size, werner, attempts=int(own["attempts"]))
        node = node._replace(pooled=bool(switch.shared_memories))
        rounds = min(int(own["purify_rounds"]), max(size - 1, 0))
        if size and (rounds or min(cutoff, useful) < math.inf):
            last = cutoff if cutoff < math.inf else 0 if rounds else useful
            node = node._replace(
                retention=float(own["retention"]), last_age=int(last), expires=cutoff < math.inf,
                picks_oldest=bool(own["picks_oldest"]), purify_rounds=rounds,
            )  # fmt: skip
        found.append(node)
    return found


def as_count(node: Node, loss: float, size: int, werner: float) -> Node:
    """The node without its ages and its purification."""
    return Node(
        node.entanglement_rate, loss, size, werner, attempts=node.attempts, pooled=node.pooled
    )


@functools.lru_cache(maxsize=256)
def state_count(node: Node) -> int:
    """Without listing them, unless the node purifies. Too many of those count as one too many."""
    if node.purify_rounds:
        return len(states_of(node)) or MOST_STATES + 1
    ages, alike = node.last_age + 1, max(node.attempts, 1) + 1

    def multisets(size: int) -> int:
        """Of so many ages, with fewer than ``alike`` of each, by inclusion and exclusion."""
        if alike == 2 or not size:
            return math.comb(ages, size)
        return sum(
            (-1) ** over
            * math.comb(ages, over)
            * math.comb(ages + size - 1 - over * alike, size - over * alike)
            for over in range(size // alike + 1)
        )

    fresh = range(min(node.buffer_size, ages * (alike - 1)) + 1)
    return sum(multisets(k) * (1 if node.expires else node.buffer_size - k + 1) for k in fresh)


def listed_allotments(nodes: list[Node], size: int, limit: int, only_full: bool) -> Ints | None:
    """Those within the pool, the most generous to the first nodes first; None if over ``limit``."""
    most = [node.buffer_size for node in nodes]
    ways, fewest = np.ones(1), min(size, sum(most)) * only_full
    for own in most:
        ways = np.minimum(np.convolve(ways, np.ones(own + 1))[: size + 1], limit + 1)
    if ways[fewest:].sum() > limit:
        return None
    rows: list[tuple[int, ...]] = [()]
    for place, own in enumerate(most):
        later = sum(most[place + 1 :])
        rows = [
            (*row, count)
            for row in rows
            for count in range(min(own, size - sum(row)), max(fewest - sum(row) - later, 0) - 1, -1)
        ]
    return np.array(rows)


def require_finite(switch: Switch) -> None:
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
    allotments = range(node.buffer_size + 1) if node.pooled else [node.buffer_size]
    if node.last_age < 0:
        levels = np.arange(node.buffer_size + 1)
        matrices = [
            attempt_matrix(*node[:3], node.attempts, memories)
            if node.attempts
            else refill_matrix(*node[:3])
            for memories in allotments
        ]
        unlisted = np.zeros((0, 3)), np.zeros((0, 0), np.int64)
        return Chain(
            np.array(matrices),
            np.maximum(levels - 1, 0),
            np.where(levels > 0, node.werner, 0.0),
            levels,
            *unlisted,
        )
    what = "sets of ages at one node for the exact solvers"
    limits.check_limit(what, state_count(node), MOST_STATES)
    states = states_of(node)
    index = {state: place for place, state in enumerate(states)}
    kinds = {
        kind: place
        for place, kind in enumerate(sorted({k for s in states for k in s}, key=by_rank))
    }
    table = np.zeros((len(allotments), len(states), len(states)))
    with_worse = np.zeros((sum(len(s) < node.buffer_size for s in states), len(kinds)), np.int64)
    for place, state in enumerate(states):
        for matrix, memories in zip(table, allotments, strict=True):
            for reached, chance in law_of(node, state, memories).items():
                matrix[place, index[reached]] += chance
        if state:
            with_worse[index[state[:-1]], kinds[state[-1]]] = place
    return Chain(
        table,
        np.array([index[node.giving_one_up(state)] for state in states]),
        np.array([node.offer(state) for state in states]),
        np.array(list(map(len, states))),
        np.array(list(kinds), float),
        with_worse,
    )


_READING = records(
    [
        ("most", "i8"),  # the stock that all greater ones count as
        ("oldest", "i8"),  # the age that all greater ones count as; -1 for a count
        ("kinds", "i8"),  # above 0 if the node purifies: a kind is then searched for
        ("ranked", "i8"),  # whether only the order of the ages is kept
    ]
)


class Reader(NamedTuple):
    """Finds each node's state from what a policy sees."""

    with_worse: Ints  # (nodes, states with room, kinds)
    kinds: Floats  # (nodes, kinds, 3)
    nodes: Array  # records of _READING


def stacked(tables: Sequence[Array]) -> Array:
    """The tables along a new first axis, each padded with zeros to the size of the largest."""
    whole = np.zeros((len(tables), *np.max([t.shape for t in tables], axis=0)), tables[0].dtype)
    for padded, table in zip(whole, tables, strict=True):
        padded[tuple(map(slice, table.shape))] = table
    return whole


def new_reader(nodes: Sequence[Node]) -> Reader:
    chains = list(map(chain_of, nodes))
    records = [
        (
            node.buffer_size,
            int(chain.kinds[:, 1].max(initial=-1)),
            len(chain.kinds) * bool(node.purify_rounds),
            node.ranks_ages,
        )
        for node, chain in zip(nodes, chains, strict=True)
    ]
    tables = stacked([chain.with_worse for chain in chains]), stacked([c.kinds for c in chains])
    return Reader(*tables, np.array(records, _READING))


@inlined
def read_state(reader: Reader, state: State, node: int) -> int:
    own = reader.nodes[node]
    held: int = min(state.stock[node], own.most)
    if own.oldest < 0:
        return held
    found = 0
    for place in range(held):
        kind = min(state.ages[node, place], own.oldest)
        if own.kinds:
            kind = _nearest_kind(
                reader.kinds[node, : own.kinds],
                state.ages[node, :held],
                state.purity[node, place],
                place,
                own,
            )
        found = reader.with_worse[node, found, kind] or found
    return found


@inlined
def _nearest_kind(kinds: Floats, ages: Ints, purity: Any, place: int, own: Any) -> int:
    age = min(ages[place], own.oldest)
    if own.ranked:
        age = 0
        for other in range(place):
            age += ages[other] != ages[other + 1]
    nearest, distance = 0, math.inf
    for kind in range(len(kinds)):
        gap = abs(kinds[kind, 0] - purity.werner) + abs(kinds[kind, 1] - age)
        gap += abs(kinds[kind, 2] - purity.rounds)
        if gap < distance:
            nearest, distance = kind, gap
    return nearest
