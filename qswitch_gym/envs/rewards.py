"""What a reward function sees, and the names of the built-in rewards."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from ..world.model import Model
from ..world.state import (
    AT_START,
    BACKLOG,
    KEY,
    LOSS,
    OBJECTIVE,
    SERVED,
    THROUGHPUT,
    WEIGHTED,
    World,
)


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
    can_lose: Any = False  # whether the switch has a deadline or a limit, and so is judged by loss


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


def is_judged_by_loss(model: Model) -> Bools:
    """For each row of the model, whether its switch can lose requests."""
    return model.edges["is_judged_by_loss"][:, 0] > 0


def _net_drift(model: Model, world: World) -> Floats:
    """The fall in the queues' Euclidean norm, with arrivals at their mean.

    Where requests can be lost, it is the served ones less the mean arrivals. In the long run that
    is minus the lost ones.
    """
    arrivals = model.edges["request_rate"]
    if world.swap_round.size:
        arrivals = arrivals * has_ended_slot(world)[:, None]
    queues = _queues_before(model, world)
    drifts = _over_norm(world.rewards[WEIGHTED] - (arrivals * queues).sum(axis=1), queues)
    by_loss = is_judged_by_loss(model)
    if not by_loss.any():
        return drifts
    gains = (world.edge_events[SERVED] - arrivals) * model.edges["holding_cost"]
    return np.where(by_loss, gains.sum(axis=1), drifts)


# Each reads the world after a step, and returns a reward for each copy.
REWARDS: dict[str, Callable[[Model, World], Floats]] = {
    "objective": partial(_row, OBJECTIVE),
    "backlog": partial(_row, BACKLOG),
    "throughput": partial(_row, THROUGHPUT),
    "weighted": partial(_row, WEIGHTED),
    "key": partial(_row, KEY),
    "net_drift": _net_drift,
    "loss": partial(_row, LOSS),
}
BY_THE_SLOTS_START = ("weighted", "net_drift")  # those that read the queues as they were
