"""The one schema behind TOML, YAML and JSON scenarios."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

from ..support import checks, limits
from ..support.errors import InputError, show, unknown
from ..switch.arrivals import check_arrivals, highest_rate
from ..switch.description import Switch
from ..switch.document import VERSION
from ..switch.fibres import FIBRE_CHECKS
from ..switch.graph import WEIGHT_HINT
from ..switch.names import inferred_labels, label, numeric, printable
from ..switch.parameters import DEFAULTS, EDGE_CHECKS, NODE_CHECKS
from .demand import merged_edges, refuse_slips
from .fields import EDGE_KEYS, NODE_KEYS, Entry, is_nothing, located, overridden, per_slot, table
from .networks.readers import file_settings, path_of, read_network
from .suspects import warn_of_suspects
from .text import plain_key
from .topologies import topology_edges

TOP_KEYS = (
    "version", "name", "description", "slot_seconds", "arrivals", "swap_success", "max_swaps",
    "shared_memories", "pick", "encoding", "labels", "defaults", "nodes", "edges",
)  # fmt: skip


def build_switch(document: Any, folder: Path, fallback_name: str) -> Switch:
    top = top_table(document)
    slot_seconds = None
    if "slot_seconds" in top:
        slot_seconds = checks.positive("slot_seconds", numeric(top["slot_seconds"]))
    with located("defaults"):
        defaults = per_slot(table(top.get("defaults"), NODE_KEYS + EDGE_KEYS), slot_seconds)
    if "swap_success" in top:
        if "swap_success" in defaults:
            raise InputError("swap_success is given at the top and under defaults; keep one")
        defaults |= per_slot({"swap_success": top["swap_success"]}, None)
    arrivals = _arrivals(top.get("arrivals", "bernoulli"))
    graph_nodes, edge_entries = _graph(top, folder)
    if "labels" not in top:
        refuse_slips(edge_entries)

    highest, file = highest_rate(check_arrivals(arrivals)), file_settings(top.get("edges"))
    edges = merged_edges(edge_entries, defaults, slot_seconds, highest, file)
    nodes = {name: defaults for edge in edges for name in edge}
    nodes |= {entry.labels[0]: defaults for entry in graph_nodes}
    limits.check_limit("nodes", len(nodes), limits.NODES)
    listed = graph_nodes + _node_entries(top.get("nodes"), list(nodes), graph_nodes, file)
    if "labels" not in top and (file or isinstance(top.get("edges"), list)):
        warn_of_suspects(edge_entries, {entry.labels[0] for entry in listed})
    for entry in listed:
        with located(entry.place):
            given = per_slot(entry.values, slot_seconds)
            nodes[entry.labels[0]] = overridden(nodes.get(entry.labels[0], defaults), given)

    labels = _labels(list(nodes), top.get("labels"))
    columns: dict[str, Any] = {
        key: [_value(nodes[name], key, f"node {show(name)}") for name in labels]
        for key in NODE_CHECKS
    }
    columns |= {
        key: [_value(each, key, "an edge") for each in edges.values()] for key in EDGE_CHECKS
    }
    used = (key for key in FIBRE_CHECKS if any(key in each for each in nodes.values()))
    columns |= {key: [nodes[name].get(key) for name in labels] for key in used}
    name = top.get("name", fallback_name)
    if type(name) not in (str, int):
        raise InputError(f"name is {show(name)}; it must be text")
    return Switch(
        [[labels[name] for name in edge] for edge in edges],
        nodes=labels.values(),
        **columns,
        arrivals=arrivals,
        max_swaps=_optional(top.get("max_swaps")),
        shared_memories=_optional(top.get("shared_memories")),
        description=" ".join(str(top.get("description") or "").split()),
        pick=plain_key(str(top.get("pick", DEFAULTS["pick"]))),
        name=printable("name", name) or fallback_name,
        slot_seconds=slot_seconds,
    )


def _optional(written: Any) -> Any:
    return None if is_nothing(written) or str(written).lower() == "none" else numeric(written)


def top_table(document: Any) -> dict[str, Any]:
    """The version comes first, since a later version's keys would be reported as misspelt."""
    for key, written in document.items() if isinstance(document, dict) else ():
        if (
            plain_key(str(key)) == "version"
            and checks.integer("version", numeric(written), 1) > VERSION
        ):
            raise InputError(
                f"version is {written}; this qswitch-gym reads {VERSION}, so upgrade it"
            )
    return table(document, TOP_KEYS)


def named_files(document: Any, folder: Path) -> list[Path]:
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


def _value(values: dict[str, float], key: str, owner: str) -> Any:
    from_fibre = key == "entanglement_rate" and "length_km" in values
    if key not in values and key not in DEFAULTS and not from_fibre:
        raise InputError(f"{owner} has no {key}; give it there or under defaults")
    return values.get(key, DEFAULTS.get(key))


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
    if file_settings(edges):
        return read_network(edges, folder, encoding)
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
    nodes: Any, known: list[str], declared: list[Entry], file: dict[str, Any] | None
) -> list[Entry]:
    if is_nothing(nodes):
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
            naming = [k for each in declared for k, v in each.attributes.items() if v == name]
            if name not in known and naming and file and not isolated:
                raise InputError(
                    f"no node has this id, but one has it as its {naming[0]}; write "
                    f"edges: {{file: {file['file']}, label: {naming[0]}}}"
                )
            if name not in known and not isolated:
                raise InputError(
                    f"{unknown('node', name, known)}. A node without edges needs isolated = true"
                )
        entries[name] = Entry(f"nodes.{key}", (name,), values)
    return list(entries.values())
