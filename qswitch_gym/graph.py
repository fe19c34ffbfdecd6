"""Checks a user's graph and fixes the order of its nodes and edges."""

import itertools
import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from . import limits
from .errors import InputError, show, unknown

Edge = tuple[Hashable, Hashable]


def check_graph(edges: Any, nodes: Any) -> tuple[tuple[Hashable, ...], tuple[Edge, ...]]:
    graph_nodes: Iterable[Any] = ()
    if hasattr(edges, "adj") and hasattr(edges, "edges"):  # networkx, without importing it
        graph_nodes, edges = edges.nodes, edges.edges()
    pairs = tuple(_pair(edge) for edge in _bounded("edges", edges, limits.EDGES))
    if not pairs:
        raise InputError("edges is empty; a switch needs at least one edge")
    seen: set[frozenset[Hashable]] = set()
    for pair in pairs:
        if frozenset(pair) in seen:
            raise InputError(f"edges repeats {show(pair)}; two nodes may be joined only once")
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


def _pair(edge: Any) -> Edge:
    listable = isinstance(edge, Iterable) and not isinstance(edge, str | bytes | Mapping)
    ends = tuple(itertools.islice(edge, 3)) if listable else ()
    if len(ends) != 2:
        raise InputError(f"edges holds {show(edge)}; each edge must be a pair of node labels")
    first, second = map(_label, ends)
    if first == second:
        raise InputError(f"edges holds the self-loop {show(ends)}; an edge joins two nodes")
    return first, second
