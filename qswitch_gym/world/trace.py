"""``Trace``: a user's own requests and entanglement rates, slot by slot."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..support import checks, limits
from ..support.arrays import Array, Floats, Ints
from ..support.errors import InputError, show
from ..switch.by_label import Owners
from ..switch.description import Switch
from ..switch.parameters import EDGE, NODE

OWN_RATE = -1.0  # in place of a rate: that of the switch


class Entries(NamedTuple):
    """The entries of a table of (slots, columns) that matter, by column and then by slot."""

    columns: Ints
    slots: Ints
    amounts: Floats
    width: int


class Trace:
    """What happens in each slot of a run, in place of what the switch would draw.

    Either part may be left out, and is then drawn as usual. A policy is still told the switch's own
    rates.

    Args:
        requests: The requests that arrive in each slot on each edge, of shape (slots, edges). It
            may be a SciPy sparse array. A DataFrame's columns may name the edges.
        entanglement_rate: Each node's chance in each slot, of shape (slots, nodes). Or a dict from
            a slot to the rates from that slot on: one number, a sequence, or a mapping that names
            the nodes which change. None stands for the switch's own rate.
        slots: The length, where no array gives it.

    Raises:
        InputError: If a value is not allowed, or the lengths differ.

    >>> Trace([[1, 0], [0, 0], [2, 1]], entanglement_rate={0: 0.5, 2: [0.5, 0, 0.5]})
    <Trace: 3 slots, 4 requests>
    """

    def __init__(
        self, requests: Any = None, entanglement_rate: Any = None, *, slots: int | None = None
    ) -> None:
        if requests is None and entanglement_rate is None:
            raise InputError("a Trace needs requests, an entanglement_rate, or both")
        lengths = {} if slots is None else {"slots": _checked_length("slots", slots)}
        self._requests: Entries | None = None
        self._rates: Entries | dict[int, Any] = {}
        self._labels = {
            kind: list(table.columns)
            for kind, table in ((EDGE, requests), (NODE, entanglement_rate))
            if hasattr(table, "columns")
        }
        if requests is not None:
            lengths["requests"], self._requests = _requests_in(requests)
        if isinstance(entanglement_rate, Mapping):
            self._rates = {
                checks.integer("a slot in entanglement_rate", slot, 0, limits.TRACE_SLOTS): rates
                for slot, rates in entanglement_rate.items()
            }
        elif entanglement_rate is not None:
            lengths["entanglement_rate"], self._rates = _changes_in(entanglement_rate)
        if len(set(lengths.values())) > 1:
            given = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
            raise InputError(f"a trace has one length in slots, but {given}")
        self.slots: int | None = next(iter(lengths.values()), None)
        if isinstance(self._rates, dict) and max(self._rates, default=0) >= (self.slots or np.inf):
            raise InputError(
                f"entanglement_rate changes in slot {max(self._rates):,}, but the trace has only "
                f"{self.slots:,} slots"
            )

    def fitted_to(self, switch: Switch) -> "FittedTrace":
        """With the edges and the nodes in the switch's order. Raises if they are not its own."""
        requests = self._requests
        if requests is not None:
            requests = self._in_order("requests", requests, Owners(EDGE, switch.edges), EDGE)
        nodes = Owners(NODE, switch.nodes)
        if isinstance(self._rates, dict):
            return FittedTrace(self.slots, requests, _listed_changes(self._rates, nodes))
        rates = self._in_order("entanglement_rate", self._rates, nodes, NODE)
        return FittedTrace(self.slots, requests, rates)

    def _in_order(self, field: str, entries: Entries, owners: Owners, kind: str) -> Entries:
        count = len(owners.labels)
        if entries.width != count:
            raise InputError(
                f"the trace's {field} has {entries.width:,} columns, and the switch has {count:,} "
                f"{kind}s; it needs one for each"
            )
        labels = self._labels.get(kind)
        if labels is None or (labels == list(range(count)) and set(labels) != set(owners.labels)):
            return entries
        by_name = {"-".join(map(str, edge)): edge for edge in owners.labels if kind == EDGE}
        named = {by_name.get(label, label): place for place, label in enumerate(labels)}
        places = np.argsort(owners.in_order(f"the trace's {field}", named))
        return sorted_entries(places[entries.columns], entries.slots, entries.amounts, count)

    def __repr__(self) -> str:
        parts = [f"{self.slots:,} slots" if self.slots else "any length"]
        if self._requests is not None:
            parts.append(f"{self._requests.amounts.sum():,.0f} requests")
        return f"<Trace: {', '.join(parts)}>"


class FittedTrace(NamedTuple):
    """A trace for one shape of switch. ``rates`` has each node's changes."""

    slots: int | None
    requests: Entries | None
    rates: Entries

    def digest(self) -> str:
        """The same for equal traces."""
        whole = hashlib.sha256(repr((self.slots, self.requests is None)).encode())
        for entries in filter(None, (self.requests, self.rates)):
            for part in entries:
                whole.update(np.asarray(part, "<f8").tobytes())
        return whole.hexdigest()

    def as_trace(self) -> Trace:
        trace = Trace.__new__(Trace)
        trace.slots = self.slots
        trace._requests = self.requests
        trace._rates = self.rates
        trace._labels = {}
        return trace

    def cut_to(self, slots: int) -> "FittedTrace":
        """Its first slots."""

        def cut(entries: Entries) -> Entries:
            kept = entries.slots < slots
            return Entries(
                entries.columns[kept], entries.slots[kept], entries.amounts[kept], entries.width
            )

        requests = self.requests and cut(self.requests)
        return FittedTrace(min(slots, self.slots or slots), requests, cut(self.rates))

    def coarsened(self, factor: int) -> "FittedTrace":
        """For ``Switch.coarsened``. A rate changes at the start of the long slot that it is in."""
        if factor == 1:
            return self
        requests = self.requests
        if requests is not None:
            requests = summed_entries(*requests._replace(slots=requests.slots // factor))
        rates = self.rates._replace(slots=self.rates.slots // factor)
        amounts = np.where(rates.amounts == OWN_RATE, OWN_RATE, rates.amounts * factor)
        slots = self.slots and -(-self.slots // factor)
        return FittedTrace(slots, requests, rates._replace(amounts=amounts))


def fitted_traces(given: Any, switch: Switch, count: int, each: str) -> list[FittedTrace]:
    """One for all, or ``count`` of them. ``each`` says what they are for, in a message."""
    traces = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(trace, Trace) for trace in traces):
        raise InputError(f"trace is {show(given)}; it must be a Trace, such as load_trace gives")
    if isinstance(given, list | tuple) and len(traces) != count:
        raise InputError(
            f"trace is a list of {len(traces):,}; give one trace, or {count:,}: one for each {each}"
        )
    return [trace.fitted_to(switch) for trace in traces]


def sorted_entries(columns: Array, slots: Array, amounts: Array, width: int) -> Entries:
    """From entries in any order. Those of one column and slot keep theirs."""
    order = np.lexsort((slots, columns))
    columns, slots = (each[order].astype(np.int64) for each in (columns, slots))
    return Entries(columns, slots, amounts[order].astype(float), width)


def summed_entries(columns: Array, slots: Array, amounts: Array, width: int) -> Entries:
    """The same, with one entry for all those of a column and slot."""
    kept = amounts > 0
    entries = sorted_entries(columns[kept], slots[kept], amounts[kept], width)
    is_first = np.diff(entries.columns, prepend=-1) | np.diff(entries.slots, prepend=-1)
    firsts = np.flatnonzero(is_first)
    sums = np.add.reduceat(entries.amounts, firsts)
    return Entries(entries.columns[firsts], entries.slots[firsts], sums, width)


def _checked_length(field: str, slots: Any) -> int:
    return checks.integer(field, slots, 1, limits.TRACE_SLOTS)


def _table(field: str, given: Any, columns: str) -> Any:
    try:
        table = given if hasattr(given, "tocoo") else np.asarray(given)
    except ValueError:
        table = np.asarray(None)
    if table.ndim != 2 or table.dtype.kind not in "biuf":
        raise InputError(
            f"{field} is {show(given)}; it must be numbers of shape (slots, {columns})"
        )
    _checked_length(f"the number of rows in {field}", table.shape[0])
    return table


def _require_all(is_fine: Array, entries: Entries, field: str, allowed: str) -> None:
    if not is_fine.all():
        first = is_fine.argmin()
        place = f"{field}[{entries.slots[first]}, {entries.columns[first]}]"
        raise InputError(f"{place} is {show(entries.amounts[first])}; it must be {allowed}")


def _requests_in(given: Any) -> tuple[int, Entries]:
    table = _table("requests", given, "edges")
    if hasattr(table, "tocoo"):
        sparse = table.tocoo()
        entries = Entries(sparse.col, sparse.row, sparse.data, table.shape[1])
    else:
        slots, edges = np.nonzero(table)
        entries = Entries(edges, slots, table[slots, edges], table.shape[1])
    counts = entries.amounts.astype(float)
    is_a_count = (counts >= 0) & (counts <= limits.TRACE_BATCH) & (counts == counts.round())
    _require_all(is_a_count, entries, "requests", f"a whole number up to {limits.TRACE_BATCH:,}")
    return table.shape[0], summed_entries(*entries)


def _changes_in(given: Any) -> tuple[int, Entries]:
    table = _table("entanglement_rate", given, "nodes")
    table = table.toarray() if hasattr(table, "tocoo") else table
    is_new = np.ones(table.shape, np.bool_)
    is_new[1:] = table[1:] != table[:-1]
    slots, nodes = np.nonzero(is_new)
    entries = sorted_entries(nodes, slots, table[slots, nodes], table.shape[1])
    is_a_chance = (entries.amounts >= 0) & (entries.amounts <= 1)
    _require_all(is_a_chance, entries, "entanglement_rate", "a number from 0 to 1")
    return len(table), entries


def _listed_changes(changes: dict[int, Any], nodes: Owners) -> Entries:
    """A rate of None stands for the switch's own."""

    def checked(field: str, value: Any) -> float | None:
        return None if value is None else checks.probability(field, value)

    rates: list[Any] = [None] * len(nodes.labels)
    found = []
    for slot in sorted(changes):
        field = f"the trace's entanglement_rate in slot {slot:,}"
        new = nodes.spread(field, changes[slot], checked, rates).tolist()
        for node, rate in enumerate(new):
            if rate != rates[node]:
                found.append((node, slot, OWN_RATE if rate is None else rate))
        rates = new
    columns, slots, amounts = np.reshape(found, (-1, 3)).T
    return sorted_entries(columns, slots, amounts, len(rates))
