"""What follows from a switch's description: its structure, its supply and its shape."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..support.arrays import Floats, Ints
from .by_label import Check, Owners
from .description import Switch, purifies, values_of
from .parameters import EDGE, PARAMETERS, parameters_of
from .traffic import has_deadlines, has_traffic, largest_limit


def most_memories(switch: Switch) -> Ints:
    """The most entanglements that each node can hold."""
    return np.minimum(switch.buffer_size, switch.shared_memories or switch.buffer_size)


def most_attempts(switch: Switch) -> Ints:
    """Those of each node when it is empty; 0 where it follows the paper's rule."""
    given = values_of(switch, "attempts")
    return np.where(np.isfinite(given), np.minimum(given, most_memories(switch)), 0).astype(
        np.int64
    )


def gains_of(switch: Switch) -> Floats:
    """The most entanglements that each node can gain in a slot, on average."""
    gains: Floats = switch.entanglement_rate * np.maximum(most_attempts(switch), 1)
    return gains


def quickest_edge_gain(switch: Switch) -> float:
    """What the slowest node of the quickest edge gains in a slot, which sets the switch's pace."""
    return float(gains_of(switch)[switch.endpoints].min(axis=1).max())


def supply_of(switch: Switch) -> Floats:
    """The most entanglements that each node can give up in a slot, on average."""
    return np.minimum(gains_of(switch), switch.swap_rounds)


def per_round(switch: Switch) -> Switch:
    """The switch whose slot is one round of this one's, with an even share of every rate.

    It has the same limits on mean rates, so an LP needs to know nothing of rounds.
    """
    if switch.swap_rounds == 1:
        return switch
    rates = ("entanglement_rate", "decoherence", "request_rate")
    shares = {name: values_of(switch, name) / switch.swap_rounds for name in rates}
    return switch.replace(swap_rounds=1, **shares)


def cap_can_bind(switch: Switch, edge_count: int) -> bool:
    """Whether so many of its edges could make a matching of more than ``max_swaps``."""
    largest = min(edge_count, len(switch.nodes) // 2)
    return switch.max_swaps is not None and switch.max_swaps < largest


def has_tight_pool(switch: Switch) -> bool:
    """Whether the nodes could use more memories than they share."""
    return bool((switch.shared_memories or math.inf) < most_memories(switch).sum())


def has_paper_memories(switch: Switch) -> bool:
    """Whether no memory blocks, is shared or purifies."""
    return not (most_attempts(switch).any() or purifies(switch))


def per_edge(switch: Switch, field: str, values: Any, check: Check) -> Floats:
    """One checked value for each edge, from a number, a sequence or a mapping."""
    return Owners("edge", switch.edges).spread(field, values, check)


def relative_success(switch: Switch) -> Floats:
    """Each ``swap_success`` over the best, so that equal chances leave whole weights whole."""
    success = switch.swap_success
    return success / success.max() if success.any() else np.ones(len(success))


def has_costs(switch: Switch) -> bool:
    """Whether any ``holding_cost`` is set."""
    return bool((switch.holding_cost != 1).any())


def relative_costs(switch: Switch) -> Floats:
    """Each ``holding_cost`` over the greatest."""
    costs: Floats = switch.holding_cost / switch.holding_cost.max()
    return costs


def priorities(switch: Switch) -> Floats:
    """What a policy multiplies each queue by: the cost that an attempt saves, relatively."""
    return relative_success(switch) * relative_costs(switch)


def members(switch: Switch) -> list[list[int]]:
    """The positions of each edge's nodes."""
    rows = zip(switch.endpoints.tolist(), switch.edge_sizes.tolist(), strict=True)
    return [row[:size] for row, size in rows]


def edge_names(switch: Switch) -> list[str]:
    """As ``--set`` takes them."""
    return ["-".join(map(str, edge)) for edge in switch.edges]


def incidence(switch: Switch) -> tuple[Ints, Ints]:
    """An edge and a node for each member of each edge, by rising edge."""
    edges, places = np.nonzero(np.arange(switch.endpoints.shape[1]) < switch.edge_sizes[:, None])
    return edges, switch.endpoints[edges, places]


def only_edges(switch: Switch, kept: Iterable[int]) -> Switch:
    """The switch with all its nodes, and only the edges at these positions."""
    places = list(kept)
    values = {row.name: values_of(switch, row.name)[places] for row in parameters_of(EDGE)}
    return switch.replace(edges=[switch.edges[place] for place in places], **values)


def shape_of(switch: Switch) -> dict[str, Any]:
    """What the env's spaces, and a policy's tables, depend on."""
    shaping = (row.name for row in PARAMETERS.values() if row.shapes_spaces)
    return {
        "edges": switch.endpoints.tolist(),
        **{name: np.asarray(getattr(switch, name)).tolist() for name in shaping},
        "purifying": purifies(switch),
        "having fidelities or a cutoff": switch.has_ages,
        "having a deadline": has_deadlines(switch),
        "having deadlines, limits or bursts": has_traffic(switch),
        "the greatest queue_limit": largest_limit(switch),
    }


def shape_differences(first: Switch, second: Switch) -> str:
    """The parts of ``shape_of`` in which they differ, for a message; or empty."""
    theirs = shape_of(second)
    return ", ".join(key for key, value in shape_of(first).items() if theirs[key] != value)
