"""A switch as plain data in the scenario schema."""

import math
from typing import Any

import numpy as np

from ..support.errors import InputError
from .hardware import Hardware
from .names import inferred_labels, label, slips
from .parameters import EDGE, NODE, PARAMETERS, SWITCH, parameters_of

VERSION = 2  # of the scenario schema

Values = dict[str, Any]


def plain_value(name: str, value: Any) -> Any:
    """A parameter as JSON data: one value where all agree, and None for no limit."""
    if not isinstance(value, np.ndarray):
        return value
    values = _plain_list(name, value)
    return values[0] if len(set(values)) == 1 else values


def _plain_list(name: str, values: Any) -> list[Any]:
    if PARAMETERS[name].may_be_none:
        return list(map(_plain_limit, values.tolist()))
    return list(values.tolist())


def _plain_limit(limit: float) -> float | None:
    if limit == math.inf:
        return None
    return int(limit) if limit.is_integer() else limit


def scenario_of(hardware: Hardware) -> dict[str, Any]:
    """A scenario that loads as this hardware, with its fibres."""
    for_all_nodes, for_each_node = _common_and_own(_node_values(hardware))
    for_all_edges, for_each_edge = _common_and_own(_values(hardware, EDGE))
    joined = {node for edge in hardware.edges for node in edge}
    nodes = {
        str(node): own if node in joined else own | {"isolated": True}
        for node, own in zip(hardware.nodes, for_each_node, strict=True)
    }
    edges = [
        {"between": [node if isinstance(node, int) else str(node) for node in edge], **own}
        for edge, own in zip(hardware.edges, for_each_edge, strict=True)
    ]
    arrivals = hardware.values["arrivals"]
    document = {
        "version": VERSION,
        "name": hardware.values["name"],
        "arrivals": arrivals if isinstance(arrivals, str) else {str(k): p for k, p in arrivals},
    }
    for row in parameters_of(SWITCH):
        if row.name not in (*document, "description") and hardware.is_set(row):
            document[row.name] = hardware.values[row.name]
    document["defaults"] = {
        key: value
        for key, value in (for_all_nodes | for_all_edges).items()
        if key not in PARAMETERS or value != PARAMETERS[key].default
    }
    document["nodes"] = {name: own for name, own in nodes.items() if own}
    document["edges"] = edges
    if not _names_suffice(hardware):
        document["labels"] = [_plain_label(node) for node in hardware.nodes]
    return document


def _values(hardware: Hardware, scope: str) -> list[Values]:
    """A table of values for each node or edge."""
    names = [row.name for row in parameters_of(scope)]
    columns = [_plain_list(name, hardware.values[name]) for name in names]
    return [dict(zip(names, own, strict=True)) for own in zip(*columns, strict=True)]


def _node_values(hardware: Hardware) -> list[Values]:
    """A node whose rate comes from its fibre has that in its place."""
    nodes = _values(hardware, NODE)
    for place, fibre in enumerate(hardware.fibres):
        if hardware.gives_rate(place):
            del nodes[place]["entanglement_rate"]
            nodes[place] |= {k: value for k, value in fibre._asdict().items() if value is not None}
    return nodes


def _common_and_own(tables: list[Values]) -> tuple[Values, list[Values]]:
    """The values on which all the tables agree, and the rest of each."""
    common = {
        key: value
        for key, value in tables[0].items()
        if all(key in table and table[key] == value for table in tables)
    }
    return common, [{k: v for k, v in table.items() if k not in common} for table in tables]


def _names_suffice(hardware: Hardware) -> bool:
    """Whether a reader finds the same labels, in the same order, from the nodes' names alone."""
    try:
        edges = [tuple(label(str(node)) for node in edge) for edge in hardware.edges]
        names = [name for edge in edges for name in edge]
        names += [label(str(node)) for node in hardware.nodes]
    except InputError:
        return False
    found = inferred_labels(list(dict.fromkeys(names)))
    return tuple(found.values()) == hardware.nodes and not any(slips(edges))


def _plain_label(label: Any) -> Any:
    if isinstance(label, tuple):
        return list(map(_plain_label, label))
    return label if type(label) in (int, float, str) else str(label)
