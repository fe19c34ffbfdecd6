"""A switch as plain data in the scenario schema."""

from pathlib import Path
from typing import Any

from ..files.schema import VERSION, build_switch
from ..support.errors import InputError
from .description import Switch, plain_value
from .parameters import DEFAULTS, EDGE_CHECKS, NODE_CHECKS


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
    try:
        if build_switch(document, Path(), switch.name) == switch:
            return document
    except InputError:  # names that a file would take for a slip
        pass
    return document | {"labels": list(map(_plain_label, switch.nodes))}


def _plain_label(label: Any) -> Any:
    if isinstance(label, tuple):
        return list(map(_plain_label, label))
    return label if type(label) in (int, float, str) else str(label)
