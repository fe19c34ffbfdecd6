"""From a network file's nodes and edges, with attributes of any name, to entries."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

from ...support import limits
from ...support.errors import InputError, show, unknown, warn
from ...switch.fibres import FIBRE_CHECKS
from ...switch.names import label
from ..fields import EDGE_KEYS, NODE_KEYS, Entry, located
from .columns import IGNORE, Reading, refuse_near_miss, standard
from .stated_units import converted, unit_factor

# Release 0.1.0 read these from a bare path and passed over any other, so those need the long form.
_FIRST_KEYS = (
    "entanglement_rate", "decoherence", "buffer_size", "generation_rate_hz",
    "coherence_time_seconds", "request_rate", "request_rate_hz",
)  # fmt: skip

# Networks often carry attributes with these names, which release 0.2.0 passed over.
MAPPED_ONLY = ("attempts", "purify_rounds", *FIBRE_CHECKS)


class Element(NamedTuple):
    ids: tuple[Any, ...]  # a node's own, or those of an edge's ends
    attributes: dict[str, Any]


def entries_of(
    nodes: list[Element], edges: list[Element], graph: dict[str, Any], reading: Reading
) -> tuple[list[Entry], list[Entry]]:
    """The nodes and the edges, with the attributes that are ours as their values.

    ``graph`` has the attributes of the whole graph.
    """
    limits.check_limit("nodes", len(nodes), limits.NODES)
    limits.check_limit("edges", len(edges), limits.EDGES)
    ignored = {name: None for name in graph if reading.columns.get(standard(name)) == IGNORE}
    found = {name: None for each in nodes + edges for name in each.attributes}
    reading.require_used(found | ignored)
    reading.warn_of_graph(graph)
    names = _names(nodes, reading)
    return (
        _entries(nodes, "node", NODE_KEYS, names, reading),
        _entries(edges, "edge", EDGE_KEYS, names, reading),
    )


def _names(nodes: list[Element], reading: Reading) -> dict[str, str]:
    """Each node's name, by its id."""
    names: dict[str, str] = {}
    taken = set()
    for count, ((own,), attributes) in enumerate(nodes, 1):
        with located(f"node {count}"):
            identity = label(own)
            name = identity
            if identity in names:
                raise InputError(f"the id {show(own)} is declared twice; keep one")
            if reading.label:
                given = {"id": own} | {standard(key): value for key, value in attributes.items()}
                if standard(reading.label) not in given:
                    raise unknown("label attribute", reading.label, attributes)
                name = label(given[standard(reading.label)])
            if reading.label and name in taken:
                raise InputError(
                    f"two nodes have the {reading.label} {show(name)}; rename one, or leave "
                    "label out to name the nodes by their ids"
                )
            names[identity] = name
            taken.add(name)
    if not reading.label:
        _warn_of_labels_like_ids(nodes, names, reading)
    return names


def _warn_of_labels_like_ids(nodes: list[Element], ids: Collection[str], reading: Reading) -> None:
    for (own,), attributes in nodes:
        other = str(attributes.get("label", own)).strip()
        if other in ids and other != label(own):
            warn(
                f"{reading.file}: nodes are named by their ids, but node {own} has the label "
                f"{other}, by which networkx would name it. Write {reading.line('label: label')}, "
                "or label: id to keep the ids"
            )
            return


def _entries(
    elements: list[Element],
    kind: str,
    keys: Collection[str],
    names: dict[str, str],
    reading: Reading,
) -> list[Entry]:
    meanings = _meanings(elements, kind, keys, reading)
    factors = {
        name: unit_factor(name, key, reading.file)
        for name, key in meanings.items()
        if key and key in keys
    }
    entries = []
    unused = defaultdict(list)
    for count, (ids, attributes) in enumerate(elements, 1):
        values: dict[str, Any] = {}
        with located(f"{kind} {count}"):
            for name, value in attributes.items():
                if (meaning := meanings[name]) in values:
                    raise InputError(f"two attributes give {meaning}; map one to {IGNORE}")
                if meaning is None:
                    unused[name].append(value)
                elif meaning != IGNORE:
                    if isinstance(value, list):
                        raise InputError(f"attribute {show(name)} is repeated, or a list; keep one")
                    values[meaning] = converted(value, factors[name])
            own = tuple(map(label, ids))
            # A file that declares no node at all is a plain list of edges.
            for end in own:
                if names and end not in names:
                    raise InputError(f"the node {show(end)} is not declared")
        labels = tuple(names.get(end, end) for end in own)
        entries.append(Entry(f"{reading.file}: {kind} {count}", labels, values, attributes))
    naming = ("label", "name", standard(reading.label or ""))
    members = {*names, *names.values()} if kind == "edge" else set()
    reading.warn_unused(
        {name: values for name, values in unused.items() if standard(name) not in naming},
        f"{kind} attribute",
        keys,
        may_be_member=members.__contains__,
    )
    return entries


def _meanings(
    elements: list[Element], kind: str, keys: Collection[str], reading: Reading
) -> dict[str, str | None]:
    """The key that each attribute stands for; None if it is not read."""
    read = [key for key in keys if reading.spelled_out or key in _FIRST_KEYS]
    read = [key for key in read if key not in MAPPED_ONLY or key in reading.columns.values()]
    meanings: dict[str, str | None] = {}
    for name in {name: None for each in elements for name in each.attributes}:
        key = reading.columns.get(standard(name), standard(name))
        meanings[name] = key if key in (*read, IGNORE) else None
        if meanings[name] is None and key not in keys:
            refuse_near_miss(f"{kind} attribute", name, read, reading)
    return meanings
