"""From a network file's nodes and edges, with attributes of any name, to entries."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

from ...support import limits
from ...support.errors import InputError, show, unknown
from ...switch.names import label, plain_key
from ..fields import EDGE_KEYS, NODE_KEYS, Entry, located
from .columns import IGNORE, Reading, guessed_rates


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
    ignored = {name: None for name in graph if reading.columns.get(plain_key(name)) == IGNORE}
    found = {name: None for each in nodes + edges for name in each.attributes}
    reading.require_used(found | ignored)
    unused = {name: [value] for name, value in graph.items() if name not in ignored}
    reading.skip_unused(unused, "graph attribute", ())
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
                given = {"id": own} | {plain_key(key): value for key, value in attributes.items()}
                if plain_key(reading.label) not in given:
                    raise unknown("label attribute", reading.label, attributes)
                name = label(given[plain_key(reading.label)])
            if reading.label and name in taken:
                raise InputError(
                    f"two nodes have the {reading.label} {show(name)}; rename one, or leave "
                    "label out to name the nodes by their ids"
                )
            names[identity] = name
            taken.add(name)
    if not reading.label:
        _refuse_labels_like_ids(nodes, names, reading)
    return names


def _refuse_labels_like_ids(nodes: list[Element], ids: Collection[str], reading: Reading) -> None:
    for (own,), attributes in nodes:
        other = str(attributes.get("label", own)).strip()
        if other in ids and other != label(own):
            raise InputError(
                f"node {own} has the label {other}, by which networkx would name it, and which is "
                f"another node's id. Write {reading.line('label: label')}, or label: id"
            )


def _entries(
    elements: list[Element],
    kind: str,
    keys: tuple[str, ...],
    names: dict[str, str],
    reading: Reading,
) -> list[Entry]:
    titles = {name: None for each in elements for name in each.attributes}
    meanings = {name: reading.meaning(name) for name in titles}
    notes = guessed_rates(meanings) if kind == "edge" else {}
    entries = []
    unused = defaultdict(list)
    for count, (ids, attributes) in enumerate(elements, 1):
        values: dict[str, Any] = {}
        with located(f"{kind} {count}"):
            for name, value in attributes.items():
                meaning = meanings[name]
                if meaning.key in values:
                    raise InputError(f"two attributes give {meaning.key}; map one to {IGNORE}")
                if meaning.key in keys:
                    if isinstance(value, list):
                        raise InputError(f"attribute {show(name)} is repeated, or a list; keep one")
                    values[meaning.key] = meaning.converted(value)
                elif meaning.key != IGNORE:
                    unused[name].append(value)
            own = tuple(map(label, ids))
            # A file that declares no node at all is a plain list of edges.
            for end in own:
                if names and end not in names:
                    raise InputError(f"the node {show(end)} is not declared")
        labels = tuple(names.get(end, end) for end in own)
        entries.append(Entry(f"{reading.file}: {kind} {count}", labels, values, attributes | notes))
    naming = ("label", "name", plain_key(reading.label or ""))
    members = {*names, *names.values()} if kind == "edge" else set()
    reading.skip_unused(
        {name: values for name, values in unused.items() if plain_key(name) not in naming},
        f"{kind} attribute",
        keys,
        members,
    )
    return entries
