"""The keys and values of a scenario, whichever file they come from."""

import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from .. import checks
from ..errors import InputError, show, unknown
from ..parameters import check_buffer_size
from .text import plain_key, printable, tidy

# Each key in hardware units, and the per-slot key that it stands for.
HARDWARE_KEYS = {
    "generation_rate_hz": "entanglement_rate",
    "coherence_time_seconds": "decoherence",
    "request_rate_hz": "request_rate",
}
NODE_KEYS = (
    "entanglement_rate",
    "decoherence",
    "buffer_size",
    "generation_rate_hz",
    "coherence_time_seconds",
)
EDGE_KEYS = ("request_rate", "request_rate_hz")

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class Entry:
    """A node (one label) or an edge (two), with its values and where it was written."""

    place: str
    labels: tuple[str, ...]
    values: dict[str, Any]


@contextmanager
def located(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def table(value: Any, allowed: Collection[str]) -> dict[str, Any]:
    """The table with its keys in standard spelling, each of them known and given once."""
    if value is None or value == "":
        return {}
    if not isinstance(value, dict):
        raise InputError(f"found {show(value)}; expected a table with keys {', '.join(allowed)}")
    checked: dict[str, Any] = {}
    for key, item in value.items():
        if plain_key(key) not in allowed:
            raise unknown("key", key, allowed)
        if plain_key(key) in checked:
            raise InputError(f"key {show(key)} is repeated; keep one")
        checked[plain_key(key)] = item
    return checked


def label(value: Any) -> str:
    if type(value) not in (str, int) or not tidy(str(value)):
        raise InputError(f"a node is named {show(value)}; use text or an integer")
    return printable("a node's name", value)


def numeric(value: Any) -> Any:
    """Text that spells a number becomes one; anything else is left for the range check."""
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        return float(value)
    return value


def per_slot(values: dict[str, Any], slot_seconds: float | None) -> dict[str, float]:
    """Checked values of a node or an edge, with hardware units converted."""
    converted: dict[str, float] = {}
    for key, written in values.items():
        target, value = HARDWARE_KEYS.get(key, key), numeric(written)
        if target in converted:
            raise InputError(f"{target} is given twice, once in hardware units; keep one")
        if key == "buffer_size":
            converted[key] = check_buffer_size(key, value)
        elif key == "request_rate":
            converted[key] = checks.number(key, value)
        elif key == target:
            converted[key] = checks.probability(key, value)
        elif slot_seconds is None:
            raise InputError(f"{key} needs slot_seconds at the top of the scenario")
        elif key == "coherence_time_seconds":
            converted[target] = -math.expm1(-slot_seconds / checks.positive(key, value))
        else:
            converted[target] = checks.number(key, value) * slot_seconds
            if target == "entanglement_rate" and converted[target] > 1:
                raise InputError(
                    f"{key} is {show(value)}, more than one entanglement in a slot; "
                    f"it can be at most {1 / slot_seconds:g} unless slot_seconds is shortened"
                )
    return converted
