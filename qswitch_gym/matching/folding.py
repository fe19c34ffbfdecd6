"""A heaviest matching of a sparse graph, found by folding its leaves away before any search.

If u's only edge is uv, of weight w, then some heaviest matching has uv unless v is matched
otherwise. So take w off v's other edges, drop uv, and add it back at the end if v is free.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Array, Flags, Floats, Ints, records
from ..support.compiling import inlined, kernel
from .heaviest import Matcher, search_matching

_FEW = 8  # edges that the search alone settles sooner

_NO_END = -1

# An end of an edge is numbered 2·edge + side. The ends at one node form a linked list.
_NODE = records(
    [
        ("degree", "i8"),  # its edges that still have a positive weight
        ("first", "i8"),  # the first end in its list
        ("matched", "?"),
    ],
    align=True,
)
_EDGE = records(
    [
        ("weight", "f8"),  # as it was given
        ("next", "i8", 2),  # for each side, the next end at that node
        ("folded", "i8"),  # the edge that was folded away at this turn
    ]
)


class Folder(NamedTuple):
    """Work space for ``fold_and_search``."""

    nodes: Array  # records of _NODE
    edges: Array  # records of _EDGE
    leaves: Ints  # a stack
    applies: bool  # not with groups or a cap


def new_folder(matcher: Matcher) -> Folder:
    """For the graph of this matcher."""
    nodes = len(matcher.holders)
    return Folder(
        nodes=np.zeros(nodes, _NODE),
        edges=np.zeros(len(matcher.weights), _EDGE),
        leaves=np.zeros(nodes, np.int64),
        applies=matcher.rules.plain,
    )


@kernel
def fold_and_search(matcher: Matcher, folder: Folder, live: Ints, matching: Flags) -> bool:
    """As ``search_matching``. No edge outside ``live`` may have a positive weight."""
    if len(live) <= _FEW or not folder.applies:
        return search_matching(matcher, matching)
    ends = matcher.rules.ends
    _link_ends(ends, matcher.weights, folder, live)
    folds = _fold_leaves(ends, matcher.weights, folder)
    solved = search_matching(matcher, matching)
    _unfold(ends, matcher.weights, folder, live, folds, matching)
    return solved


@inlined
def _link_ends(ends: Ints, weights: Floats, folder: Folder, live: Ints) -> None:
    """Fill the folder with each node's list of ends, and remember the weights."""
    for node in folder.nodes:
        node.degree = 0
        node.first = _NO_END
        node.matched = False
    for edge in live:
        folder.edges[edge].weight = weights[edge]
        for side in range(2 * (weights[edge] > 0)):
            node = folder.nodes[ends[edge, side]]
            folder.edges[edge].next[side] = node.first
            node.first = 2 * edge + side
            node.degree += 1


@inlined
def _fold_leaves(ends: Ints, weights: Floats, folder: Folder) -> int:
    """Lower ``weights`` until no leaf is left. Returns the number of folds."""
    stacked = 0
    for index in range(len(folder.nodes)):
        folder.leaves[stacked] = index
        stacked += folder.nodes[index].degree == 1
    folds = 0
    while stacked:
        stacked -= 1
        leaf = folder.nodes[folder.leaves[stacked]]
        if leaf.degree != 1:
            continue
        end = leaf.first
        while weights[end >> 1] <= 0:
            end = folder.edges[end >> 1].next[end & 1]
        own_edge = end >> 1
        own_weight = weights[own_edge]
        folder.edges[folds].folded = own_edge
        folds += 1

        # The leaf's own edge is among its partner's, and falls to 0.
        end = folder.nodes[ends[own_edge, 1 - (end & 1)]].first
        while end != _NO_END:
            edge = end >> 1
            if weights[edge] > own_weight:
                weights[edge] -= own_weight
            elif weights[edge] > 0:
                weights[edge] = 0.0
                for side in range(2):
                    node = ends[edge, side]
                    folder.nodes[node].degree -= 1
                    if folder.nodes[node].degree == 1:
                        folder.leaves[stacked] = node
                        stacked += 1
            end = folder.edges[edge].next[end & 1]
    return folds


@inlined
def _unfold(
    ends: Ints, weights: Floats, folder: Folder, live: Ints, folds: int, matching: Flags
) -> None:
    """Restore ``weights``, and add to ``matching`` each folded edge that fits, the last first."""
    for edge in live:
        weights[edge] = folder.edges[edge].weight
        if matching[edge]:
            folder.nodes[ends[edge, 0]].matched = True
            folder.nodes[ends[edge, 1]].matched = True
    for fold in range(folds - 1, -1, -1):
        edge = folder.edges[fold].folded
        first = folder.nodes[ends[edge, 0]]
        second = folder.nodes[ends[edge, 1]]
        if not (first.matched or second.matched):
            first.matched = True
            second.matched = True
            matching[edge] = 1
