"""Nodes and edges from a GraphML file.

networkx is not used here because it regroups the edges by node and merges repeated ones.
"""

import difflib
import re
from collections.abc import Collection
from pathlib import Path
from xml.etree import ElementTree

from ..errors import InputError, show, unknown
from .fields import EDGE_KEYS, NODE_KEYS, Entry, label, located
from .text import plain_key, read_bytes, read_text


def read_graph(path: Path, encoding: str | None) -> tuple[list[Entry], list[Entry]]:
    with located(path.name):
        declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", read_bytes(path))
        if declared and not declared[1].lower().startswith(b"utf"):
            encoding = declared[1].decode()
        root = _parse(read_text(path, encoding))
        graphs = root.findall(".//{*}graph")
        if len(graphs) != 1 or graphs[0].find("{*}hyperedge") is not None:
            raise InputError("the file must hold exactly one graph, without hyperedges")
        return (
            _entries(root, path.name, "node", ("id",), NODE_KEYS),
            _entries(root, path.name, "edge", ("source", "target"), EDGE_KEYS),
        )


def _parse(text: str) -> ElementTree.Element:
    if "<!ENTITY" in text:
        raise InputError("XML entity declarations are not allowed")
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"not valid GraphML: {error}") from None


def _entries(
    root: ElementTree.Element, file: str, kind: str, ends: tuple[str, ...], allowed: Collection[str]
) -> list[Entry]:
    names: dict[str | None, str] = {}
    defaults: dict[str, str | None] = {}
    for key in root.iterfind("{*}key"):
        name = plain_key(key.get("attr.name") or key.get("id") or "")
        if key.get("for", "all") not in (kind, "all"):
            continue
        if name in allowed:
            names[key.get("id")] = name
            if key.find("{*}default") is not None:
                defaults[name] = key.findtext("{*}default")
        elif difflib.get_close_matches(name, allowed, cutoff=0.75):
            # Editors add attributes such as positions, so only near misses are errors.
            raise unknown(f"{kind} attribute", name, allowed)
    declared = {key.get("id") for key in root.iterfind("{*}key")}
    entries = []
    for count, element in enumerate(root.iterfind(f"{{*}}graph/{{*}}{kind}"), 1):
        with located(f"{kind} {count}"):
            values: dict[str, str | None] = {}
            for data in element.iterfind("{*}data"):
                if data.get("key") not in declared:
                    raise unknown("data key", data.get("key"), declared)
                if attribute := names.get(data.get("key")):
                    if attribute in values:
                        raise InputError(f"attribute {show(attribute)} is repeated; keep one")
                    values[attribute] = data.text
            labels = tuple(label(element.get(end)) for end in ends)
        entries.append(Entry(f"{file}: {kind} {count}", labels, defaults | values))
    return entries
