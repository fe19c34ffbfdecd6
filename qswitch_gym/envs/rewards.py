"""What a reward function sees, and the names of the built-in rewards."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..support.arrays import Floats, Ints
from ..world.state import ARRIVED, BACKLOG, KEY, SERVED, THROUGHPUT, WEIGHTED, World


@dataclass(frozen=True)
class Slot:
    """One slot, as given to a user's reward function. Arrays run over nodes or edges.

    A vector env calls the function once for each copy. If the function has the attribute
    ``batched = True``, it is called once, and every array has a leading axis of copies.
    """

    entanglement: Ints  # before service
    requests: Ints
    next_entanglement: Ints  # at the slot's end
    next_requests: Ints
    served: Ints
    arrivals: Ints
    generated: Ints
    used: Ints
    decohered: Ints
    overflowed: Ints
    expired: Ints | None = None  # these two only on a switch with fidelities or a cut-off
    fidelity: Floats | None = None
    purified: Ints | None = None  # only on a switch that purifies
    trimmed: Ints | None = None  # only with shared memories


Reward = str | Callable[[Slot], Any]


def _row(row: int, world: World) -> Floats:
    rewards: Floats = world.rewards[row]
    return rewards


def _drift(world: World) -> Floats:
    """The part of the fall in the queues' Euclidean norm that the action controls."""
    before = (world.queues + world.edge_events[SERVED] - world.edge_events[ARRIVED]).astype(float)
    rewards: Floats = world.rewards[WEIGHTED] / (1 + np.sqrt(np.einsum("ce,ce->c", before, before)))
    return rewards


# Each reads the world after a slot.
REWARDS: dict[str, Callable[[World], Floats]] = {
    "backlog": partial(_row, BACKLOG),
    "throughput": partial(_row, THROUGHPUT),
    "weighted": partial(_row, WEIGHTED),
    "key": partial(_row, KEY),
    "drift": _drift,
}
