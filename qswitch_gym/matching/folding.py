"""A heaviest matching of a sparse graph, found by folding its leaves away before any search.

If u's only edge is uv, of weight w, then some heaviest matching has uv unless v is matched
otherwise. So take w off v's other edges, drop uv, and add it back at the end if v is free.
This is exact, but settles ties otherwise than ``heaviest`` does.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Array, Flags, Ints
from ..support.compiling import inlined, kernel
from .heaviest import Matcher, search_matching

_FEW = 8  # edges that the search alone settles sooner

_NODE = np.dtype([("degree", "i8"), ("first", "i8"), ("matched", "?")], align=True)
_EDGE = np.dtype([("weight", "f8"), ("next", "i8", 2), ("folded", "i8")])


class Folder(NamedTuple):
    nodes: Array  # with the first of their edge ends, as 2·edge + side
    edges: Array  # with the weight as given, the next end at each node, and the order of folds
    leaves: Ints
    applies: bool  # not with groups or a cap


def new_folder(matcher: Matcher) -> Folder:
    nodes, edges = len(matcher.holders), len(matcher.weights)
    return Folder(
        np.zeros(nodes, _NODE),
        np.zeros(edges, _EDGE),
        np.zeros(nodes, np.int64),
        matcher.rules.plain,
    )


@inlined
def _drop(matcher: Matcher, folder: Folder, edge: int, count: int) -> int:
    """Remove an edge, and list the ends that become leaves after the ``count`` listed."""
    matcher.weights[edge] = 0.0
    for side in range(2):
        node = matcher.rules.ends[edge, side]
        folder.nodes[node].degree -= 1
        if folder.nodes[node].degree == 1:
            folder.leaves[count] = node
            count += 1
    return count


@kernel
def fold_and_search(matcher: Matcher, folder: Folder, live: Ints, matching: Flags) -> bool:
    """As ``search_matching``. No edge outside ``live`` may have a positive weight."""
    ends, weights, nodes, edges = matcher.rules.ends, matcher.weights, folder.nodes, folder.edges
    if len(live) <= _FEW or not folder.applies:
        return search_matching(matcher, matching)
    for node in nodes:
        node.degree, node.first, node.matched = 0, -1, False
    for edge in live:
        edges[edge].weight = weights[edge]
        for side in range(2 * (weights[edge] > 0)):
            node = nodes[ends[edge, side]]
            edges[edge].next[side], node.first = node.first, 2 * edge + side
            node.degree += 1
    count = folds = 0
    for index in range(len(nodes)):
        folder.leaves[count] = index
        count += nodes[index].degree == 1
    while count:
        count -= 1
        leaf = nodes[folder.leaves[count]]
        if leaf.degree == 1:
            end = leaf.first
            while weights[end >> 1] <= 0:
                end = edges[end >> 1].next[end & 1]
            weight, other = weights[end >> 1], nodes[ends[end >> 1, 1 - (end & 1)]].first
            edges[folds].folded, folds = end >> 1, folds + 1
            while other >= 0:  # the leaf's own edge is among these, and falls to 0
                if weights[other >> 1] > weight:
                    weights[other >> 1] -= weight
                elif weights[other >> 1] > 0:
                    count = _drop(matcher, folder, other >> 1, count)
                other = edges[other >> 1].next[other & 1]
    solved = search_matching(matcher, matching)
    for edge in live:
        weights[edge] = edges[edge].weight
        if matching[edge]:
            nodes[ends[edge, 0]].matched = nodes[ends[edge, 1]].matched = True
    for fold in range(folds - 1, -1, -1):
        first, second = nodes[ends[edges[fold].folded, 0]], nodes[ends[edges[fold].folded, 1]]
        if not (first.matched or second.matched):
            first.matched = second.matched = True
            matching[edges[fold].folded] = 1
    return solved
