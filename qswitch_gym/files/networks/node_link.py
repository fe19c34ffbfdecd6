"""Nodes and edges from JSON in the node-link form, which networkx and TopoHub write."""

from pathlib import Path
from typing import Any

from ...support.errors import InputError, show
from ..documents import read_document
from ..fields import Entry
from .attributes import Element, entries_of
from .columns import Reading


def is_node_link(document: Any) -> bool:
    """A scenario's nodes are a table, and never a list."""
    if not isinstance(document, dict) or "defaults" in document:
        return False
    return isinstance(document.get("nodes"), list) and bool({"edges", "links"} & document.keys())


def read_node_link(path: Path, reading: Reading) -> tuple[list[Entry], list[Entry]]:
    """The nodes and the edges of the file."""
    document = read_document(path)
    if not is_node_link(document) or {"edges", "links"} <= document.keys():
        raise InputError(
            "a network in JSON needs a list of nodes, and one of edges or links, as "
            "networkx.node_link_data writes them"
        )
    graph = {key: document[key] for key in document if key not in ("nodes", "edges", "links")}
    if isinstance(graph.get("graph"), dict):
        graph |= graph.pop("graph")
    nodes = _elements(document["nodes"], "node", "id")
    edges = _elements(document.get("edges", document.get("links")), "edge", "source", "target")
    return entries_of(nodes, edges, graph, reading)


def _elements(listed: Any, kind: str, *ends: str) -> list[Element]:
    elements = []
    for count, item in enumerate(listed if isinstance(listed, list) else [listed], 1):
        if not isinstance(item, dict) or not item.keys() >= set(ends):
            raise InputError(f"{kind} {count} is {show(item)}; it needs {' and '.join(ends)}")
        values = {key: value for key, value in item.items() if value is not None}
        elements.append(Element(tuple(_name(values.pop(end, None)) for end in ends), values))
    return elements


def _name(written: Any) -> Any:
    """networkx writes a node such as (0, 1) as a list."""
    if isinstance(written, list):
        return str(tuple(written))
    return str(written) if isinstance(written, float) else written
