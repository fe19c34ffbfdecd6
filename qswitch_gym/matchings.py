"""Matchings of a graph: which edges can be served, all matchings, and the heaviest one."""

from typing import NamedTuple

import numpy as np

from .arrays import Array, Bools, Flags, Floats, Ints
from .errors import InputError, show
from .jit import inlined, kernel
from .switch import Switch

# Up to these sizes a compiled search beats the cost of calling rustworkx.
_SEARCH_EDGES = 40
_SEARCH_STEPS = 10_000


def servable(ends: Ints, stock: Ints, queues: Ints) -> Bools:
    """The edges with a waiting request and an entanglement at both ends; takes batches too."""
    stocked = stock > 0
    ready: Bools = (queues > 0) & stocked[..., ends[:, 0]] & stocked[..., ends[:, 1]]
    return ready


@inlined
def can_serve(ends: Ints, stock: Ints, queues: Ints, edge: int) -> bool:
    return bool((queues[edge] > 0) & (stock[ends[edge, 0]] > 0) & (stock[ends[edge, 1]] > 0))


def require_matching(switch: Switch, chosen: Array) -> None:
    """Raise unless the 0/1 vector ``chosen`` is a matching."""
    taken: dict[int, int] = {}
    for edge in np.flatnonzero(chosen).tolist():
        for node in switch.endpoints[edge].tolist():
            if taken.setdefault(node, edge) != edge:
                raise InputError(
                    f"action {show(chosen)} is not a matching: edges {switch.edges[taken[node]]} "
                    f"and {switch.edges[edge]} share node {switch.nodes[node]!r}"
                )


def all_matchings(ends: Ints, limit: int) -> Flags | None:
    """Every matching as a row, or ``None`` if there are more than ``limit``.

    The rows rise as binary numbers with edge 0 the lowest bit, so row 0 is empty. Trained
    agents depend on this order.
    """
    edges = len(ends)
    degrees = np.bincount(ends.ravel())
    disjoint_pairs = (edges * (edges - 1) - int(degrees @ (degrees - 1))) // 2
    if 1 + edges + disjoint_pairs > limit:
        return None
    found: list[tuple[int, tuple[int, ...]]] = [(0, ())]
    for edge, (u, v) in enumerate(ends.tolist()):
        pair = 1 << u | 1 << v
        found += [(cover | pair, (*rest, edge)) for cover, rest in found if not cover & pair]
        if len(found) > limit:
            return None
    table = np.zeros((len(found), edges), np.int8)
    for row, (_, members) in zip(table, found, strict=True):
        row[list(members)] = 1
    return table


class MatchingMasks:
    """For rows of servable edges, which rows of a table of matchings use only those."""

    def __init__(self, table: Flags) -> None:
        self._members = table.T.astype(np.float32)  # so that the product runs in BLAS

    def __call__(self, ready: Bools) -> Bools:
        allowed: Bools = ~ready @ self._members == 0
        return allowed


class Matcher(NamedTuple):
    """A maximum-weight matching problem: fill ``weights``, then solve."""

    ends: Ints
    weights: Floats
    work: Ints  # rows: candidate edges, the current branch, the best branch
    sums: Floats  # rows: weight from a candidate on, branch weight, weight left in free nodes
    halves: Floats  # half of each node's heaviest edge
    busy: Bools


def new_matcher(ends: Ints) -> Matcher:
    nodes = int(ends.max()) + 1
    return Matcher(
        ends.copy(),
        np.zeros(len(ends)),
        np.zeros((3, _SEARCH_EDGES + 1), np.int64),
        np.zeros((3, _SEARCH_EDGES + 1)),
        np.zeros(nodes),
        np.zeros(nodes, np.bool_),
    )


@kernel
def search_matching(matcher: Matcher, matching: Flags) -> bool:
    """Branch and bound over the positive edges. False means: use ``blossom_matching``."""
    ends, weights, work, sums, halves, busy = matcher
    count = 0
    for edge in range(len(weights)):
        matching[edge] = 0
        if weights[edge] > 0:
            if count == _SEARCH_EDGES:
                return False
            place = count
            while place > 0 and weights[work[0, place - 1]] < weights[edge]:
                work[0, place] = work[0, place - 1]
                place -= 1
            work[0, place] = edge
            count += 1
    if count <= 1:
        if count:
            matching[work[0, 0]] = 1
        return True

    halves[:] = 0.0
    busy[:] = False
    sums[0, count] = sums[1, 0] = 0.0
    for place in range(count - 1, -1, -1):
        edge = work[0, place]
        sums[0, place] = sums[0, place + 1] + weights[edge]
        halves[ends[edge, 0]] = halves[ends[edge, 1]] = weights[edge] / 2
    sums[2, 0] = halves.sum()

    best, best_depth, depth, place = 0.0, 0, 0, 0
    for _ in range(_SEARCH_STEPS):
        if place < count and sums[1, depth] + min(sums[0, place], sums[2, depth]) > best:
            edge = work[0, place]
            u, v = ends[edge, 0], ends[edge, 1]
            if not (busy[u] or busy[v]):
                busy[u] = busy[v] = True
                work[1, depth] = place
                sums[1, depth + 1] = sums[1, depth] + weights[edge]
                sums[2, depth + 1] = sums[2, depth] - halves[u] - halves[v]
                depth += 1
                if sums[1, depth] > best:
                    best, best_depth = sums[1, depth], depth
                    for level in range(depth):
                        work[2, level] = work[0, work[1, level]]
        elif depth > 0:
            depth -= 1
            place = work[1, depth]
            busy[ends[work[0, place], 0]] = busy[ends[work[0, place], 1]] = False
        else:
            for level in range(best_depth):
                matching[work[2, level]] = 1
            return True
        place += 1
    return False


def blossom_matching(matcher: Matcher, matching: Flags) -> None:
    """The heaviest matching of the positive edges, at any size."""
    import rustworkx

    chosen = np.flatnonzero(matcher.weights > 0)
    weights = matcher.weights[chosen]
    # rustworkx takes integers. A power of two keeps whole weights, and so their ties, exact.
    scaled = np.ceil(np.ldexp(weights, 52 - np.frexp(weights.max(initial=1e-300))[1]))
    whole = dict(zip(chosen.tolist(), scaled.astype(np.int64).tolist(), strict=True))
    graph: rustworkx.PyGraph[None, int] = rustworkx.PyGraph()
    graph.extend_from_weighted_edge_list(
        list(zip(*matcher.ends[chosen].T.tolist(), whole, strict=True))
    )
    pairs = rustworkx.max_weight_matching(graph, weight_fn=whole.__getitem__)
    matching[:] = 0
    matching[[graph.get_edge_data(u, v) for u, v in pairs]] = 1


def heaviest_matching(matcher: Matcher, weights: Array) -> Flags:
    matcher.weights[:] = weights
    matching = np.empty(len(weights), np.int8)
    if not search_matching(matcher, matching):
        blossom_matching(matcher, matching)
    return matching
