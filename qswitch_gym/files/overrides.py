"""Changes to a scenario's keys, as in ``--set buffer_size=4`` or ``--set alice.buffer_size=4``."""

from pathlib import Path
from typing import Any

from ..support.errors import InputError, unknown
from ..switch.description import Switch
from ..switch.fibres import FIBRE_CHECKS
from ..switch.units import HARDWARE_KEYS
from .documents import PARSERS
from .fields import EDGE_KEYS, NODE_KEYS, per_slot, table
from .networks.readers import file_settings
from .schema import TOP_KEYS, build_switch, top_table
from .text import plain_key

_OWN_KEYS = NODE_KEYS + EDGE_KEYS
_FIELDS = HARDWARE_KEYS | {"length_km": "entanglement_rate"}  # what each key stands in for
_FIBRE_SETTINGS = FIBRE_CHECKS.keys() - {"length_km"}  # these need the lengths to be there
_PARTS = ("defaults", "nodes", "edges")


def changed_switch(
    document: Any, folder: Path, name: str, changes: list[tuple[str, str]]
) -> Switch:
    """A node's or an edge's key without an owner is set for all of them, whatever the file says.

    A change for one node or edge wins over one for all, in whichever order they are given.
    """
    top = top_table(document)
    later = []
    for path, text in changes:
        owner, _, last = path.strip().rpartition(".")
        key, value = plain_key(last), _parsed(text)
        if key in _OWN_KEYS:
            if owner == "defaults" or not (owner or key in _FIBRE_SETTINGS):
                top = _with_default(top, key, value)
            if owner != "defaults":
                later.append((owner, key, value))
        elif not owner and key in TOP_KEYS:
            top[key] = value
        elif owner.partition(".")[0] == "edges":
            top["edges"] = _with_setting(top.get("edges"), path.strip().split(".")[1:], value)
        else:
            raise unknown("key", last, [*_OWN_KEYS, *(k for k in TOP_KEYS if k not in _PARTS)])
    switch = build_switch(top, folder, name)
    later.sort(key=lambda change: (change[1] in _FIBRE_SETTINGS, bool(change[0])))
    for owner, key, value in later:
        ((field, converted),) = per_slot({key: value}, switch.slot_seconds).items()
        switch = switch.replace(
            **{field: {_owner(switch, owner, key): converted} if owner else converted}
        )
    return switch


def _parsed(text: str) -> Any:
    return PARSERS[".yaml"](text) if text.lstrip().startswith(("[", "{")) else text.strip()


def _with_default(top: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    field = _FIELDS.get(key, key)
    defaults = table(top.get("defaults"), _OWN_KEYS)
    others = {k: v for k, v in defaults.items() if _FIELDS.get(k, k) != field}
    return {k: v for k, v in top.items() if k != field} | {"defaults": others | {key: value}}


def _with_setting(edges: Any, path: list[str], value: Any) -> dict[str, Any]:
    settings = file_settings(edges) or edges
    if not isinstance(settings, dict):
        raise InputError(f"edges.{'.'.join(path)} needs edges from a file or a topology")
    inner = {path[1]: value} if len(path) > 1 else None
    return settings | {path[0]: settings.get(path[0], {}) | inner if inner else value}


def _owner(switch: Switch, written: str, key: str) -> Any:
    """A node by its name, or an edge by its nodes' names joined with hyphens."""
    if key in NODE_KEYS:
        owners: dict[str, Any] = {str(node): node for node in switch.nodes}
    else:
        owners = {"-".join(map(str, e)): e for edge in switch.edges for e in (edge[::-1], edge)}
    for name in (written, written.removeprefix("nodes.").removeprefix("edges.")):
        if name in owners:
            return owners[name]
    raise unknown("node" if key in NODE_KEYS else "edge", written, owners)
