"""``Switch``: the validated, immutable description of a quantum switch."""

import functools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..support import checks, limits
from ..support.arrays import Array, Floats, Ints
from ..support.errors import InputError, unknown
from .arrivals import Arrivals, check_arrivals, highest_rate
from .by_label import Check, Owners, frozen
from .document import scenario_of
from .graph import Edge, check_graph
from .parameters import DEFAULTS, EDGE_CHECKS, NODE_CHECKS, PICKS
from .units import HARDWARE_KEYS, from_hardware

Values = float | Sequence[Any] | Array | Mapping[Any, Any]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Switch:
    """A graph whose nodes store entanglements and whose edges queue requests.

    A per-node or per-edge value is one number, a sequence, or a mapping or Series by label.

    Args:
        edges: Pairs of node labels, groups of up to 8 for GHZ requests, or a networkx graph.
            Their order is kept.
        entanglement_rate: A node's probability of gaining an entanglement in a slot.
        decoherence: A stored entanglement's probability of being lost in a slot.
        buffer_size: The most entanglements that a node stores.
        request_rate: The mean number of requests that reach an edge in a slot.
        arrivals: ``"bernoulli"``, ``"poisson"``, or batch sizes as ``{size: probability}``.
        swap_success: The probability that an attempt on an edge serves its request.
        max_swaps: The most edges served in a slot.
        link_fidelity: The fidelity of a node's new entanglement, from 0.25 to 1.
        fidelity_decay: The share of its Werner parameter that an entanglement loses in a slot.
        cutoff: The greatest age, in slots, at which a node's entanglement is kept.
        min_fidelity: The least fidelity that an edge accepts; 0 for any.
        pick: Whether a node gives up its ``"youngest"`` or its ``"oldest"`` entanglement.
        nodes: Every node, in order; needed only for isolated nodes. Otherwise integer labels
            are sorted and other labels keep their order of first appearance.
        name: A title for tables. It takes no part in comparisons.
        slot_seconds: The length of a slot, for hardware units. Nor does this.

    Raises:
        InputError: If a value is not allowed. The message names it.
        TooLargeError: If the switch is past a size limit.

    Examples:
        >>> switch = Switch([("a", "b"), ("b", "c")], entanglement_rate=0.5, decoherence=0.02,
        ...                 buffer_size=5, request_rate={("b", "a"): 0.1, ("b", "c"): 0.2})
        >>> switch.nodes, switch.scaled(2).request_rate
        (('a', 'b', 'c'), array([0.2, 0.4]))
    """

    nodes: tuple[Hashable, ...]
    edges: tuple[Edge, ...]
    endpoints: Ints  # (edges, largest group): positions in ``nodes``, padded with the edge's first
    edge_sizes: Ints
    entanglement_rate: Floats
    decoherence: Floats
    buffer_size: Ints
    request_rate: Floats
    arrivals: Arrivals
    swap_success: Any  # a float where all edges agree, else an array
    max_swaps: int | None
    link_fidelity: Floats
    fidelity_decay: Floats
    cutoff: Floats | None  # infinite at a node without one
    min_fidelity: Floats
    pick: str
    name: str
    slot_seconds: float | None

    def __init__(
        self,
        edges: Iterable[Any],
        *,
        entanglement_rate: Values,
        decoherence: Values,
        buffer_size: Values,
        request_rate: Values,
        arrivals: str | Mapping[int, float] | Sequence[float] = "bernoulli",
        swap_success: Values = 1.0,
        max_swaps: int | None = None,
        link_fidelity: Values = 1.0,
        fidelity_decay: Values = 0.0,
        cutoff: Values | None = None,
        min_fidelity: Values = 0.0,
        pick: str = "youngest",
        nodes: Iterable[Hashable] | None = None,
        name: str = "switch",
        slot_seconds: float | None = None,
    ) -> None:
        given = locals().copy()
        labels, groups = check_graph(edges, nodes)
        position = {label: index for index, label in enumerate(labels)}
        width = max(map(len, groups))
        padded = (edge + edge[:1] * (width - len(edge)) for edge in groups)
        keep = partial(object.__setattr__, self)
        keep("nodes", labels)
        keep("edges", groups)
        keep("endpoints", frozen([[position[node] for node in edge] for edge in padded]))
        keep("edge_sizes", frozen(list(map(len, groups))))
        keep("arrivals", check_arrivals(arrivals))
        rate_check = {"request_rate": partial(checks.number, high=highest_rate(self.arrivals))}
        for field, check in (NODE_CHECKS | EDGE_CHECKS | rate_check).items():
            keep(field, self._owners(field).spread(field, given[field], check))
        keep("swap_success", _collapsed(self.swap_success, self.swap_success))
        assert self.cutoff is not None
        keep("cutoff", frozen(self.cutoff.astype(float)) if self.cutoff.min() < math.inf else None)
        keep("max_swaps", None if max_swaps is None else checks.integer("max_swaps", max_swaps, 1))
        checks.choice("pick", pick, PICKS)
        keep("pick", pick)
        keep("name", str(name))
        timed = slot_seconds is not None
        keep("slot_seconds", checks.positive("slot_seconds", slot_seconds) if timed else None)
        if self.has_ages:
            what = "memories at a node of a switch with fidelities or a cutoff"
            limits.check_limit(what, int(self.buffer_size.max()), limits.AGED_BUFFER_SIZE)

    @functools.cached_property
    def has_ages(self) -> bool:
        """Whether a fidelity or a cut-off is set, so that observations show ages."""
        imperfect = (self.link_fidelity < 1).any() or self.fidelity_decay.any()
        return bool(imperfect or self.min_fidelity.any() or self.cutoff is not None)

    def scaled(self, factor: float) -> "Switch":
        """The same switch with ``factor`` times the requests.

        Raises:
            InputError: If the factor is negative, or a rate passes what the arrivals allow.
        """
        return self.replace(request_rate=self.request_rate * checks.number("factor", factor))

    def replace(self, **changes: Any) -> "Switch":
        """A switch with some of the constructor's arguments changed.

        Args:
            **changes: Arguments, or their forms in hardware units, such as ``cutoff_seconds``.
                A mapping may name only the nodes or edges that change.

        Raises:
            InputError: If a name is unknown or a value is not allowed.
        """
        arguments = self._arguments()
        for field in changes.keys() - arguments.keys() - HARDWARE_KEYS.keys():
            raise unknown("field", field, [*arguments, *HARDWARE_KEYS])
        same_graph = not {"edges", "nodes"} & changes.keys()
        slot = changes.get("slot_seconds", self.slot_seconds)
        for key, value in changes.items():
            field = HARDWARE_KEYS.get(key, key)
            if field != key and field in changes:
                raise InputError(f"{field} is given twice, once in hardware units; keep one")
            if field != key:
                value = _converted(key, value, slot)
            if same_graph and field in NODE_CHECKS | EDGE_CHECKS:
                value = self._owners(field).in_order(key, value, values_of(self, field).tolist())
            arguments[field] = value
        return Switch(**arguments)

    def coarsened(self, factor: int) -> "Switch":
        """The same hardware with a slot ``factor`` times as long, for a mostly idle switch.

        Rates are multiplied, losses and decay compounded, and the cut-off divided. While every
        probability stays under 0.05, capacity moves by about a percent at most.

        Raises:
            InputError: If a node would then gain more than one entanglement in a slot.
        """
        factor = checks.integer("factor", factor, 1)
        if (most := self.entanglement_rate.max()) * factor > 1:
            raise InputError(
                f"factor is {factor:,}; on {self.name} it can be at most {int(1 / most):,}"
            )
        with np.errstate(divide="ignore"):
            compounded = {
                field: -np.expm1(factor * np.log1p(-getattr(self, field)))
                for field in ("decoherence", "fidelity_decay")
            }
        return self.replace(
            **compounded,
            entanglement_rate=self.entanglement_rate * factor,
            request_rate=self.request_rate * factor,
            cutoff=None if self.cutoff is None else np.floor(self.cutoff / factor),
            max_swaps=self.max_swaps and self.max_swaps * factor,
            slot_seconds=self.slot_seconds and self.slot_seconds * factor,
        )

    def to_dict(self) -> dict[str, Any]:
        """The switch as plain JSON data in the scenario schema, accepted wherever a switch is."""
        return scenario_of(self)

    def _owners(self, field: str) -> Owners:
        return Owners("node", self.nodes) if field in NODE_CHECKS else Owners("edge", self.edges)

    def _arguments(self) -> dict[str, Any]:
        spread = {f: tuple(values_of(self, f).tolist()) for f in NODE_CHECKS | EDGE_CHECKS}
        # One number fits any graph, so `replace` can change the graph alone.
        optional = {f: _collapsed(spread[f], spread[f]) for f in DEFAULTS if f in spread}
        return {
            "edges": self.edges,
            **spread | optional,
            "arrivals": self.arrivals if isinstance(self.arrivals, str) else dict(self.arrivals),
            "max_swaps": self.max_swaps,
            "pick": self.pick,
            "nodes": self.nodes,
            "name": self.name,
            "slot_seconds": self.slot_seconds,
        }

    @functools.cached_property
    def _identity(self) -> tuple[Any, ...]:
        apart = {"arrivals": self.arrivals, "name": None, "slot_seconds": None}
        return tuple((self._arguments() | apart).values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Switch) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        # Rebuilding keeps the arrays read-only, and old pickles valid if the inside changes.
        return partial(Switch, **self._arguments()), ()

    def __deepcopy__(self, memo: object) -> "Switch":
        return self

    def __repr__(self) -> str:
        return f"<Switch {self.name!r}: {len(self.nodes)} nodes, {len(self.edges)} edges>"


def _collapsed(values: Any, otherwise: Any) -> Any:
    return float(values[0]) if min(values) == max(values) else otherwise


def _converted(key: str, value: Any, slot: float | None) -> Any:
    if hasattr(value, "map") and hasattr(value, "index"):  # a Series keeps its labels
        return value.map(lambda each: from_hardware(key, each, slot))
    if isinstance(value, Mapping):
        return {label: from_hardware(key, each, slot) for label, each in value.items()}
    if np.iterable(value) and not isinstance(value, str):
        return [from_hardware(key, each, slot) for each in value]
    return from_hardware(key, value, slot)


def values_of(switch: Switch, field: str) -> Array:
    """A parameter with one value for each node or edge, however the switch shows it."""
    value = getattr(switch, field)
    count = len(switch.nodes if field in NODE_CHECKS else switch.edges)
    return np.full(count, math.inf if value is None else value) if np.ndim(value) == 0 else value


def per_edge(switch: Switch, field: str, values: Any, check: Check) -> Floats:
    """One checked value for each edge, from a number, a sequence or a mapping."""
    return Owners("edge", switch.edges).spread(field, values, check)


def relative_success(switch: Switch) -> Floats:
    """Each ``swap_success`` over the best, so that equal chances leave whole weights whole."""
    success = values_of(switch, "swap_success")
    return success / success.max() if success.any() else np.ones(len(success))


def members(switch: Switch) -> list[list[int]]:
    """The positions of each edge's nodes."""
    rows = zip(switch.endpoints.tolist(), switch.edge_sizes.tolist(), strict=True)
    return [row[:size] for row, size in rows]


def incidence(switch: Switch) -> tuple[Ints, Ints]:
    """An edge and a node for each member of each edge, by rising edge."""
    edges, places = np.nonzero(np.arange(switch.endpoints.shape[1]) < switch.edge_sizes[:, None])
    return edges, switch.endpoints[edges, places]


def only_edges(switch: Switch, kept: Iterable[int]) -> Switch:
    """The switch with all its nodes, and only the edges at these positions."""
    places = list(kept)
    values = {field: values_of(switch, field)[places] for field in EDGE_CHECKS}
    return switch.replace(edges=[switch.edges[place] for place in places], **values)


def shape_of(switch: Switch) -> dict[str, Any]:
    """What the env's spaces, and a policy's tables, depend on."""
    return {
        "edges": switch.endpoints.tolist(),
        "buffer_size": switch.buffer_size.tolist(),
        "max_swaps": switch.max_swaps,
        "having fidelities or a cutoff": switch.has_ages,
    }


def shape_differences(first: Switch, second: Switch) -> str:
    theirs = shape_of(second)
    return ", ".join(key for key, value in shape_of(first).items() if theirs[key] != value)
