"""From entries to a scenario's edges: repeats merged, values checked, defaults filled in."""

from typing import Any

from ..support import checks, limits
from ..support.errors import InputError, show
from ..switch.graph import WEIGHT_HINT
from .fields import Entry, located, numeric, per_slot
from .networks.tables import GUESSED
from .text import gist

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
    known: dict[frozenset[str], tuple[str, ...]] = {}
    for entry in entries:
        with located(entry.place):
            group = _checked_group(entry.labels)
            if file and slot_seconds and (column := entry.attributes.get(GUESSED)):
                raise InputError(
                    f"{show(column)} may be in Hz or not; write edges: {{file: {file['file']}, "
                    f"columns: {{{column}: request_rate_hz}}}}, or request_rate for per slot"
                )
            values = defaults | per_slot(entry.values, slot_seconds)
            if "request_rate" not in values:
                raise InputError(
                    f"edge {show(group)} has no request_rate; give it there or under defaults"
                )
            earlier = known.setdefault(frozenset(group), group)
            if earlier not in edges:
                edges[earlier] = values
            elif merge is None:
                advice = (
                    f"; write edges: {{file: {file['file']}, repeated: sum}}, or first"
                    if file
                    else ""
                )
                raise InputError(
                    f"{show(group)} is repeated; nodes may be joined only once{advice}"
                )
            elif adds:
                edges[earlier] = _summed(edges[earlier], values)
            checks.number("request_rate", edges[earlier]["request_rate"], 0, highest)
    return edges


def _checked_group(group: tuple[str, ...]) -> tuple[str, ...]:
    if len(group) < 2:
        raise InputError(f"{show(group)} is one node; an edge joins two or more")
    limits.check_limit("nodes in a group", len(group), limits.GROUP_SIZE)
    if len(set(group)) < len(group):
        kind = "is a self-loop" if len(group) == 2 else "has a repeated member"
        raise InputError(f"{show(group)} {kind}; an edge joins distinct nodes")
    return group


def _summed(first: dict[str, float], second: dict[str, float]) -> dict[str, float]:
    for key in ("swap_success", "min_fidelity"):
        if first.get(key) != second.get(key):
            raise InputError(f"the repeats of this edge differ in {key}, so they cannot be summed")
    return first | {"request_rate": first["request_rate"] + second["request_rate"]}


def refuse_slips(entries: list[Entry]) -> None:
    """What is more likely a slip than a name: a second spelling, or a weight taken for a node."""
    spellings: dict[str, str] = {}
    certain = {name for entry in entries for name in entry.labels[:2]}
    for entry in entries:
        with located(entry.place):
            last = entry.labels[-1]
            unlike = not (last.isdigit() and entry.labels[0].isdigit())
            if last not in certain and isinstance(numeric(last), float) and unlike:
                raise InputError(f"{show(entry.labels)} ends in a number. {WEIGHT_HINT}")
            for name in entry.labels:
                if (other := spellings.setdefault(gist(name), name)) != name:
                    raise InputError(
                        f"nodes {show(other)} and {show(name)} differ only in letter case, width "
                        "or a final stop; spell one node one way, or give two nodes distinct names"
                    )
