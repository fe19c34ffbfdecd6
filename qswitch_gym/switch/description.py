"""``Switch``: the validated, immutable description of a quantum switch."""

import functools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support import checks, limits
from ..support.arrays import Array, Floats, Ints
from ..support.errors import InputError
from .arrivals import Arrivals
from .by_label import frozen
from .document import scenario_of
from .graph import Edge
from .hardware import (
    NO_HARDWARE,
    Hardware,
    changed,
    in_another_slot,
    in_longer_slot,
)
from .parameters import PARAMETERS, Parameter

Values = float | Sequence[Any] | Array | Mapping[Any, Any]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Switch:
    """A graph whose nodes store entanglements and whose edges queue requests.

    A per-node or per-edge value is one number, a sequence, or a mapping or Series by label.

    Args:
        edges: Pairs of node labels, groups of up to 8 for GHZ requests, or a networkx graph.
            Their order is kept. A graph's attributes count as arguments of the same names.
        entanglement_rate: A node's probability of gaining an entanglement in a slot.
        decoherence: A stored entanglement's probability of being lost in a slot.
        buffer_size: The most entanglements that a node stores.
        request_rate: The mean number of requests that reach an edge in a slot.
        arrivals: ``"bernoulli"``, ``"poisson"``, or batch sizes as ``{size: probability}``.
        swap_success: The probability that an attempt on an edge serves its request.
        max_swaps: The most edges served in a slot, or in each of its rounds.
        swap_rounds: The rounds of service in a slot. Each serves a matching, and is a step of
            the env.
        holding_cost: What one waiting request on an edge costs in a slot.
        deadline: The slots in which a request on an edge can still be served. Then it is lost.
        queue_limit: An arrival that finds so many requests waiting on its edge is lost.
        burstiness: An edge is on for a share 1 / ``burstiness`` of the time, at that many times
            its ``request_rate``, and silent otherwise.
        burst_length: The mean number of slots for which such an edge stays on.
        link_fidelity: The fidelity of a node's new entanglement, from 0.25 to 1.
        fidelity_decay: The share of its Werner parameter that an entanglement loses in a slot.
        cutoff: The greatest age, in slots, at which a node's entanglement is kept.
        min_fidelity: The least fidelity that an edge accepts; 0 for any.
        pick: Whether a node gives up its best (``"youngest"``) or worst (``"oldest"``) one.
        attempts: The most attempts that a node makes in a slot, each on a free memory. By
            default it makes one even when it is full, and a success replaces its worst.
        shared_memories: The size of a pool that the policy deals out among the nodes in each slot.
            It needs ``attempts``.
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
        deadline_seconds: In place of ``deadline``.
        burst_seconds: In place of ``burst_length``.
        length_km: In place of a node's rate: the length of its fibre.
        attempt_rate_hz: Of a fibre. By default one for each round trip of light.
        efficiency: An attempt's probability of success at no distance; by default 1.
        loss_db_per_km: Of a fibre; by default 0.2.
        max_attempt_rate_hz: A limit on those. It is needed if a round trip is shorter than a slot.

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
    swap_success: Floats
    max_swaps: int | None
    swap_rounds: int
    link_fidelity: Floats
    fidelity_decay: Floats
    cutoff: Floats | None  # infinite at a node without one
    min_fidelity: Floats
    holding_cost: Floats
    deadline: Floats | None  # infinite on an edge without one, as are the next and the last
    queue_limit: Floats | None
    burstiness: Floats
    burst_length: Floats | None
    pick: str
    attempts: Floats | None  # infinite at a node that follows the paper's rule
    shared_memories: int | None
    purify_rounds: Ints
    name: str
    description: str
    slot_seconds: float | None
    _hardware: Hardware  # as it was given; the attributes above are read from it

    def __init__(
        self,
        edges: Iterable[Any],
        *,
        entanglement_rate: Values | None = None,
        decoherence: Values | None = None,
        buffer_size: Values | None = None,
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
        max_attempt_rate_hz: Values | None = None,
        swap_rounds: int = 1,
        holding_cost: Values = 1.0,
        deadline: Values | None = None,
        queue_limit: Values | None = None,
        burstiness: Values = 1.0,
        burst_length: Values | None = None,
        deadline_seconds: Values | None = None,
        burst_seconds: Values | None = None,
    ) -> None:
        given = {key: value for key, value in locals().items() if value is not None}
        del given["self"]
        if np.isscalar(fidelity_decay) and fidelity_decay == 0:
            del given["fidelity_decay"]  # the default, which hardware units may replace
        self._show(changed(NO_HARDWARE, given))

    def _show(self, hardware: Hardware) -> None:
        """Set every attribute, once."""
        position = {label: index for index, label in enumerate(hardware.nodes)}
        width = max(map(len, hardware.edges))
        padded = (edge + edge[:1] * (width - len(edge)) for edge in hardware.edges)
        vars(self).update(
            {name: _shown(PARAMETERS[name], value) for name, value in hardware.values.items()},
            _hardware=hardware,
            nodes=hardware.nodes,
            edges=hardware.edges,
            endpoints=frozen([[position[node] for node in edge] for edge in padded]),
            edge_sizes=frozen([len(edge) for edge in hardware.edges]),
        )

    @functools.cached_property
    def has_ages(self) -> bool:
        """Whether a fidelity, a cut-off or purification is set, so that observations show ages."""
        return self._hardware.has_ages

    @functools.cached_property
    def _has_traffic(self) -> bool:
        return self._hardware.has_traffic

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

        Whatever is not named stays with its node or edge, also on a new graph. A new node or edge
        gets the value that all others have, or that of the one whose place it takes. A new
        ``slot_seconds`` keeps the hardware: rates in Hz and times in seconds stay as they are.

        Args:
            **changes: Arguments, or their forms in hardware units, such as ``cutoff_seconds``.
                A mapping may name only the nodes or edges that change.

        Raises:
            InputError: If a name is unknown or a value is not allowed.
        """
        return switch_of(in_another_slot(self._hardware, changes))

    def coarsened(self, factor: int) -> "Switch":
        """The same hardware with a slot ``factor`` times as long, for a mostly idle switch.

        Rates are multiplied, losses and decay compounded, and the cut-off divided. That is an
        approximation: ``baselines.compare(coarsen=True)`` measures its error.

        Raises:
            InputError: If a node would then gain more than one entanglement in a slot.
        """
        factor = checks.integer("factor", factor, 1)
        highest = self.entanglement_rate.max()
        if highest * factor > 1:
            raise InputError(
                f"factor is {factor:,}; on {self.name} it can be at most {int(1 / highest):,}"
            )
        if self.deadline is not None and self.deadline.min() < factor:
            raise InputError(f"factor is {factor:,}, which would leave a deadline under one slot")
        return switch_of(in_longer_slot(self._hardware, factor))

    def to_dict(self) -> dict[str, Any]:
        """The switch as plain JSON data in the scenario schema, accepted wherever a switch is."""
        return scenario_of(self._hardware)

    @functools.cached_property
    def _identity(self) -> tuple[Any, ...]:
        values = [
            tuple(value.tolist()) if isinstance(value, np.ndarray) else value
            for name, value in self._hardware.values.items()
            if not PARAMETERS[name].is_caption
        ]
        return self.nodes, self.edges, *values

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, Switch) and self._identity == other._identity)

    @functools.cached_property
    def _hash(self) -> int:
        return hash(self._identity)

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._hardware,)

    def __deepcopy__(self, memo: object) -> "Switch":
        return self

    def __repr__(self) -> str:
        return f"<Switch {self.name!r}: {len(self.nodes)} nodes, {len(self.edges)} edges>"


def switch_of(hardware: Hardware) -> Switch:
    """The switch with this hardware, which has been checked."""
    switch = Switch.__new__(Switch)
    switch._show(hardware)
    return switch


def _unpickled(hardware: Hardware) -> Switch:
    for value in hardware.values.values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return switch_of(hardware)


def _shown(row: Parameter, value: Any) -> Any:
    """A parameter in the form of its public attribute."""
    if row.may_be_none and value.min() == math.inf:
        return None
    return value


def values_of(switch: Switch, name: str) -> Array:
    """A read-only array with a parameter's value for each node or edge, however it is shown."""
    values: Array = switch._hardware.values[name]
    return values


def features_of(switch: Switch) -> set[str]:
    """What the switch has beyond the paper's model: parameters by name, and ``"groups"``."""
    rows = (row for row in PARAMETERS.values() if row.is_feature)
    found = {row.name for row in rows if switch._hardware.is_set(row)}
    return found | {"groups"} if switch.edge_sizes.max() > 2 else found


def purifies(switch: Switch) -> bool:
    """Whether any node does."""
    return bool(switch.purify_rounds.any())
