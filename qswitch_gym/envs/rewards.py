"""What a reward function sees, and the names of the built-in rewards."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..support.arrays import Floats, Ints
from ..world.state import BACKLOG, KEY, THROUGHPUT, WEIGHTED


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


Reward = str | Callable[[Slot], Any]

# The rows of ``World.rewards``, which the transition fills in.
REWARD_ROWS = {"backlog": BACKLOG, "throughput": THROUGHPUT, "weighted": WEIGHTED, "key": KEY}
