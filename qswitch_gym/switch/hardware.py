"""A switch's graph, fibres and values by label, and the one way in which they are changed.

The constructor, ``replace``, scenario files and ``--set`` all go through ``changed``.
"""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..support import checks, limits
from ..support.arrays import Array
from ..support.errors import InputError, show, unknown
from .arrivals import highest_rate
from .by_label import MISSING, Check, Owners, is_series
from .fibres import FIBRE_CHECKS, Fibre, changed_fibres
from .graph import Edge, check_graph, is_graph
from .graph_attributes import with_attributes
from .parameters import (
    EDGE,
    NODE,
    PARAMETERS,
    REQUIRED,
    SWITCH,
    Parameter,
    keys_of,
    parameters_of,
    per_slot_value,
    quantity_of,
    refuse_repeats,
    row_in_units,
)

_ROUNDING = 1e-12


class Hardware(NamedTuple):
    nodes: tuple[Hashable, ...]
    edges: tuple[Edge, ...]
    values: dict[str, Any]  # of every parameter, per slot; an array for a node's or an edge's
    fibres: tuple[Fibre, ...]  # one for each node

    @property
    def slot_seconds(self) -> float | None:
        seconds: float | None = self.values["slot_seconds"]
        return seconds

    def owners(self, scope: str) -> Owners:
        return Owners(scope, self.nodes if scope == NODE else self.edges)

    def is_set(self, row: Parameter) -> bool:
        """Whether any owner has another value than the default."""
        value = self.values[row.name]
        default = row.check(row.name, row.default)
        return set(value.tolist()) != {default} if type(value) is np.ndarray else value != default

    @property
    def has_ages(self) -> bool:
        return any(self.is_set(row) for row in PARAMETERS.values() if row.adds_ages)

    @property
    def has_traffic(self) -> bool:
        return any(self.is_set(row) for row in PARAMETERS.values() if row.is_traffic)

    def gives_rate(self, place: int) -> bool:
        """Whether the rate of the node at this position comes from its fibre."""
        rate = self.values["entanglement_rate"][place]
        return self.fibres[place].gives(rate, self.slot_seconds)


NO_HARDWARE = Hardware(nodes=(), edges=(), values={}, fibres=())


def changed(before: Hardware, changes: Mapping[str, Any]) -> Hardware:
    """New hardware, in which whatever ``changes`` does not name stays with its node or edge."""
    allowed = ["edges", "nodes", *keys_of(NODE), *keys_of(EDGE), *keys_of(SWITCH)]
    for key in changes:
        if key not in allowed:
            raise unknown("field", key, allowed)
    if is_graph(changes.get("edges")):
        changes = with_attributes(changes)
    # One node may have a length and another a rate. The fibres check that none has both.
    refuse_repeats(key for key in changes if key != "length_km")

    values = {row.name: _setting(row, before, changes) for row in parameters_of(SWITCH)}
    given = _in_slots(changes, values["slot_seconds"])
    after = _on_new_graph(before, changes)._replace(values=values)
    if given.keys() & FIBRE_CHECKS.keys() or _has_rate_for_a_fibre(after, given):
        fibres, rates = _fibres_and_rates(after, given)
        after = after._replace(fibres=fibres)
        given["entanglement_rate"] = rates
    if "arrivals" in given and before.values:
        given.setdefault("request_rate", {})  # so that it is held to the new kind's limit
    for row in parameters_of(NODE, EDGE):
        values[row.name] = _column(row, before, after, given)
    _check_together(after)
    return after


def _setting(row: Parameter, before: Hardware, changes: Mapping[str, Any]) -> Any:
    if row.name in changes:
        return row.check(row.name, changes[row.name])
    return before.values.get(row.name, row.default)


def _in_slots(changes: Mapping[str, Any], slot_seconds: float | None) -> dict[str, Any]:
    """The changes, with each key in hardware units replaced by the one that it stands for."""
    converted = {}
    for key, value in changes.items():
        if row := row_in_units(key):
            converted[row.name] = _each(
                value, partial(per_slot_value, key, slot_seconds=slot_seconds)
            )
        else:
            converted[key] = value
    return converted


def _each(values: Any, convert: Any) -> Any:
    """The values in the form in which they were given, so that they keep their labels."""
    if is_series(values):
        return type(values)(
            list(map(convert, values.to_numpy())), values.index
        )  # in their own type
    if isinstance(values, Mapping):
        return {label: convert(value) for label, value in values.items()}
    if np.iterable(values) and not isinstance(values, str):
        return [convert(value) for value in values]
    return convert(values)


def _on_new_graph(before: Hardware, changes: Mapping[str, Any]) -> Hardware:
    if before.values and not changes.keys() & {"edges", "nodes"}:
        return before
    nodes, edges = check_graph(
        changes.get("edges", before.edges), changes.get("nodes", before.nodes or None)
    )
    owners = Owners(NODE, nodes)
    fibres = owners.carried_over(before.owners(NODE), before.fibres, otherwise=Fibre())
    # A new node whose neighbours' fibres differ only in length is of their kind.
    kinds = {fibre._replace(length_km=None) for fibre in before.fibres}
    if len(kinds) == 1:
        (kind,) = kinds
        fibres = [kind._replace(length_km=fibre.length_km) for fibre in fibres]
    return Hardware(nodes, edges, {}, tuple(fibres))


def _has_rate_for_a_fibre(hardware: Hardware, given: dict[str, Any]) -> bool:
    return "entanglement_rate" in given and any(f.length_km is not None for f in hardware.fibres)


def _fibres_and_rates(
    hardware: Hardware, given: dict[str, Any]
) -> tuple[tuple[Fibre, ...], dict[Any, Any]]:
    owners = hardware.owners(NODE)
    nothing = [None] * len(hardware.nodes)

    def column(key: str, check: Check) -> list[Any]:
        def unless_none(name: str, value: Any) -> Any:
            return None if value is None else check(name, value)

        return list(owners.spread(key, given.get(key), unless_none, nothing).tolist())

    settings = {key: column(key, check) for key, check in FIBRE_CHECKS.items()}
    rates = column("entanglement_rate", checks.probability)
    return changed_fibres(hardware.nodes, hardware.fibres, settings, rates, hardware.slot_seconds)


def _column(row: Parameter, before: Hardware, after: Hardware, given: dict[str, Any]) -> Array:
    """A parameter's checked value for each node or edge."""
    owners = after.owners(row.scope)
    check = row.check
    if row.name == "request_rate":
        check = partial(checks.number, high=highest_rate(after.values["arrivals"]))

    if not before.values:
        if row.name not in given and row.default is REQUIRED:
            in_units = f" or {row.unit.key}" if row.unit else ""
            raise InputError(f"the switch needs {row.name}{in_units}{row.if_missing}")
        return owners.spread(row.name, given.get(row.name, row.default), check)

    old: Array = before.values[row.name]
    if owners.labels is before.owners(row.scope).labels:
        if row.name not in given:
            return old
        return owners.spread(row.name, given[row.name], check, old.tolist())
    kept = owners.carried_over(before.owners(row.scope), old.tolist(), otherwise=MISSING)
    return owners.spread(row.name, given.get(row.name, {}), check, kept)


def _check_together(hardware: Hardware) -> None:
    pool = hardware.values["shared_memories"]
    largest_edge = max(map(len, hardware.edges))
    if pool is not None and pool < largest_edge:
        raise InputError(
            f"shared_memories is {pool:g}, but an edge has {largest_edge} nodes, and each needs a "
            "memory at the same time"
        )
    if pool is not None and np.isinf(hardware.values["attempts"]).any():
        raise InputError(
            "shared_memories needs attempts at every node, since a link can attempt on each memory "
            "that it is given: attempts=1 keeps a link's rate, and attempts equal to buffer_size "
            "multiplies it by the free memories"
        )
    _check_bursts(hardware)
    if hardware.has_ages:
        what = "memories at a node of a switch with fidelities or a cutoff"
        largest_buffer = int(hardware.values["buffer_size"].max())
        limits.check_limit(what, largest_buffer, limits.AGED_BUFFER_SIZE)


def _check_bursts(hardware: Hardware) -> None:
    values = hardware.values
    highest = highest_rate(values["arrivals"])
    for place in np.flatnonzero(values["burstiness"] > 1):
        burstiness = values["burstiness"][place]
        length = values["burst_length"][place]
        peak = burstiness * values["request_rate"][place]
        edge = f"edge {show(hardware.edges[place])} has burstiness {burstiness:g}"
        if np.isinf(length):
            raise InputError(f"{edge}, so it needs burst_length or burst_seconds")
        if length * (burstiness - 1) < 1 - _ROUNDING:
            raise InputError(
                f"{edge}, so its silences would last less than one slot; burst_length must be at "
                f"least {1 / (burstiness - 1):g}"
            )
        if peak > highest * (1 + _ROUNDING):
            raise InputError(
                f"{edge}, so a burst brings {peak:g} requests in a slot, but these arrivals can "
                f"bring at most {highest:g}; lower either, or set arrivals to 'poisson' or batches"
            )


def in_longer_slot(before: Hardware, factor: int) -> Hardware:
    """The same hardware, with a slot ``factor`` times as long. The cap on swaps grows with it."""
    rows = [row for row in PARAMETERS.values() if row.in_longer_slot]
    return changed(_with_paces(before), _converted(before, rows, factor))


def in_another_slot(before: Hardware, changes: Mapping[str, Any]) -> Hardware:
    """``changed``, where a new ``slot_seconds`` keeps all that is known in Hz or in seconds."""
    slot_seconds = _setting(PARAMETERS["slot_seconds"], before, changes)
    if not (slot_seconds and before.slot_seconds) or slot_seconds == before.slot_seconds:
        return changed(before, changes)
    # What is given anew for all nodes or edges need not fit the new slot.
    given = {quantity_of(key) for key, value in changes.items() if not isinstance(value, Mapping)}
    rows = [row for row in PARAMETERS.values() if row.unit and row.name not in given]
    kept = _converted(before, rows, slot_seconds / before.slot_seconds)
    by_label = {
        key: changes[key]
        for key in changes
        if quantity_of(key) in kept or key in ("edges", "nodes")
    }
    whole = {key: changes[key] for key in changes if key not in by_label}
    return changed(changed(before, kept | whole), by_label)


def _with_paces(hardware: Hardware) -> Hardware:
    return hardware._replace(fibres=tuple(fibre.with_its_pace() for fibre in hardware.fibres))


def _converted(before: Hardware, rows: list[Parameter], factor: float) -> dict[str, Any]:
    """These parameters in a slot ``factor`` times as long. A fibre gives its rate by itself."""
    values = {
        row.name: row.in_longer_slot(before.values[row.name], factor)
        for row in rows
        if row.in_longer_slot
    }
    from_fibres = [before.gives_rate(place) for place in range(len(before.nodes))]
    if "entanglement_rate" in values and any(from_fibres):
        lengths = [fibre.length_km for fibre in before.fibres]
        values["length_km"] = [
            each if own else None for each, own in zip(lengths, from_fibres, strict=True)
        ]
        values["entanglement_rate"] = [
            None if own else each
            for each, own in zip(values["entanglement_rate"], from_fibres, strict=True)
        ]
    return values
