"""A switch as plain data in the scenario schema."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..support.errors import InputError
from .names import inferred_labels, label, slips
from .parameters import DEFAULTS, EDGE_CHECKS, NODE_CHECKS, OPTIONAL

if TYPE_CHECKING:
    from .description import Switch

VERSION = 1  # of the scenario schema


def plain_value(switch: Switch, field: str) -> Any:
    """A parameter as JSON data: one value where all agree, and None for no cut-off."""
    value = getattr(switch, field)
    if not isinstance(value, np.ndarray):
        return value
    values = value.tolist()
    if field in OPTIONAL:
        values = [int(age) if age < math.inf else None for age in values]
    return values[0] if len(set(values)) == 1 else values


def scenario_of(switch: Switch) -> dict[str, Any]:
    values = {key: plain_value(switch, key) for key in NODE_CHECKS | EDGE_CHECKS}
    uneven = {key: value for key, value in values.items() if isinstance(value, list)}

    def own(keys: Any, place: int) -> dict[str, Any]:
        return {key: uneven[key][place] for key in keys if key in uneven}

    def written(node: Any) -> Any:
        return node if isinstance(node, int) else str(node)

    joined = {node for edge in switch.edges for node in edge}
    nodes = {
        str(node): own(NODE_CHECKS, place) | ({} if node in joined else {"isolated": True})
        for place, node in enumerate(switch.nodes)
    }
    arrivals = switch.arrivals
    settings = {
        "max_swaps": switch.max_swaps,
        "shared_memories": switch.shared_memories,
        "pick": switch.pick,
        "slot_seconds": switch.slot_seconds,
    }
    document = {
        "version": VERSION,
        "name": switch.name,
        "arrivals": arrivals if isinstance(arrivals, str) else {str(k): p for k, p in arrivals},
        **{key: value for key, value in settings.items() if value != DEFAULTS.get(key)},
        "defaults": {
            key: value
            for key, value in values.items()
            if key not in uneven and value != DEFAULTS.get(key, ())
        },
        "nodes": {name: given for name, given in nodes.items() if given},
        "edges": [
            {"between": list(map(written, edge)), **own(EDGE_CHECKS, place)}
            for place, edge in enumerate(switch.edges)
        ],
    }
    if _names_suffice(switch):
        return document
    return document | {"labels": list(map(_plain_label, switch.nodes))}


def _names_suffice(switch: Switch) -> bool:
    """Whether a reader finds the same labels, in the same order, from the nodes' names alone."""
    try:
        edges = [tuple(label(str(node)) for node in edge) for edge in switch.edges]
        names = [*(name for edge in edges for name in edge), *map(label, map(str, switch.nodes))]
    except InputError:
        return False
    found = inferred_labels(list(dict.fromkeys(names)))
    return tuple(found.values()) == switch.nodes and not any(slips(edges))


def _plain_label(label: Any) -> Any:
    if isinstance(label, tuple):
        return list(map(_plain_label, label))
    return label if type(label) in (int, float, str) else str(label)
