"""Changes to a scenario's keys, as in ``--set buffer_size=4`` or ``--set alice.buffer_size=4``."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

from ..support.errors import InputError, unknown
from ..switch.document import VERSION, scenario_of
from ..switch.fibres import FIBRE_CHECKS
from ..switch.hardware import Hardware, changed
from ..switch.names import numeric, plain_key
from ..switch.parameters import quantity_of, refuse_repeats
from .documents import PARSERS
from .fields import EDGE_KEYS, NODE_KEYS, located, per_slot, table
from .networks.readers import file_settings
from .schema import TOP_KEYS, hardware_in, top_table

_OWN_KEYS = NODE_KEYS + EDGE_KEYS
_FIBRE_SETTINGS = FIBRE_CHECKS.keys() - {"length_km"}  # these need the lengths to be there
_PARTS = ("defaults", "nodes", "edges")
_ALL = ""  # as an owner
_DEFAULTS = "defaults"


class _Change(NamedTuple):
    owner: str  # as written: a node, an edge, _ALL, _DEFAULTS, or a part of `edges`
    key: str
    value: Any


def changed_hardware(
    document: Any, folder: Path, name: str, settings: list[tuple[str, str]]
) -> Hardware:
    """A node's or an edge's key without an owner is set for all of them, whatever the file says.

    A change for one node or edge wins over one for all, in whichever order they are given.
    """
    changes = [_change(path, text) for path, text in settings]
    top = top_table(document)
    if changes and numeric(top.get("version")) == 1:  # so that it implies nothing for the changes
        top = _as_todays_version(top, folder, name)
    for change in changes:
        top = _written_into(top, change)
    hardware = hardware_in(top, folder, name)
    _refuse_conflicts(changes, hardware)

    of_owners = [each for each in changes if each.key in _OWN_KEYS and each.owner != _DEFAULTS]
    of_owners.sort(key=lambda each: (each.key in _FIBRE_SETTINGS, each.owner != _ALL))
    for change in of_owners:
        ((field, value),) = per_slot({change.key: change.value}, hardware.slot_seconds).items()
        given = value if change.owner == _ALL else {_owner(hardware, change): value}
        hardware = changed(hardware, {field: given})
    return hardware


def _as_todays_version(top: dict[str, Any], folder: Path, name: str) -> dict[str, Any]:
    """A scenario of version 1, with whatever that version implied written out."""
    try:
        hardware = hardware_in(top, folder, name)
    except InputError:  # it loads only with the changes
        return top
    needs_nothing = not (hardware.values["shared_memories"] or any(map(any, hardware.fibres)))
    if needs_nothing:
        return top | {"version": VERSION}
    return scenario_of(hardware) | {"description": hardware.values["description"]}


def _change(path: str, text: str) -> _Change:
    owner, _, last = path.strip().rpartition(".")
    is_collection = text.lstrip().startswith(("[", "{"))
    value = PARSERS[".yaml"](text) if is_collection else text.strip()
    key = plain_key(last)
    if key in _OWN_KEYS or (owner == _ALL and key in TOP_KEYS):
        return _Change(owner, key, value)
    if owner.partition(".")[0] == "edges":
        return _Change(owner, last, value)  # which may be a column's name, as the file spells it
    raise unknown("key", last, [*_OWN_KEYS, *(each for each in TOP_KEYS if each not in _PARTS)])


def _written_into(top: dict[str, Any], change: _Change) -> dict[str, Any]:
    """The scenario with as much of the change as it needs to load."""
    if change.key not in _OWN_KEYS:
        if change.owner == _ALL:
            return top | {change.key: change.value}
        return top | {"edges": _with_setting(top.get("edges"), change)}
    defaults = table(top.get("defaults"), _OWN_KEYS)
    quantity = quantity_of(change.key)
    # The file's fibres stay until the rate replaces them, since one node may get a new length.
    replaces_fibres = quantity == "entanglement_rate" and change.key != "length_km"
    waits = replaces_fibres and "length_km" in defaults
    if change.key in _FIBRE_SETTINGS:
        waits = not ("length_km" in defaults or _some_node_has_a_length(top))
    if change.owner != _DEFAULTS and (change.owner != _ALL or waits):
        return top
    others = {key: value for key, value in defaults.items() if quantity_of(key) != quantity}
    if replaces_fibres and "length_km" in defaults and not _some_node_has_a_length(top):
        others = {key: value for key, value in others.items() if key not in _FIBRE_SETTINGS}
    rest = {key: value for key, value in top.items() if key != quantity}
    return rest | {"defaults": others | {change.key: change.value}}


def _some_node_has_a_length(top: dict[str, Any]) -> bool:
    columns = (file_settings(top.get("edges")) or {}).get("columns")
    in_file = list(columns.values()) if isinstance(columns, dict) else []
    nodes = top["nodes"].values() if isinstance(top.get("nodes"), dict) else ()
    listed = [key for own in nodes if isinstance(own, dict) for key in own]
    return "length_km" in (plain_key(str(key)) for key in [*in_file, *listed])


def _with_setting(edges: Any, change: _Change) -> dict[str, Any]:
    """For ``edges.repeated=sum``, or a level deeper for ``edges.columns.load=request_rate``."""
    settings = file_settings(edges) or edges
    if not isinstance(settings, dict):
        raise InputError(f"{change.owner}.{change.key} needs edges from a file or a topology")
    if part := change.owner.partition(".")[2]:
        return settings | {part: settings.get(part, {}) | {change.key: change.value}}
    return settings | {change.key: change.value}


def _refuse_conflicts(changes: list[_Change], hardware: Hardware) -> None:
    """Of two changes to one quantity of one owner, the first would be lost."""
    by_owner = defaultdict(list)
    for change in changes:
        owner = _ALL if change.owner == _DEFAULTS else change.owner
        if owner != _ALL and change.key in _OWN_KEYS:
            owner = _owner(hardware, change)
        by_owner[owner].append(change)
    for own in by_owner.values():
        with located(", ".join(f"{each.owner}.{each.key}".lstrip(".") for each in own)):
            refuse_repeats(each.key for each in own)


def _owner(hardware: Hardware, change: _Change) -> Any:
    """A node by its name, or an edge by its nodes' names joined with hyphens."""
    owners: dict[str, Any] = {}
    if change.key in NODE_KEYS:
        owners = {str(node): node for node in hardware.nodes}
    else:
        for edge in hardware.edges:
            owners["-".join(map(str, edge[::-1]))] = edge
            owners["-".join(map(str, edge))] = edge
    for name in (change.owner, change.owner.removeprefix("nodes.").removeprefix("edges.")):
        if name in owners:
            return owners[name]
    raise unknown("node" if change.key in NODE_KEYS else "edge", change.owner, owners)
