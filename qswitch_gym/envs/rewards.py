"""What a reward function sees, and the names of the built-in rewards."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from ..world.model import Model
from ..world.state import AT_START, BACKLOG, KEY, LOSS, THROUGHPUT, WEIGHTED, World


@dataclass(frozen=True)
class Slot:
    """One slot, as given to a user's reward function. Arrays run over nodes or edges.

    A vector env calls the function once for each copy. If the function has the attribute
    ``batched = True``, it is called once, and every array has a leading axis of copies.

    With ``swap_rounds`` it is called for each round, with that round's state and events.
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
    ends_slot: Any = True  # False in a round that is not the slot's last
    holding_cost: Any = 1.0  # of each edge
    lost: Ints | None = None  # only on a switch with deadlines, limits or bursts


Reward = str | Callable[[Slot], Any]


def _row(row: int, model: Model, world: World) -> Floats:
    rewards: Floats = world.rewards[row]
    return rewards


def _queues_before(model: Model, world: World) -> Floats:
    """As they were before the slot's service, each times its cost."""
    weighted: Floats = world.edge_events[AT_START] * model.edges["holding_cost"]
    return weighted


def has_ended_slot(world: World) -> Bools:
    """For each copy, whether its last step was the last round of a slot."""
    ended: Bools = world.swap_round.sum(axis=1) == 0
    return ended


def _over_norm(totals: Floats, queues: Floats) -> Floats:
    norms = np.sqrt(np.einsum("ce,ce->c", queues, queues))
    rewards: Floats = totals / (1 + norms)
    return rewards


def _drift(model: Model, world: World) -> Floats:
    """The fall in the queues' Euclidean norm that service brings. Long queues earn more."""
    return _over_norm(world.rewards[WEIGHTED], _queues_before(model, world))


def _net_drift(model: Model, world: World) -> Floats:
    """That fall, less the rise that arrivals bring on average."""
    queues = _queues_before(model, world)
    expected_rise = (model.edges["request_rate"] * queues).sum(axis=1)
    if world.swap_round.size:
        expected_rise *= has_ended_slot(world)
    return _over_norm(world.rewards[WEIGHTED] - expected_rise, queues)


# Each reads the world after a step, and returns a reward for each copy.
REWARDS: dict[str, Callable[[Model, World], Floats]] = {
    "backlog": partial(_row, BACKLOG),
    "throughput": partial(_row, THROUGHPUT),
    "weighted": partial(_row, WEIGHTED),
    "key": partial(_row, KEY),
    "drift": _drift,
    "net_drift": _net_drift,
    "loss": partial(_row, LOSS),
}
BY_THE_SLOTS_START = ("weighted", "drift", "net_drift")  # those that read the queues as they were
