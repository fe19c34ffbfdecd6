"""From arguments as people give them, by label or in hardware units, to per-slot values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..support.errors import InputError, show
from .by_label import Owners
from .fibres import OPTIONAL_CHECKS, Fibre
from .units import HARDWARE_KEYS, from_hardware


def in_slots(given: dict[str, Any], slot_seconds: float | None) -> dict[str, Any]:
    """The arguments, with each key in hardware units replaced by the one that it stands for."""
    converted = {}
    for key, value in given.items():
        field = HARDWARE_KEYS.get(key, key)
        if field in converted:
            raise InputError(f"{field} is given twice, once in hardware units; keep one")
        converted[field] = value if field == key else _converted(key, value, slot_seconds)
    return converted


def _converted(key: str, value: Any, slot: float | None) -> Any:
    if hasattr(value, "map") and hasattr(value, "index"):  # a Series keeps its labels
        return value.map(lambda each: from_hardware(key, each, slot))
    if isinstance(value, Mapping):
        return {label: from_hardware(key, each, slot) for label, each in value.items()}
    if np.iterable(value) and not isinstance(value, str):
        return [from_hardware(key, each, slot) for each in value]
    return from_hardware(key, value, slot)


def with_fibres(
    nodes: Sequence[Any],
    given: dict[str, Any],
    fibres: Sequence[Fibre],
    rates: Sequence[float | None],
    slot_seconds: float | None,
) -> tuple[tuple[Fibre, ...], list[Any]]:
    """Each node's fibre and rate, once ``given`` has changed those that it names."""
    owners, nothing = Owners("node", nodes), [None] * len(nodes)

    def column(key: str, check: Any) -> list[Any]:
        values: list[Any] = owners.spread(key, given.get(key), check, nothing).tolist()
        return values

    new_rates = column("entanglement_rate", lambda field, value: value)
    columns = {key: column(key, check) for key, check in OPTIONAL_CHECKS.items()}
    new_fibres = []
    for place, (node, fibre) in enumerate(zip(nodes, fibres, strict=True)):
        changes = {key: own[place] for key, own in columns.items() if own[place] is not None}
        fibre = fibre._replace(**changes)
        if new_rates[place] is not None:
            if "length_km" in changes:
                raise InputError(f"node {show(node)} has both a length_km and a rate; keep one")
            fibre = fibre._replace(length_km=None)
        elif changes and fibre.length_km is not None:
            new_rates[place] = fibre.rate(slot_seconds)
        else:
            new_rates[place] = rates[place]
        new_fibres.append(fibre)
    for key, own in columns.items():
        named = [fibre for fibre, value in zip(new_fibres, own, strict=True) if value is not None]
        if named and all(fibre.length_km is None for fibre in named):
            raise InputError(f"{key} describes a fibre, so it needs length_km in place of a rate")
    return tuple(new_fibres), new_rates
