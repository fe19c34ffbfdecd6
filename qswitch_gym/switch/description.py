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
from ..support.errors import InputError, unknown, warn
from .arrivals import Arrivals, check_arrivals, highest_rate
from .by_label import Owners, frozen
from .changes import in_slots, with_fibres
from .document import scenario_of
from .fibres import FIBRE_CHECKS, Fibre
from .graph import Edge, check_graph
from .parameters import DEFAULTS, EDGE_CHECKS, NODE_CHECKS, OPTIONAL, PICKS
from .units import HARDWARE_KEYS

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
        pick: Whether a node gives up its best (``"youngest"``) or worst (``"oldest"``) one.
        attempts: The most attempts that a node makes in a slot, each on a free memory. By
            default it makes one even when it is full, and a success replaces its worst.
        shared_memories: The size of a pool that the policy deals out among the nodes in each slot.
        purify_rounds: The most rounds of purification that an entanglement goes through.
        nodes: Every node, in order; needed only for isolated nodes. Otherwise integer labels
            are sorted and other labels keep their order of first appearance.
        name: A title for tables. It takes no part in comparisons.
        description: A sentence on the switch. Nor does this.
        slot_seconds: The length of a slot, which the arguments below need. Nor does this.
        generation_rate_hz: In place of ``entanglement_rate``.
        coherence_time_seconds: In place of ``decoherence``: the mean time until a loss.
        request_rate_hz: In place of ``request_rate``.
        cutoff_seconds: In place of ``cutoff``.
        depolarizing_time_seconds: In place of ``fidelity_decay``.
        length_km: In place of a node's rate: the length of its fibre.
        attempt_rate_hz: Of a fibre. By default one for each round trip, at most one in a slot.
        efficiency: An attempt's probability of success at no distance; by default 1.
        loss_db_per_km: Of a fibre; by default 0.2.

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
    attempts: Floats | None  # infinite at a node that follows the paper's rule
    shared_memories: int | None
    purify_rounds: Ints
    name: str
    description: str
    _fibres: tuple[Fibre, ...]  # so that `replace` can change a length alone
    slot_seconds: float | None

    def __init__(
        self,
        edges: Iterable[Any],
        *,
        entanglement_rate: Values | None = None,
        decoherence: Values | None = None,
        buffer_size: Values,
        request_rate: Values | None = None,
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
        attempts: Values | None = None,
        shared_memories: int | None = None,
        purify_rounds: Values = 0,
        description: str = "",
        generation_rate_hz: Values | None = None,
        coherence_time_seconds: Values | None = None,
        request_rate_hz: Values | None = None,
        cutoff_seconds: Values | None = None,
        depolarizing_time_seconds: Values | None = None,
        length_km: Values | None = None,
        attempt_rate_hz: Values | None = None,
        efficiency: Values | None = None,
        loss_db_per_km: Values | None = None,
    ) -> None:
        given = {key: value for key, value in locals().items() if value is not None}
        if np.isscalar(fidelity_decay) and fidelity_decay == 0:
            del given["fidelity_decay"]  # the default, which hardware units may replace
        if slot_seconds is not None:
            slot_seconds = checks.positive("slot_seconds", slot_seconds)
        given = {"cutoff": None, "attempts": None} | in_slots(given, slot_seconds)
        given.setdefault("fidelity_decay", fidelity_decay)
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
        fibres = (Fibre(),) * len(labels)
        if given.keys() & FIBRE_CHECKS.keys():
            rates = [None] * len(labels)
            fibres, given["entanglement_rate"] = with_fibres(
                labels, given, fibres, rates, slot_seconds
            )
        keep("_fibres", fibres)
        rate_check = {"request_rate": partial(checks.number, high=highest_rate(self.arrivals))}
        for field, check in (NODE_CHECKS | EDGE_CHECKS | rate_check).items():
            if field not in given:
                other = [key for key, to in HARDWARE_KEYS.items() if to == field]
                raise InputError(f"the switch needs {' or '.join([field, *other])}")
            keep(field, self._owners(field).spread(field, given[field], check))
        keep("swap_success", _collapsed(self.swap_success, self.swap_success))
        for field in OPTIONAL:
            values = getattr(self, field)
            keep(field, frozen(values.astype(float)) if values.min() < math.inf else None)
        keep("shared_memories", _checked_pool(shared_memories, width))
        keep("max_swaps", None if max_swaps is None else checks.integer("max_swaps", max_swaps, 1))
        checks.choice("pick", pick, PICKS)
        keep("pick", pick)
        keep("name", str(name))
        keep("description", str(description))
        keep("slot_seconds", slot_seconds)
        if self.has_ages:
            what = "memories at a node of a switch with fidelities or a cutoff"
            limits.check_limit(what, int(self.buffer_size.max()), limits.AGED_BUFFER_SIZE)

    @functools.cached_property
    def has_ages(self) -> bool:
        """Whether a fidelity, a cut-off or purification is set, so that observations show ages."""
        imperfect = (self.link_fidelity < 1).any() or self.fidelity_decay.any() or purifies(self)
        return bool(imperfect or self.min_fidelity.any() or self.cutoff is not None)

    @functools.cached_property
    def incidence(self) -> Ints:
        """A row for each edge and a column for each node: 1 where the node is a member, else 0.

        Raises:
            TooLargeError: If the table would be too large. ``endpoints`` says the same.
        """
        shape = (len(self.edges), len(self.nodes))
        limits.check_limit("entries in incidence", math.prod(shape), limits.COPY_ENTRIES)
        table = np.zeros(shape, np.int64)
        np.put_along_axis(table, self.endpoints, 1, axis=1)
        table.flags.writeable = False
        return table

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
        switch = self._changed(changes)
        if self.slot_seconds and switch.slot_seconds not in (None, self.slot_seconds):
            given = {HARDWARE_KEYS.get(key, key) for key in changes}
            given |= {"entanglement_rate"} if "length_km" in given else set()
            timed = (field for field in HARDWARE_KEYS.values() if field not in given)
            if kept := [field for field in timed if np.any(getattr(self, field))]:
                warn(
                    f"replace(slot_seconds=...) keeps {', '.join(kept)} for each slot, so in Hz "
                    "the hardware changes; to keep it, give those again in hardware units"
                )
        return switch

    def _changed(self, changes: dict[str, Any]) -> "Switch":
        arguments, allowed = self._arguments(), [*HARDWARE_KEYS, *FIBRE_CHECKS]
        for field in changes.keys() - arguments.keys() - set(allowed):
            raise unknown("field", field, [*arguments, *allowed])
        slot = changes.get("slot_seconds", self.slot_seconds)
        changes = in_slots(changes, None if slot is None else checks.positive("slot_seconds", slot))
        if {"edges", "nodes"} & changes.keys():
            if "length_km" in changes:
                del arguments["entanglement_rate"]
            switch = Switch(**arguments | changes)
            if switch.nodes != self.nodes or changes.keys() & {"entanglement_rate", *FIBRE_CHECKS}:
                return switch
            return _with_fibres(switch, self._fibres)
        fibres = self._fibres
        if changes.keys() & FIBRE_CHECKS.keys() or (
            "entanglement_rate" in changes and any(map(any, fibres))
        ):
            rates = arguments["entanglement_rate"]
            fibres, changes["entanglement_rate"] = with_fibres(
                self.nodes, changes, fibres, rates, slot
            )
        for field, value in changes.items():
            if field in NODE_CHECKS | EDGE_CHECKS:
                value = self._owners(field).in_order(field, value, values_of(self, field).tolist())
            if field not in FIBRE_CHECKS:
                arguments[field] = value
        return _with_fibres(Switch(**arguments), fibres)

    def coarsened(self, factor: int) -> "Switch":
        """The same hardware with a slot ``factor`` times as long, for a mostly idle switch.

        Rates are multiplied, losses and decay compounded, and the cut-off divided. That is an
        approximation: ``baselines.compare(coarsen=True)`` measures its error.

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
        longer: dict[str, Any] = {
            "entanglement_rate": self.entanglement_rate * factor,
            "request_rate": self.request_rate * factor,
            "cutoff": None if self.cutoff is None else np.floor(self.cutoff / factor),
            "max_swaps": self.max_swaps and self.max_swaps * factor,
            "slot_seconds": self.slot_seconds and self.slot_seconds * factor,
        }
        return self._changed(compounded | longer)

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
            "shared_memories": self.shared_memories,
            "pick": self.pick,
            "nodes": self.nodes,
            "name": self.name,
            "description": self.description,
            "slot_seconds": self.slot_seconds,
        }

    @functools.cached_property
    def _identity(self) -> tuple[Any, ...]:
        apart = {"arrivals": self.arrivals, "name": None, "description": None, "slot_seconds": None}
        return tuple((self._arguments() | apart).values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Switch) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        # Rebuilding keeps the arrays read-only, and old pickles valid if the inside changes.
        fibres = {"_fibres": self._fibres} if any(map(any, self._fibres)) else None
        return partial(Switch, **self._arguments()), (), fibres

    def __deepcopy__(self, memo: object) -> "Switch":
        return self

    def __repr__(self) -> str:
        return f"<Switch {self.name!r}: {len(self.nodes)} nodes, {len(self.edges)} edges>"


def _with_fibres(switch: Switch, fibres: tuple[Fibre, ...]) -> Switch:
    object.__setattr__(switch, "_fibres", fibres)
    return switch


def _checked_pool(size: Any, largest_edge: int) -> int | None:
    if size is None:
        return None
    if checks.integer("shared_memories", size, 1, limits.SHARED_MEMORIES) < largest_edge:
        raise InputError(
            f"shared_memories is {size:g}, but an edge has {largest_edge} nodes, and each needs a "
            "memory at the same time"
        )
    return int(size)


def _collapsed(values: Any, otherwise: Any) -> Any:
    return float(values[0]) if min(values) == max(values) else otherwise


def values_of(switch: Switch, field: str) -> Array:
    """A parameter with one value for each node or edge, however the switch shows it."""
    value = getattr(switch, field)
    count = len(switch.nodes if field in NODE_CHECKS else switch.edges)
    return np.full(count, math.inf if value is None else value) if np.ndim(value) == 0 else value


def purifies(switch: Switch) -> bool:
    return bool(switch.purify_rounds.any())
