"""Checks a user's graph and fixes the order of its nodes and edges."""

import itertools
import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from ..support import limits
from ..support.errors import InputError, show, unknown

Edge = tuple[Hashable, ...]
WEIGHT_HINT = (
    "Three or more labels are a GHZ request; give the edges without data, and their values as "
    "request_rate"
)


def check_graph(edges: Any, nodes: Any) -> tuple[tuple[Hashable, ...], tuple[Edge, ...]]:
    graph_nodes: Iterable[Any] = ()
    if hasattr(edges, "adj") and hasattr(edges, "edges"):  # networkx, without importing it
        graph_nodes, edges = edges.nodes, edges.edges()
    pairs = tuple(_edge(edge) for edge in _bounded("edges", edges, limits.EDGES))
    is_view = type(edges).__module__.startswith("networkx")
    grouped = {label for edge in pairs for label in edge[:2]}
    for edge in (edge for edge in pairs if len(edge) > 2):
        stray = type(edge[-1]) is int and type(edge[0]) is not int and edge[-1] not in grouped
        if is_view or (stray and nodes is None):
            raise InputError(f"edges holds {show(edge)}, which ends in data. {WEIGHT_HINT}")
    if not pairs:
        raise InputError("edges is empty; a switch needs at least one edge")
    seen: set[frozenset[Hashable]] = set()
    for pair in pairs:
        if frozenset(pair) in seen:
            raise InputError(
                f"edges repeats {show(pair)}; nodes may be joined only once, in any order"
            )
        seen.add(frozenset(pair))

    found: list[Any] = list(dict.fromkeys(itertools.chain(map(_label, graph_nodes), *pairs)))
    limits.check_limit("nodes", len(found), limits.NODES)
    if nodes is None:
        return tuple(sorted(found) if all(type(n) is int for n in found) else found), pairs
    listed: dict[Hashable, None] = {}
    for label in map(_label, _bounded("nodes", nodes, limits.NODES)):
        if label in listed:
            raise InputError(f"nodes repeats {show(label)}; list each node once")
        listed[label] = None
    for label in found:
        if label not in listed:
            raise unknown("node in edges", label, listed)
    return tuple(listed), pairs


def _bounded(field: str, items: Any, limit: int) -> list[Any]:
    if isinstance(items, str | bytes) or not isinstance(items, Iterable):
        raise InputError(f"{field} is {show(items)}; it must be a list")
    taken = list(itertools.islice(items, limit + 1))
    limits.check_limit(field, len(taken), limit)
    return taken


def _label(label: Any) -> Hashable:
    if isinstance(label, numbers.Integral):
        return int(label)
    if isinstance(label, str):
        return str(label)
    try:
        valid = label in {label} and label is not None and label == label
    except TypeError:
        valid = False
    if not valid:
        raise InputError(f"a node is labelled {show(label)}; use a name or an integer")
    checked: Hashable = label
    return checked


def _edge(edge: Any) -> Edge:
    listable = isinstance(edge, Iterable) and not isinstance(edge, str | bytes | Mapping)
    ends = tuple(itertools.islice(edge, limits.GROUP_SIZE + 1)) if listable else ()
    if len(ends) < 2:
        raise InputError(f"edges holds {show(edge)}; an edge is a pair or a group of node labels")
    limits.check_limit("nodes in a group", len(ends), limits.GROUP_SIZE)
    weighted = isinstance(ends[-1], numbers.Real) and not isinstance(ends[-1], numbers.Integral)
    if len(ends) > 2 and (weighted or ends[-1] is None or isinstance(ends[-1], Mapping)):
        raise InputError(f"edges holds {show(ends)}, which ends in data. {WEIGHT_HINT}")
    labels = tuple(map(_label, ends))
    if len(set(labels)) < len(labels):
        kind = "the self-loop" if len(labels) == 2 else "a repeated member in"
        raise InputError(f"edges holds {kind} {show(ends)}; an edge joins distinct nodes")
    return labels
