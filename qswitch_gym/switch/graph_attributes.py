"""The values that a networkx graph carries as attributes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..support.errors import InputError, show, unknown, warn
from .by_label import Owners
from .parameters import EDGE, NODE, PARAMETERS, REQUIRED, SWITCH, keys_of, quantity_of
from .titles import is_a_slip, meaning_of

_DECORATION = ("label", "name", "pos", "description")


def with_attributes(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a switch, and the attributes of the graph that is their ``edges``.

    An argument that is one number stands for the nodes or edges without the attribute. Any other
    must agree with the attributes.
    """
    graph = arguments["edges"]
    merged = dict(arguments)
    for key, value in _read(
        graph.graph, (*keys_of(NODE), *keys_of(EDGE), *keys_of(SWITCH))
    ).items():
        if _is_stated(key, merged) and not np.array_equal(merged[key], value):
            raise _given_twice(key)
        merged[key] = value
    owners = {
        NODE: {node: _read(data, keys_of(NODE)) for node, data in graph.nodes(data=True)},
        EDGE: {(u, v): _read(data, keys_of(EDGE)) for u, v, data in graph.edges(data=True)},
    }
    for scope, tables in owners.items():
        for key in dict.fromkeys(key for table in tables.values() for key in table):
            own = {label: table[key] for label, table in tables.items() if key in table}
            merged[key] = _combined(key, own, merged, Owners(scope, list(tables)))
    # The constructor passes its defaults too, which a form in hardware units replaces.
    replaced = {quantity_of(key) for key in merged if quantity_of(key) != key}
    return {key: merged[key] for key in merged if key not in replaced or _is_stated(key, merged)}


def _read(data: Mapping[Any, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    values = {}
    for name, value in data.items():
        if name in _DECORATION:
            continue
        meaning = meaning_of(str(name))
        if meaning and meaning.key in keys:
            values[meaning.key] = meaning.converted(value)
        elif meaning or is_a_slip(str(name), keys):
            raise InputError(
                f"{unknown('attribute', name, keys)}. To leave it out, pass graph.edges"
            )
        else:
            warn(f"the graph's attribute {show(name)} is none of our keys, and is skipped")
    return values


def _is_stated(key: str, arguments: Mapping[str, Any]) -> bool:
    default = PARAMETERS[key].default if key in PARAMETERS else REQUIRED
    return key in arguments and not (np.isscalar(arguments[key]) and arguments[key] == default)


def _combined(key: str, own: dict[Any, Any], arguments: Mapping[str, Any], owners: Owners) -> Any:
    if not _is_stated(key, arguments):
        default = PARAMETERS[quantity_of(key)].default if quantity_of(key) in PARAMETERS else None
        if default is REQUIRED:
            return own
        return dict.fromkeys(owners.labels, default if key in PARAMETERS else None) | own
    given = owners.in_order(key, arguments[key], [own.get(label) for label in owners.labels])
    if not np.iterable(given) and len(own) < len(owners.labels):
        return dict.fromkeys(owners.labels, given) | own
    listed = list(given) if np.iterable(given) else [given] * len(owners.labels)
    pairs = zip(owners.labels, listed, strict=False)
    if any(own.get(label, value) != value for label, value in pairs):
        raise _given_twice(key)
    return listed


def _given_twice(key: str) -> InputError:
    return InputError(
        f"{key} is both an argument and an attribute of the graph, with other values; leave out "
        "the argument, or pass graph.edges to leave out the attributes"
    )
