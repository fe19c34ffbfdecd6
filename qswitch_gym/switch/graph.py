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
    """The nodes' labels in order, and the edges. ``nodes`` may be None."""
    graph_nodes: Iterable[Any] = ()
    if is_graph(edges):
        graph_nodes = edges.nodes
        edges = edges.edges()
    groups = tuple(_edge(edge) for edge in _bounded("edges", edges, limits.EDGES))
    if not groups:
        raise InputError("edges is empty; a switch needs at least one edge")
    is_from_networkx = type(edges).__module__.startswith("networkx")
    _refuse_data(groups, surely=is_from_networkx, nodes_are_listed=nodes is not None)
    _refuse_repeats(groups)

    found: list[Any] = list(dict.fromkeys(itertools.chain(map(_label, graph_nodes), *groups)))
    limits.check_limit("nodes", len(found), limits.NODES)
    if nodes is not None:
        return _listed_nodes(nodes, found), groups
    all_integers = all(type(label) is int for label in found)
    return tuple(sorted(found) if all_integers else found), groups


def is_graph(edges: Any) -> bool:
    """Of networkx, told without importing it."""
    return hasattr(edges, "adj") and hasattr(edges, "edges")


def _refuse_data(groups: tuple[Edge, ...], surely: bool, nodes_are_listed: bool) -> None:
    """A third entry may be a weight, and not a node."""
    certain_nodes = {label for edge in groups for label in edge[:2]}
    for edge in groups:
        lone_integer = type(edge[-1]) is int and type(edge[0]) is not int
        stray = lone_integer and edge[-1] not in certain_nodes and not nodes_are_listed
        if len(edge) > 2 and (surely or stray):
            raise InputError(f"edges holds {show(edge)}, which ends in data. {WEIGHT_HINT}")


def _refuse_repeats(groups: tuple[Edge, ...]) -> None:
    seen: set[frozenset[Hashable]] = set()
    for edge in groups:
        if frozenset(edge) in seen:
            raise InputError(
                f"edges repeats {show(edge)}; nodes may be joined only once, in any order"
            )
        seen.add(frozenset(edge))


def _listed_nodes(nodes: Any, in_edges: list[Hashable]) -> tuple[Hashable, ...]:
    listed: dict[Hashable, None] = {}
    for label in map(_label, _bounded("nodes", nodes, limits.NODES)):
        if label in listed:
            raise InputError(f"nodes repeats {show(label)}; list each node once")
        listed[label] = None
    for label in in_edges:
        if label not in listed:
            raise unknown("node in edges", label, listed)
    return tuple(listed)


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
