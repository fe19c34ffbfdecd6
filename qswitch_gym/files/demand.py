"""From entries to a scenario's edges: repeats merged, values checked, defaults filled in."""

from typing import Any

from ..support import checks, limits
from ..support.errors import InputError, show
from ..switch.names import slips
from .fields import Entry, located, per_slot
from .networks.columns import GUESSED

Edges = dict[tuple[str, ...], dict[str, float]]
MERGES = {"sum": True, "first": False}


def merged_edges(
    entries: list[Entry],
    defaults: dict[str, float],
    slot_seconds: float | None,
    highest: float,
    file: dict[str, Any] | None,
) -> Edges:
    """``file`` has the settings of the file that the entries are from, if any."""
    limits.check_limit("edges", len(entries), limits.EDGES)
    merge = (file or {}).get("repeated")
    adds = merge is not None and checks.choice("value of repeated", str(merge).lower(), MERGES)
    edges: Edges = {}
    as_first_written: dict[frozenset[str], tuple[str, ...]] = {}
    for entry in entries:
        with located(entry.place):
            group = _checked_group(entry.labels)
            values = _values(entry, defaults, slot_seconds, file)
            edge = as_first_written.setdefault(frozenset(group), group)
            if edge not in edges:
                edges[edge] = values
            elif merge is None:
                raise _repeated(group, file)
            elif adds:
                edges[edge] = _summed(edges[edge], values)
            checks.number("request_rate", edges[edge]["request_rate"], 0, highest)
    return edges


def _values(
    entry: Entry,
    defaults: dict[str, float],
    slot_seconds: float | None,
    file: dict[str, Any] | None,
) -> dict[str, float]:
    if file and slot_seconds and (column := entry.attributes.get(GUESSED)):
        raise InputError(
            f"{show(column)} may be in Hz or not; write edges: {{file: {file['file']}, "
            f"columns: {{{column}: request_rate_hz}}}}, or request_rate for per slot"
        )
    values = defaults | per_slot(entry.values, slot_seconds)
    if "request_rate" not in values:
        raise InputError(
            f"edge {show(entry.labels)} has no request_rate; give it there or under defaults"
        )
    return values


def _repeated(group: tuple[str, ...], file: dict[str, Any] | None) -> InputError:
    advice = f"; write edges: {{file: {file['file']}, repeated: sum}}, or first" if file else ""
    return InputError(f"{show(group)} is repeated; nodes may be joined only once{advice}")


def _checked_group(group: tuple[str, ...]) -> tuple[str, ...]:
    if len(group) < 2:
        raise InputError(f"{show(group)} is one node; an edge joins two or more")
    limits.check_limit("nodes in a group", len(group), limits.GROUP_SIZE)
    if len(set(group)) < len(group):
        kind = "is a self-loop" if len(group) == 2 else "has a repeated member"
        raise InputError(f"{show(group)} {kind}; an edge joins distinct nodes")
    return group


def _summed(first: dict[str, float], second: dict[str, float]) -> dict[str, float]:
    for key in sorted(first.keys() | second.keys()):
        if key != "request_rate" and first.get(key) != second.get(key):
            raise InputError(f"the repeats of this edge differ in {key}, so they cannot be summed")
    return first | {"request_rate": first["request_rate"] + second["request_rate"]}


def refuse_slips(entries: list[Entry]) -> None:
    """Raise at the first name that is surely a slip."""
    for place, message in slips([entry.labels for entry in entries]):
        raise InputError(f"{entries[place].place}: {message}")
