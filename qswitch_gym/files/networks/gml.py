"""Nodes and edges from a GML file.

networkx is not used here because it regroups the edges by node, and refuses repeated ones and
any text beyond ASCII.
"""

import html
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...support.errors import InputError, show
from ..fields import Entry
from ..text import read_text
from .attributes import Element, entries_of
from .columns import Reading

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]]|[^\s\[\]"]+|"')
_KEY = re.compile(r"[^\W\d]\w*")

_Pairs = list[tuple[str, Any]]


def read_gml(path: Path, reading: Reading) -> tuple[list[Entry], list[Entry]]:
    """The nodes and the edges of the file's one graph."""
    graphs = [
        value for key, value in _parse(read_text(path, reading.encoding)) if key.lower() == "graph"
    ]
    if len(graphs) != 1 or not isinstance(graphs[0], list):
        raise InputError("the file must hold exactly one graph [ ... ]")
    nodes = list(_elements(graphs[0], "node", "id"))
    edges = list(_elements(graphs[0], "edge", "source", "target"))
    graph = {key: _plain(value) for key, value in graphs[0] if key.lower() not in ("node", "edge")}
    return entries_of(nodes, edges, graph, reading)


def _plain(value: Any) -> Any:
    """A nested list as the text of its keys and values, which is enough to tell if it is ours."""
    texts = []
    waiting = [value]
    while waiting:
        if isinstance(each := waiting.pop(), list):
            waiting += [part for pair in each for part in pair]
        else:
            texts.append(each)
    return " ".join(texts)


def _parse(text: str) -> _Pairs:
    stack: list[_Pairs] = [[]]
    key = None
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and _KEY.fullmatch(token):
            key = token
        elif key is None or token in ("]", '"'):
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"not valid GML: line {line} has {show(token)} out of place")
        else:
            value: Any = [] if token == "[" else html.unescape(token.strip('"'))
            stack[-1].append((key, value))
            if token == "[":
                stack.append(value)
            key = None
    if key or len(stack) > 1:
        raise InputError("not valid GML: the file ends before its last ]")
    return stack[0]


def _elements(graph: _Pairs, kind: str, *ends: str) -> Iterator[Element]:
    found = (value for key, value in graph if key.lower() == kind and isinstance(value, list))
    for count, pairs in enumerate(found, 1):
        values: dict[str, Any] = {}
        for key, written in pairs:
            value = _plain(written)
            if values.setdefault(key.lower() if key.lower() in ends else key, value) != value:
                if key.lower() in ends:
                    raise InputError(f"{kind} {count}: attribute {show(key)} is repeated; keep one")
                values[key] = [values[key], value]  # as networkx writes a list
        yield Element(tuple(values.pop(end, None) for end in ends), values)
