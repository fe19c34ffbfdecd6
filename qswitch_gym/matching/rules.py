"""Which sets of edges are legal: those that share no node, within the cap on swaps.

Such a set is called a matching here, also where edges are groups.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Array, Flags, Ints
from ..support.compiling import inlined
from ..support.errors import InputError, show
from ..switch.derived import members
from ..switch.description import Switch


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
def fits(rules: Rules, holders: Ints, mark: int, edge: int, chosen: int) -> bool:
    """Whether the edge can join ``chosen`` others, whose nodes have ``holders == mark``."""
    ends = rules.ends
    free = (holders[np.uint64(ends[edge, 0])] != mark) & (holders[np.uint64(ends[edge, 1])] != mark)
    for place in range(2, ends.shape[1]):
        free &= holders[np.uint64(ends[edge, place])] != mark
    return bool(free & (chosen < rules.max_swaps))


@inlined
def hold(rules: Rules, holders: Ints, mark: int, edge: int) -> None:
    """Set ``holders`` to ``mark`` at the edge's nodes."""
    ends = rules.ends
    holders[np.uint64(ends[edge, 0])] = mark
    holders[np.uint64(ends[edge, 1])] = mark
    for place in range(2, ends.shape[1]):
        holders[np.uint64(ends[edge, place])] = mark


def require_matching(switch: Switch, chosen: Array) -> None:
    """Raise unless the 0/1 vector ``chosen`` is legal."""
    taken: dict[int, int] = {}
    for edge in np.flatnonzero(chosen).tolist():
        for node in switch.endpoints[edge].tolist():
            if taken.setdefault(node, edge) != edge:
                raise InputError(
                    f"action {show(chosen)} is not a matching: edges {switch.edges[taken[node]]} "
                    f"and {switch.edges[edge]} share node {switch.nodes[node]!r}"
                )
    if switch.max_swaps and (count := np.count_nonzero(chosen)) > switch.max_swaps:
        raise InputError(
            f"action {show(chosen)} has {count} edges; max_swaps is {switch.max_swaps}"
        )


def all_matchings(switch: Switch, limit: int) -> Flags | None:
    """Every legal set as a row, or ``None`` if there are more than ``limit``.

    The rows rise as binary numbers with edge 0 the lowest bit, so row 0 is empty. Trained
    agents depend on this order.
    """
    groups = members(switch)
    cap = rules_of(switch).max_swaps
    edges = len(groups)
    degrees = np.bincount(np.concatenate(groups))
    disjoint_pairs = (edges * (edges - 1) - int(degrees @ (degrees - 1))) // 2
    if 1 + edges + max(disjoint_pairs, 0) * (cap > 1) > limit:
        return None
    found: list[tuple[int, ...]] = [()]
    growing: list[tuple[int, tuple[int, ...]]] = [(0, ())]  # those below the cap, with their nodes
    for edge, group in enumerate(groups):
        nodes = sum(1 << node for node in group)
        new = [(cover | nodes, (*rest, edge)) for cover, rest in growing if not cover & nodes]
        found += [chosen for _, chosen in new]
        growing += [each for each in new if len(each[1]) < cap]
        if len(found) > limit:
            return None
    table = np.zeros((len(found), edges), np.int8)
    for row, chosen in zip(table, found, strict=True):
        row[list(chosen)] = 1
    return table
