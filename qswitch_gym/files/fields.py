"""The keys and values of a scenario, whichever file they come from."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ..support.errors import InputError, show, unknown
from ..switch.fibres import FIBRE_CHECKS
from ..switch.names import numeric
from ..switch.parameters import EDGE_CHECKS, NODE_CHECKS, OPTIONAL
from ..switch.units import HARDWARE_KEYS, from_hardware
from .text import plain_key

NODE_KEYS = (
    *NODE_CHECKS,
    *(key for key, to in HARDWARE_KEYS.items() if to in NODE_CHECKS),
    *FIBRE_CHECKS,
)
EDGE_KEYS = (*EDGE_CHECKS, "request_rate_hz")

_CHECKS = NODE_CHECKS | EDGE_CHECKS | FIBRE_CHECKS
_RATE_OR_LENGTH = {"entanglement_rate", "length_km"}
_NOTHING = (None, "", "null", "Null", "NULL", "~")  # as YAML spells it
_ENDLESS = ("none", "inf", ".inf", "infinity")


@dataclass(frozen=True)
class Entry:
    """A node (one label) or an edge (more), with its values and where it was written."""

    place: str
    labels: tuple[str, ...]
    values: dict[str, Any]
    attributes: dict[str, Any] = field(default_factory=dict)  # all that a network file gave it


@contextmanager
def located(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def is_nothing(value: Any) -> bool:
    return not isinstance(value, dict | list) and value in _NOTHING


def table(value: Any, allowed: Collection[str]) -> dict[str, Any]:
    """The table with its keys in standard spelling, each of them known and given once."""
    if is_nothing(value):
        return {}
    if not isinstance(value, dict):
        raise InputError(f"found {show(value)}; expected a table with keys {', '.join(allowed)}")
    checked: dict[str, Any] = {}
    for key, item in value.items():
        if plain_key(str(key)) not in allowed:
            raise unknown("key", key, allowed)
        if plain_key(key) in checked:
            raise InputError(f"key {show(key)} is repeated; keep one")
        checked[plain_key(key)] = item
    return checked


def per_slot(values: dict[str, Any], slot_seconds: float | None) -> dict[str, float]:
    """Checked values of a node or an edge, with hardware units converted."""
    converted: dict[str, float] = {}
    for key, written in values.items():
        target, value = HARDWARE_KEYS.get(key, key), numeric(written)
        if target in converted:
            raise InputError(f"{target} is given twice, once in hardware units; keep one")
        if str(value).strip().lower() in _ENDLESS or (target in OPTIONAL and is_nothing(value)):
            value = math.inf if written is not None or target in OPTIONAL else ""
        if key != target:
            value = from_hardware(key, value, slot_seconds)
        converted[target] = _CHECKS[target](key, value)
    if converted.keys() >= _RATE_OR_LENGTH:
        raise InputError("length_km is given beside a rate; the length sets the rate, so keep one")
    return converted


def overridden(general: dict[str, float], own: dict[str, float]) -> dict[str, float]:
    """A node's own values over the general ones. Its own rate or length replaces both of those."""
    replaced = _RATE_OR_LENGTH if own.keys() & _RATE_OR_LENGTH else set()
    merged = {key: value for key, value in general.items() if key not in replaced} | own
    for key in own.keys() & FIBRE_CHECKS.keys() if "length_km" not in merged else ():
        raise InputError(f"{key} describes a fibre, so it needs length_km in place of a rate")
    return merged
