"""Which sets of edges are legal: those that share no node, within the cap on swaps.

Such a set is called a matching here, also where edges are groups.
"""

from typing import Any, NamedTuple

import numpy as np

from ..support.arrays import Array, Flags, Ints
from ..support.compiling import in_python, inlined
from ..support.errors import InputError, show
from ..switch.description import Switch

_HELD = 1  # as a mark in `holders`


class Rules(NamedTuple):
    ends: Ints
    sizes: Ints
    max_swaps: int

    @property
    def plain(self) -> bool:
        """Whether the legal sets are just the matchings of a graph."""
        fewer = self.max_swaps < min(len(self.ends), len(np.unique(self.ends)) // 2)
        return not (fewer or (self.sizes > 2).any())


def rules_of(switch: Switch, kept: Ints | slice = slice(None)) -> Rules:
    """The rules among the edges at the positions ``kept``."""
    cap = min(switch.max_swaps or len(switch.edges), len(switch.edges))
    return Rules(
        ends=switch.endpoints[kept].copy(), sizes=switch.edge_sizes[kept].copy(), max_swaps=cap
    )


@inlined
def fits(rules: Rules, holders: Array, mark: int, edge: int, chosen: Any) -> Any:
    """Whether the edge can join ``chosen`` others, whose nodes have ``holders == mark``.

    This is the only test of what is legal. From Python it can try many sets at once: then
    ``holders`` has a column for each set, and ``chosen`` an entry.
    """
    ends = rules.ends
    free = (holders[np.uint64(ends[edge, 0])] != mark) & (holders[np.uint64(ends[edge, 1])] != mark)
    for place in range(2, ends.shape[1]):
        free &= holders[np.uint64(ends[edge, place])] != mark
    return free & (chosen < rules.max_swaps)


@inlined
def hold(rules: Rules, holders: Array, mark: int, edge: int) -> None:
    """Set ``holders`` to ``mark`` at the edge's nodes."""
    ends = rules.ends
    holders[np.uint64(ends[edge, 0])] = mark
    holders[np.uint64(ends[edge, 1])] = mark
    for place in range(2, ends.shape[1]):
        holders[np.uint64(ends[edge, place])] = mark


def require_matching(switch: Switch, chosen: Array) -> None:
    """Raise, with the cause, unless the 0/1 vector ``chosen`` is legal."""
    rules = rules_of(switch)
    holders = np.zeros(len(switch.nodes), np.int8)
    edges = np.flatnonzero(chosen).tolist()
    for count, edge in enumerate(edges):
        if not in_python(fits)(rules, holders, _HELD, edge, count):
            raise InputError(f"action {show(chosen)} {_why_not(switch, edges)}")
        in_python(hold)(rules, holders, _HELD, edge)


def _why_not(switch: Switch, edges: list[int]) -> str:
    for node in switch.nodes:
        sharing = [switch.edges[edge] for edge in edges if node in switch.edges[edge]]
        if len(sharing) > 1:
            return f"is not a matching: edges {sharing[0]} and {sharing[1]} share node {node!r}"
    return f"has {len(edges)} edges; max_swaps is {switch.max_swaps}"


def all_matchings(switch: Switch, limit: int, among: Ints | slice = slice(None)) -> Flags | None:
    """Every legal set of the edges ``among`` as a row, or None if there are more than ``limit``.

    The rows rise as binary numbers with edge 0 the lowest bit, so row 0 is empty. Trained
    agents depend on this order.
    """
    rules = rules_of(switch, among)
    if _fewest_matchings(rules) > limit:
        return None
    table = np.zeros((limit, len(rules.ends)), np.int8)
    holders = np.zeros((limit, len(switch.nodes)), np.int8).T
    sizes = np.zeros(limit, np.int64)
    count = 1
    for edge in range(len(rules.ends)):
        # Each set so far that the edge can join gives a new one.
        joined = np.flatnonzero(
            in_python(fits)(rules, holders[:, :count], _HELD, edge, sizes[:count])
        )
        new = slice(count, count + len(joined))
        if new.stop > limit:
            return None
        table[new] = table[joined]
        table[new, edge] = 1
        holders[:, new] = holders[:, joined]
        in_python(hold)(rules, holders[:, new], _HELD, edge)
        sizes[new] = sizes[joined] + 1
        count = new.stop
    return table[:count].copy()


def _fewest_matchings(rules: Rules) -> int:
    """A quick count of those with up to two edges, which may be too low."""
    edges = len(rules.ends)
    is_member = np.arange(rules.ends.shape[1]) < rules.sizes[:, None]
    degrees = np.bincount(rules.ends[is_member])
    disjoint_pairs = (edges * (edges - 1) - int(degrees @ (degrees - 1))) // 2
    return 1 + edges + (max(disjoint_pairs, 0) if rules.max_swaps > 1 else 0)
