"""The keys and values of a scenario, whichever file they come from."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ..support import limits
from ..support.errors import InputError, show, unknown
from ..switch.fibres import FIBRE_CHECKS
from ..switch.names import numeric, plain_key
from ..switch.parameters import (
    EDGE,
    NODE,
    PARAMETERS,
    keys_of,
    per_slot_value,
    quantity_of,
    refuse_repeats,
)

NODE_KEYS = keys_of(NODE)
EDGE_KEYS = keys_of(EDGE)

_RATE_OR_LENGTH = {"entanglement_rate", "length_km"}
_NOTHING = (None, "", "null", "Null", "NULL", "~")  # as YAML spells it
_ENDLESS = ("none", "inf", ".inf", "infinity", "+inf", "+.inf", "+infinity")


@dataclass(frozen=True)
class Entry:
    """A node (one label) or an edge (more), with its values and where it was written."""

    place: str
    labels: tuple[str, ...]
    values: dict[str, Any]
    attributes: dict[str, Any] = field(default_factory=dict)  # all that a network file gave it


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put this place before the message of any ``InputError`` in the block."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def is_nothing(value: Any) -> bool:
    """Whether a value was left empty."""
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
    refuse_repeats(values)
    converted: dict[str, float] = {}
    for key, written in values.items():
        if key in FIBRE_CHECKS:
            converted[key] = FIBRE_CHECKS[key](key, _number(written, may_be_none=False))
            continue
        row = PARAMETERS[quantity_of(key)]
        value = _number(written, row.may_be_none)
        if key == "attempts" and value == math.inf and not _says_none(written):
            value = limits.ATTEMPTS  # to a Switch, infinity is the paper's one attempt
        if key != row.name:
            value = per_slot_value(key, value, slot_seconds)
        converted[row.name] = row.check(key, value)
    return converted


def _says_none(written: Any) -> bool:
    return is_nothing(written) or str(written).strip().lower() == "none"


def _number(written: Any, may_be_none: bool) -> Any:
    """What is no number is left for the range check to refuse."""
    if is_nothing(written):
        return math.inf if may_be_none else written or ""
    return math.inf if str(written).strip().lower() in _ENDLESS else numeric(written)


def overridden(general: dict[str, float], own: dict[str, float]) -> dict[str, float]:
    """A node's own values over the general ones. Its own rate or length replaces both of those."""
    replaced = _RATE_OR_LENGTH if own.keys() & _RATE_OR_LENGTH else set()
    merged = {key: value for key, value in general.items() if key not in replaced} | own
    for key in own:
        if key in FIBRE_CHECKS and "length_km" not in merged:
            raise InputError(f"{key} describes a fibre, so it needs length_km in place of a rate")
    return merged
