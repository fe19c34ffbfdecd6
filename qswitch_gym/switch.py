"""``Switch``: the validated, immutable description of a quantum switch."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from . import checks, limits
from .arrays import Array, Floats, Ints
from .arrivals import Arrivals, check_arrivals, highest_rate
from .errors import InputError, show, unknown
from .graph import Edge, check_graph

Values = float | Sequence[float] | Array | Mapping[Any, float]
Check = Callable[[str, Any], float]

check_buffer_size = partial(checks.integer, low=1, high=limits.BUFFER_SIZE)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Switch:
    """A graph whose nodes store entanglements and whose edges queue requests.

    Args:
        edges: Pairs of node labels, or a networkx graph. Their order is kept.
        entanglement_rate: A node's probability of gaining an entanglement in a slot.
        decoherence: A stored entanglement's probability of being lost in a slot.
        buffer_size: The most entanglements that a node stores.
        request_rate: The mean number of requests that reach an edge in a slot.
        arrivals: ``"bernoulli"``, ``"poisson"``, or batch sizes as ``{size: probability}``.
        swap_success: The probability that an attempt serves its request.
        nodes: Every node, in order; needed only for isolated nodes. Otherwise integer labels
            are sorted and other labels keep their order of first appearance.
        name: A title for tables. It takes no part in comparisons.

    A per-node or per-edge value is one number, a sequence, or a mapping by label.

    >>> switch = Switch([("a", "b"), ("b", "c")], entanglement_rate=0.5, decoherence=0.02,
    ...                 buffer_size=5, request_rate={("b", "a"): 0.1, ("b", "c"): 0.2})
    >>> switch.nodes, switch.scaled(2).request_rate
    (('a', 'b', 'c'), array([0.2, 0.4]))
    """

    nodes: tuple[Hashable, ...]
    edges: tuple[Edge, ...]
    endpoints: Ints  # (edges, 2): positions in ``nodes``
    entanglement_rate: Floats
    decoherence: Floats
    buffer_size: Ints
    request_rate: Floats
    arrivals: Arrivals
    swap_success: float
    name: str

    def __init__(
        self,
        edges: Iterable[Any],
        *,
        entanglement_rate: Values,
        decoherence: Values,
        buffer_size: Values,
        request_rate: Values,
        arrivals: str | Mapping[int, float] | Sequence[float] = "bernoulli",
        swap_success: float = 1.0,
        nodes: Iterable[Hashable] | None = None,
        name: str = "switch",
    ) -> None:
        labels, pairs = check_graph(edges, nodes)
        position = {label: index for index, label in enumerate(labels)}
        kind = check_arrivals(arrivals)
        per_node = partial(_spread, kind="node", owners=labels, position=position)
        keep = partial(object.__setattr__, self)
        keep("nodes", labels)
        keep("edges", pairs)
        keep("endpoints", _frozen([[position[u], position[v]] for u, v in pairs]))
        keep("entanglement_rate", per_node("entanglement_rate", entanglement_rate))
        keep("decoherence", per_node("decoherence", decoherence))
        keep("buffer_size", per_node("buffer_size", buffer_size, check_buffer_size))
        check_rate = partial(checks.number, high=highest_rate(kind))
        keep("request_rate", per_edge(self, "request_rate", request_rate, check_rate))
        keep("arrivals", kind)
        keep("swap_success", checks.probability("swap_success", swap_success))
        keep("name", str(name))

    def scaled(self, factor: float) -> "Switch":
        """The same switch with ``factor`` times the requests."""
        return self.replace(request_rate=self.request_rate * checks.number("factor", factor))

    def replace(self, **changes: Any) -> "Switch":
        """A switch with some of the constructor's arguments changed."""
        arguments = self._arguments()
        for field in changes.keys() - arguments.keys():
            raise unknown("field", field, arguments)
        return Switch(**(arguments | changes))

    def _arguments(self) -> dict[str, Any]:
        return {
            "edges": self.edges,
            "entanglement_rate": tuple(self.entanglement_rate.tolist()),
            "decoherence": tuple(self.decoherence.tolist()),
            "buffer_size": tuple(self.buffer_size.tolist()),
            "request_rate": tuple(self.request_rate.tolist()),
            "arrivals": self.arrivals if isinstance(self.arrivals, str) else dict(self.arrivals),
            "swap_success": self.swap_success,
            "nodes": self.nodes,
            "name": self.name,
        }

    def _identity(self) -> tuple[Any, ...]:
        return tuple((self._arguments() | {"arrivals": self.arrivals, "name": None}).values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Switch) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __reduce__(self) -> tuple[Any, ...]:
        # Rebuilding keeps the arrays read-only, and old pickles valid if the inside changes.
        return partial(Switch, **self._arguments()), ()

    def __deepcopy__(self, memo: object) -> "Switch":
        return self

    def __repr__(self) -> str:
        return f"<Switch {self.name!r}: {len(self.nodes)} nodes, {len(self.edges)} edges>"


def per_edge(switch: Switch, field: str, values: Any, check: Check) -> Floats:
    """One checked value for each edge, from a number, a sequence or a mapping."""
    position: dict[Hashable, int] = {}
    if isinstance(values, Mapping):
        position = {edge: index for index, edge in enumerate(switch.edges)}
        position |= {(v, u): index for index, (u, v) in enumerate(switch.edges)}
    return _spread(field, values, check, kind="edge", owners=switch.edges, position=position)


def _spread(
    field: str,
    values: Any,
    check: Check = checks.probability,
    *,
    kind: str,
    owners: Sequence[Hashable],
    position: Mapping[Hashable, int],
) -> Array:
    if isinstance(values, Mapping):
        given: dict[int, Any] = {}
        for key, value in values.items():
            if key not in position:
                raise unknown(f"{kind} in {field}", key, owners)
            if position[key] in given:
                raise InputError(f"{field} names {kind} {show(key)} twice; give it once")
            given[position[key]] = value
        for index, owner in enumerate(owners):
            if index not in given:
                raise InputError(f"{field} has no value for {kind} {show(owner)}; each needs one")
        values = [given[index] for index in range(len(owners))]
    elif isinstance(values, str | Set) or not np.iterable(values):
        return _frozen([check(field, values)] * len(owners))
    values = list(values)
    if len(values) != len(owners):
        raise InputError(
            f"{field} has {len(values)} values, {show(values)}; "
            f"it needs one number, or {len(owners)}: one for each {kind}"
        )
    return _frozen(
        [check(f"{field} of {kind} {o!r}", value) for o, value in zip(owners, values, strict=True)]
    )


def _frozen(values: list[Any]) -> Array:
    array = np.array(values)
    array.flags.writeable = False
    return array
