"""Named graphs: ``edges = {topology = "complete", nodes = 4}``."""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

from ..support import checks, limits
from ..support.errors import InputError, show
from ..switch.names import label, numeric, plain_key
from .fields import Entry, table

_Pairs = Iterable[tuple[str, str]]

# Each takes the list of nodes; "bipartite" takes one list for each side.
_TOPOLOGIES: dict[str, Callable[..., _Pairs]] = {
    "complete": lambda nodes: itertools.combinations(nodes, 2),
    "cycle": lambda nodes: itertools.pairwise([*nodes, nodes[0]]),
    "path": itertools.pairwise,
    "star": lambda nodes: itertools.product(nodes[:1], nodes[1:]),
    "bipartite": itertools.product,
}


def topology_edges(description: Any) -> list[Entry]:
    """The edges of a named graph, without values."""
    settings = table(description, ("topology", "nodes"))
    name = plain_key(str(settings.get("topology", "")))
    join = checks.choice("topology", name, _TOPOLOGIES)
    nodes = settings.get("nodes")
    if name != "bipartite":
        sides = [_names(nodes, 0, 3 if name == "cycle" else 2)]
    elif isinstance(nodes, list) and len(nodes) == 2:
        left = _names(nodes[0], 0, 1)
        sides = [left, _names(nodes[1], len(left), 1)]
    else:
        raise InputError(f"nodes is {show(nodes)}; a bipartite graph needs two sides, as in [3, 3]")
    pairs = list(itertools.islice(join(*sides), limits.EDGES + 1))
    limits.check_limit("edges", len(pairs), limits.EDGES)
    return [Entry("edges", pair, {}) for pair in pairs]


def _names(nodes: Any, first: int, fewest: int) -> list[str]:
    if isinstance(nodes, list):
        checks.integer("the number of nodes", len(nodes), fewest, limits.NODES)
        return [label(node) for node in nodes]
    count = checks.integer("nodes", numeric(nodes), fewest, limits.NODES)
    return [str(first + node) for node in range(count)]
