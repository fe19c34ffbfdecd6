"""Classes of nodes and edges that no local rule can tell apart, by colour refinement.

Averaging a policy's long-run laws over each class gives laws that obey the same linear rows, so
an LP needs variables for only one member of each.
"""

from collections import Counter
from collections.abc import Hashable, Iterable

from qswitch_gym import Switch
from qswitch_gym.switch.derived import members
from qswitch_gym.switch.description import values_of
from qswitch_gym.switch.parameters import EDGE, parameters_of

from ..core.chain import nodes_of


def _numbered(signatures: Iterable[Hashable]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(signature, len(numbers)) for signature in signatures]


def classes(switch: Switch) -> tuple[list[int], list[int]]:
    """The class of each node, and of each edge."""
    groups = members(switch)
    nodes = _numbered(nodes_of(switch))
    columns = [values_of(switch, row.name).tolist() for row in parameters_of(EDGE)]
    own = list(zip(*columns, strict=True))
    while True:
        edges = _numbered(
            (own[e], *sorted(nodes[v] for v in group)) for e, group in enumerate(groups)
        )
        around: list[Counter[int]] = [Counter() for _ in nodes]
        for edge, group in zip(edges, groups, strict=True):
            for node in group:
                around[node][edge] += 1
        finer = _numbered((nodes[v], frozenset(each.items())) for v, each in enumerate(around))
        if finer == nodes:
            return nodes, edges
        nodes = finer
