"""The one schema behind TOML, YAML and JSON scenarios."""

import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

from .. import checks, limits
from ..arrivals import check_arrivals, highest_rate
from ..errors import InputError, show, unknown
from ..switch import Switch
from .fields import EDGE_KEYS, NODE_KEYS, Entry, label, located, numeric, per_slot, table
from .graphml import read_graph
from .spreadsheet import read_edges
from .text import gist, plain_key, printable
from .topologies import topology_edges

VERSION = 1

_TOP_KEYS = (
    "version", "name", "description", "slot_seconds", "arrivals", "swap_success", "encoding",
    "defaults", "nodes", "edges",
)  # fmt: skip


def build_switch(document: Any, path: Path) -> Switch:
    _check_version(document)
    top = table(document, _TOP_KEYS)
    slot_seconds = None
    if "slot_seconds" in top:
        slot_seconds = checks.positive("slot_seconds", numeric(top["slot_seconds"]))
    with located("defaults"):
        defaults = per_slot(table(top.get("defaults"), NODE_KEYS + EDGE_KEYS), slot_seconds)
    arrivals = _arrivals(top.get("arrivals", "bernoulli"))
    graph_nodes, edge_entries = _graph(top, path.parent)

    edges = _demand(edge_entries, defaults, slot_seconds, highest_rate(check_arrivals(arrivals)))
    nodes = {name: defaults for edge in edges for name in edge}
    nodes |= {entry.labels[0]: defaults for entry in graph_nodes}
    limits.check_limit("nodes", len(nodes), limits.NODES)
    for entry in graph_nodes + _node_entries(top.get("nodes"), list(nodes)):
        with located(entry.place):
            given = per_slot(entry.values, slot_seconds)
        nodes[entry.labels[0]] = nodes.get(entry.labels[0], defaults) | given

    # Labels are text, unless every one of them is a plainly written integer.
    labels: dict[str, Hashable] = {name: name for name in nodes}
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", name) for name in nodes):
        labels = {name: int(name) for name in sorted(nodes, key=int)}

    def column(key: str) -> list[float]:
        return [_required(nodes[name], key, f"node {show(name)}") for name in labels]

    name = top.get("name", path.stem)
    if type(name) not in (str, int):
        raise InputError(f"name is {show(name)}; it must be text")
    return Switch(
        [(labels[u], labels[v]) for u, v in edges],
        nodes=labels.values(),
        entanglement_rate=column("entanglement_rate"),
        decoherence=column("decoherence"),
        buffer_size=column("buffer_size"),
        request_rate=list(edges.values()),
        arrivals=arrivals,
        swap_success=numeric(top.get("swap_success", 1.0)),
        name=printable("name", name) or path.stem,
    )


def named_files(document: Any, folder: Path) -> list[Path]:
    edges = table(document, _TOP_KEYS).get("edges")
    return [folder / edges.strip().replace("\\", "/")] if isinstance(edges, str) else []


def _check_version(document: Any) -> None:
    """Comes first, since a later version's keys would be reported as misspelt."""
    written = document.get("version", VERSION) if isinstance(document, dict) else VERSION
    if checks.integer("version", numeric(written), 1) > VERSION:
        raise InputError(f"version is {written}; this qswitch-gym reads {VERSION}, so upgrade it")


def _required(values: dict[str, float], key: str, owner: str) -> float:
    if key not in values:
        raise InputError(f"{owner} has no {key}; give it there or under defaults")
    return values[key]


def _arrivals(written: Any) -> Any:
    if isinstance(written, dict):
        batches = {numeric(size): numeric(chance) for size, chance in written.items()}
        if len(batches) < len(written):
            raise InputError(f"arrivals is {show(written)}; give each batch size once")
        return batches
    if isinstance(written, list):
        return [numeric(chance) for chance in written]
    return plain_key(written) if isinstance(written, str) else written


def _graph(top: dict[str, Any], folder: Path) -> tuple[list[Entry], list[Entry]]:
    """The nodes that the source of the edges declares, and the edges."""
    edges, encoding = top.get("edges"), str(top["encoding"]) if "encoding" in top else None
    if isinstance(edges, list):
        limits.check_limit("edges", len(edges), limits.EDGES)
        return [], [_inline_edge(f"edge {count}", edge) for count, edge in enumerate(edges, 1)]
    if isinstance(edges, dict):
        with located("edges"):
            return [], topology_edges(edges)
    if isinstance(edges, str):
        path = folder / edges.strip().replace("\\", "/")
        if path.suffix.lower() in (".csv", ".tsv", ".txt"):
            return [], read_edges(path, encoding)
        if path.suffix.lower() == ".graphml":
            return read_graph(path, encoding)
    found = "missing" if edges is None else show(edges)
    raise InputError(f"edges is {found}; give a list, a topology, or a .csv or .graphml file")


def _inline_edge(place: str, edge: Any) -> Entry:
    with located(place):
        values = {"between": edge} if isinstance(edge, list) else edge
        values = table(values, ("between", *EDGE_KEYS))
        between = values.pop("between", None)
        if not isinstance(between, list) or len(between) != 2:
            raise InputError(f"between is {show(between)}; it must be a list of two nodes")
        return Entry(place, tuple(map(label, between)), values)


def _demand(
    entries: list[Entry], defaults: dict[str, float], slot_seconds: float | None, highest: float
) -> dict[tuple[str, ...], float]:
    limits.check_limit("edges", len(entries), limits.EDGES)
    rates: dict[tuple[str, ...], float] = {}
    spellings: dict[str, str] = {}
    for entry in entries:
        with located(entry.place):
            pair = entry.labels
            if pair[0] == pair[1]:
                raise InputError(f"{show(pair)} is a self-loop; an edge joins two nodes")
            if pair in rates or pair[::-1] in rates:
                raise InputError(f"{show(pair)} is repeated; two nodes may be joined only once")
            for name in pair:
                if (other := spellings.setdefault(gist(name), name)) != name:
                    raise InputError(
                        f"nodes {show(other)} and {show(name)} differ only in letter case, width "
                        "or a final stop; spell one node one way, or give two nodes distinct names"
                    )
            values = defaults | per_slot(entry.values, slot_seconds)
            rate = _required(values, "request_rate", f"edge {show(pair)}")
            rates[pair] = checks.number("request_rate", rate, 0, highest)
    return rates


def _node_entries(nodes: Any, known: list[str]) -> list[Entry]:
    if nodes in (None, ""):
        return []
    if not isinstance(nodes, dict):
        raise InputError(f"nodes is {show(nodes)}; it must be a table with a key for each node")
    limits.check_limit("nodes", len(nodes), limits.NODES)
    entries: dict[str, Entry] = {}
    for key, written in nodes.items():
        with located(f"nodes.{key}"):
            name, values = label(key), table(written, (*NODE_KEYS, "isolated"))
            flag = str(values.pop("isolated", False)).lower()
            isolated = checks.choice("value of isolated", flag, {"true": True, "false": False})
            if name in entries:
                raise InputError("the node is repeated; keep one")
            if name not in known and not isolated:
                raise InputError(
                    f"{unknown('node', name, known)}. A node without edges needs isolated = true"
                )
        entries[name] = Entry(f"nodes.{key}", (name,), values)
    return list(entries.values())
