"""What a reward function sees, and the names of the built-in rewards."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..support.arrays import Floats, Ints
from ..world.model import Model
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


def _row(row: int, model: Model, world: World) -> Floats:
    rewards: Floats = world.rewards[row]
    return rewards


def _queues_before(world: World) -> Floats:
    """As they were before the last slot's service."""
    queues = world.queues + world.edge_events[SERVED] - world.edge_events[ARRIVED]
    return np.asarray(queues, float)


def _over_norm(totals: Floats, queues: Floats) -> Floats:
    norms = np.sqrt(np.einsum("ce,ce->c", queues, queues))
    rewards: Floats = totals / (1 + norms)
    return rewards


def _drift(model: Model, world: World) -> Floats:
    """The fall in the queues' Euclidean norm that service brings. Long queues earn more."""
    return _over_norm(world.rewards[WEIGHTED], _queues_before(world))


def _net_drift(model: Model, world: World) -> Floats:
    """That fall, less the rise that arrivals bring on average."""
    queues = _queues_before(world)
    expected_rise = (model.edges["request_rate"] * queues).sum(axis=1)
    return _over_norm(world.rewards[WEIGHTED] - expected_rise, queues)


# Each reads the world after a slot, and returns a reward for each copy.
REWARDS: dict[str, Callable[[Model, World], Floats]] = {
    "backlog": partial(_row, BACKLOG),
    "throughput": partial(_row, THROUGHPUT),
    "weighted": partial(_row, WEIGHTED),
    "key": partial(_row, KEY),
    "drift": _drift,
    "net_drift": _net_drift,
}
