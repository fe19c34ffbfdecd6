"""Nodes and edges from a GraphML file.

networkx is not used here because it regroups the edges by node and merges repeated ones.
"""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...support.errors import InputError, show, unknown
from ..fields import Entry, located
from ..text import read_bytes, read_text
from .attributes import Element, entries_of
from .columns import Reading


def read_graphml(path: Path, reading: Reading) -> tuple[list[Entry], list[Entry]]:
    """The nodes and the edges of the file's one graph. A hyperedge is a group."""
    encoding = reading.encoding
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", read_bytes(path))
    if declared and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
    root = _parse(read_text(path, encoding))
    graphs = root.findall(".//{*}graph")
    if len(graphs) != 1:
        raise InputError("the file must hold exactly one graph")
    nodes = _elements(root, "node", "id")
    edges = _elements(root, "edge", "source", "target") + _elements(root, "hyperedge")
    return entries_of(nodes, edges, _graph_attributes(root), reading)


def _graph_attributes(root: ElementTree.Element) -> dict[str, Any]:
    """Those of the graph and of the file, but not the drawing that yEd adds."""
    keys = [key for key in root.iterfind("{*}key") if not key.get("yfiles.type")]
    names = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in keys}
    attributes = {
        names[key.get("id")]: default
        for key in keys
        if key.get("for") in ("graph", "graphml") and (default := key.findtext("{*}default"))
    }
    for data in [*root.iterfind("{*}data"), *root.iterfind("{*}graph/{*}data")]:
        if data.get("key") in names:
            attributes[names[data.get("key")]] = "".join(data.itertext())
    return attributes


def _parse(text: str) -> ElementTree.Element:
    if "<!ENTITY" in text:
        raise InputError("XML entity declarations are not allowed")
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"not valid GraphML: {error}") from None


def _elements(root: ElementTree.Element, kind: str, *ends: str) -> list[Element]:
    keys = {key.get("id"): key for key in root.iterfind("{*}key")}
    names = {
        own: key.get("attr.name") or own or ""
        for own, key in keys.items()
        if key.get("for", "all") in (kind, kind.removeprefix("hyper"), "all")
    }
    defaults = {
        name: keys[own].findtext("{*}default")
        for own, name in names.items()
        if keys[own].findtext("{*}default", "").strip()
    }
    elements = []
    for count, element in enumerate(root.iterfind(f"{{*}}graph/{{*}}{kind}"), 1):
        with located(f"{kind} {count}"):
            values: dict[str, Any] = {}
            for data in element.iterfind("{*}data"):
                if data.get("key") not in keys:
                    raise unknown("data key", data.get("key"), keys)
                name = names.get(data.get("key"), data.get("key", ""))
                if (drawn := data.findtext(".//{*}NodeLabel")) is not None:  # as yEd keeps it
                    values.setdefault("label", drawn)
                elif len(data) and not keys[data.get("key")].get("yfiles.type"):
                    values[name] = " ".join(data.itertext())
                elif values.setdefault(name, data.text) != data.text:
                    raise InputError(f"attribute {show(name)} is repeated; keep one")
        members = [end.get("node") for end in element.iterfind("{*}endpoint")]
        elements.append(Element((*map(element.get, ends), *members), defaults | values))
    return elements
