"""The one schema behind TOML, YAML and JSON scenarios."""

import math
from collections.abc import Collection, Hashable
from pathlib import Path
from typing import Any

from ..support import checks, limits
from ..support.errors import InputError, show, unknown
from ..switch.arrivals import check_arrivals, highest_rate
from ..switch.document import VERSION
from ..switch.fibres import FIBRE_CHECKS, Fibre
from ..switch.graph import WEIGHT_HINT
from ..switch.hardware import NO_HARDWARE, Hardware, changed
from ..switch.names import inferred_labels, label, numeric, plain_key, printable
from ..switch.parameters import EDGE, NODE, REQUIRED, SWITCH, Parameter, keys_of, parameters_of
from .demand import Edges, merged_edges, refuse_slips
from .fields import EDGE_KEYS, NODE_KEYS, Entry, is_nothing, located, overridden, per_slot, table
from .networks.readers import file_settings, path_of, read_network
from .suspects import warn_of_suspects
from .topologies import topology_edges

TOP_KEYS = (
    "version", *keys_of(SWITCH), "swap_success", "encoding", "labels", "defaults", "nodes", "edges",
)  # fmt: skip

Values = dict[str, float]  # of one node or edge, per slot


def hardware_in(document: Any, folder: Path, fallback_name: str) -> Hardware:
    """What a parsed scenario describes. Files that it names are looked for in ``folder``."""
    top = top_table(document)
    settings = _settings(top, fallback_name)
    slot_seconds = settings.get("slot_seconds")
    defaults = _defaults(top, slot_seconds)
    declared_nodes, edge_entries = _graph(top, folder)
    if "labels" not in top:
        refuse_slips(edge_entries)

    file = file_settings(top.get("edges"))
    highest = highest_rate(check_arrivals(settings.get("arrivals", "bernoulli")))
    edges = merged_edges(edge_entries, defaults, slot_seconds, highest, file)
    nodes = {name: defaults for edge in edges for name in edge}
    nodes |= {entry.labels[0]: defaults for entry in declared_nodes}
    limits.check_limit("nodes", len(nodes), limits.NODES)
    listed = declared_nodes + _node_entries(top.get("nodes"), nodes.keys(), declared_nodes, file)
    if "labels" not in top and (file or isinstance(top.get("edges"), list)):
        warn_of_suspects(edge_entries, {entry.labels[0] for entry in listed})
    for entry in listed:
        name = entry.labels[0]
        with located(entry.place):
            nodes[name] = overridden(
                nodes.get(name, defaults), per_slot(entry.values, slot_seconds)
            )
    if numeric(top.get("version")) == 1:
        nodes = {name: _from_version_1(own, settings) for name, own in nodes.items()}

    labels = _labels(list(nodes), top.get("labels"))
    return changed(NO_HARDWARE, settings | _columns(labels, nodes, edges))


def _from_version_1(node: Values, settings: dict[str, Any]) -> Values:
    """With the two values written out that version 1 implied."""
    implied: Values = {}
    if settings.get("shared_memories") and node.get("attempts", math.inf) == math.inf:
        implied["attempts"] = limits.ATTEMPTS  # on every free memory
    fibre = Fibre(**{key: node[key] for key in FIBRE_CHECKS if key in node})
    slot_seconds = settings.get("slot_seconds")
    if "length_km" in node and slot_seconds and fibre.needs_a_top_rate(slot_seconds):
        implied["max_attempt_rate_hz"] = 1 / slot_seconds
    return node | implied


def _settings(top: dict[str, Any], fallback_name: str) -> dict[str, Any]:
    """The values of the whole switch."""
    name = top.get("name", fallback_name)
    if type(name) not in (str, int):
        raise InputError(f"name is {show(name)}; it must be text")
    settings: dict[str, Any] = {
        "name": printable("name", name) or fallback_name,
        "description": " ".join(str(top.get("description") or "").split()),
    }
    if "arrivals" in top:
        settings["arrivals"] = _arrivals(top["arrivals"])
    if "slot_seconds" in top:
        settings["slot_seconds"] = checks.positive("slot_seconds", numeric(top["slot_seconds"]))
    for row in parameters_of(SWITCH):
        if row.name in top and row.name not in settings:
            settings[row.name] = _setting(row, top[row.name])
    return settings


def _setting(row: Parameter, written: Any) -> Any:
    if isinstance(row.default, str):
        return plain_key(str(written))
    return None if is_nothing(written) or str(written).lower() == "none" else numeric(written)


def _defaults(top: dict[str, Any], slot_seconds: float | None) -> Values:
    with located("defaults"):
        defaults = per_slot(table(top.get("defaults"), NODE_KEYS + EDGE_KEYS), slot_seconds)
    if "swap_success" not in top:
        return defaults
    if "swap_success" in defaults:
        raise InputError("swap_success is given at the top and under defaults; keep one")
    return defaults | per_slot({"swap_success": top["swap_success"]}, None)


def _columns(labels: dict[str, Hashable], nodes: dict[str, Values], edges: Edges) -> dict[str, Any]:
    """The graph, and a list of values for each key of the nodes and of the edges."""
    columns: dict[str, Any] = {
        "nodes": list(labels.values()),
        "edges": [[labels[name] for name in edge] for edge in edges],
    }
    for row in parameters_of(NODE):
        columns[row.name] = [_value(nodes[name], row, f"node {show(name)}") for name in labels]
    for row in parameters_of(EDGE):
        columns[row.name] = [_value(own, row, "an edge") for own in edges.values()]
    for key in FIBRE_CHECKS:
        if any(key in own for own in nodes.values()):
            columns[key] = [nodes[name].get(key) for name in labels]
    return columns


def top_table(document: Any) -> dict[str, Any]:
    """The version comes first, since a later version's keys would be reported as misspelt."""
    keys = document if isinstance(document, dict) else ()
    for written in (document[key] for key in keys if plain_key(str(key)) == "version"):
        if checks.integer("version", numeric(written), 1) > VERSION:
            raise InputError(
                f"version is {written}; this qswitch-gym reads {VERSION}, so upgrade it"
            )
    return table(document, TOP_KEYS)


def named_files(document: Any, folder: Path) -> list[Path]:
    """The file of its edges, if it has one."""
    settings = file_settings(top_table(document).get("edges"))
    return [path_of(settings, folder)] if settings else []


def _labels(names: list[str], listed: Any) -> dict[str, Hashable]:
    """Those that the names imply, unless ``labels`` lists them."""
    if listed is None:
        return inferred_labels(names)

    def hashable(value: Any) -> Hashable:
        return tuple(map(hashable, value)) if isinstance(value, list) else value

    given = list(map(hashable, listed)) if isinstance(listed, list) else []
    labels = {label(str(value)): value for value in given}
    if sorted(labels) != sorted(names) or len(given) != len(names):
        raise InputError(f"labels is {show(listed)}; it must list each node once: {show(names)}")
    return labels


def _value(values: Values, row: Parameter, owner: str) -> Any:
    if row.name == "entanglement_rate" and "length_km" in values:
        return None
    if row.name not in values and row.default is REQUIRED:
        raise InputError(
            f"{owner} has no {row.name}; give it there or under defaults{row.if_missing}"
        )
    return values.get(row.name, row.default)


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
    edges = top.get("edges")
    if isinstance(edges, list):
        limits.check_limit("edges", len(edges), limits.EDGES)
        return [], [_inline_edge(f"edge {count}", edge) for count, edge in enumerate(edges, 1)]
    if file_settings(edges):
        return read_network(edges, folder, str(top["encoding"]) if "encoding" in top else None)
    if isinstance(edges, dict):
        with located("edges"):
            return [], topology_edges(edges)
    found = "missing" if is_nothing(edges) else show(edges)
    raise InputError(f"edges is {found}; give a list, a topology, or a file")


def _inline_edge(place: str, edge: Any) -> Entry:
    with located(place):
        values = {"between": edge} if isinstance(edge, list) else edge
        values = table(values, ("between", *EDGE_KEYS))
        between = values.pop("between", None)
        if not isinstance(between, list) or len(between) < 2:
            raise InputError(f"between is {show(between)}; it must be a list of two or more nodes")
        if len(between) > 2 and isinstance(between[-1], float | dict):
            raise InputError(f"{show(between)} ends in data. {WEIGHT_HINT}")
        return Entry(place, tuple(map(label, between)), values)


def _node_entries(
    nodes: Any, known: Collection[str], declared: list[Entry], file: dict[str, Any] | None
) -> list[Entry]:
    if is_nothing(nodes):
        return []
    if not isinstance(nodes, dict):
        raise InputError(f"nodes is {show(nodes)}; it must be a table with a key for each node")
    limits.check_limit("nodes", len(nodes), limits.NODES)
    entries: dict[str, Entry] = {}
    for key, written in nodes.items():
        with located(f"nodes.{key}"):
            name = label(key)
            values = table(written, (*NODE_KEYS, "isolated"))
            flag = str(values.pop("isolated", False)).lower()
            isolated = checks.choice("value of isolated", flag, {"true": True, "false": False})
            if name in entries:
                raise InputError("the node is repeated; keep one")
            if name not in known and not isolated:
                raise _no_such_node(name, known, declared, file)
        entries[name] = Entry(f"nodes.{key}", (name,), values)
    return list(entries.values())


def _no_such_node(
    name: str, known: Collection[str], declared: list[Entry], file: dict[str, Any] | None
) -> InputError:
    naming = [key for node in declared for key, value in node.attributes.items() if value == name]
    if naming and file:
        return InputError(
            f"no node has this id, but one has it as its {naming[0]}; write "
            f"edges: {{file: {file['file']}, label: {naming[0]}}}"
        )
    return InputError(f"{unknown('node', name, known)}. A node without edges needs isolated = true")
