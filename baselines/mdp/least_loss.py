"""The least loss of any policy: an MDP on buffers and bounded queues together.

Every request is served or lost in the end, so the least loss comes with the most served.
"""

import math
from dataclasses import dataclass

import numpy as np

from qswitch_gym import Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Flags
from qswitch_gym.switch.traffic import bounded_edges

from ..core.features import require_support
from ..support.failures import UnavailableError
from .buffers import ages_of, node_matrices, thresholds_of
from .engine.allotments import new_allotments
from .engine.convergence import converge
from .engine.tables import Ages, new_sweep
from .least_backlog import MAX_STATES
from .queue_axes import (
    BoundedQueue,
    bounded_queue,
    outcomes_of,
    require_blind_allotment,
    useful_matchings,
)
from .sizing import MAX_MEMORY, buffer_levels, require_fit


@dataclass(frozen=True)
class MinimumLoss:
    loss: float  # the share of the requests, each counted by its holding_cost
    lower: float
    upper: float


def minimum_loss(
    switch: SwitchLike,
    *,
    tolerance: float = 1e-7,
    max_states: int = MAX_STATES,
    max_memory: int = MAX_MEMORY,
) -> MinimumLoss:
    """The least ``Evaluation.loss`` of any policy, where every edge has a deadline or a limit.

    The solver sees every request's wait and whether a burst is on, which no policy does.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.
        tolerance: The most that the lower and the upper bound may differ.
        max_states: The most states of buffers and queues together.
        max_memory: The most bytes.

    Raises:
        TooLargeError: Past those limits. A deadline of d slots gives its queue 2ᵈ states.
        InputError: If an edge has neither a deadline nor a limit, or there are no requests.
    """
    switch = load_switch(switch)
    require_support("the least loss", switch)
    tolerance = checks.number("tolerance", tolerance, 1e-12, 1)
    _require_bounded_queues(switch)
    require_blind_allotment(switch)
    queues = [bounded_queue(switch, edge) for edge in range(len(switch.edges))]
    levels = [len(queue.after) for queue in queues]
    task = f"the least loss of {switch.name}"
    require_fit(task, switch, 6, max_states, max_memory, "compare with priced", levels)

    table = useful_matchings(switch)
    matrices = node_matrices(switch) + [queue.matrix for queue in queues]
    sweep = new_sweep(
        matrices,
        options=[outcomes_of(switch, matching) for matching in table],
        ages=_ages_with_queues(switch, table, queues),
        allotments=new_allotments(switch, math.prod(map(len, matrices))),
        swap_rounds=switch.swap_rounds,
    )
    demand = switch.request_rate @ switch.holding_cost
    sweep.rewards[:] = table @ (switch.holding_cost * switch.swap_success) / demand
    least_served, most_served, _ = converge(sweep, tolerance, 10**7)
    lower, upper = np.clip([1 - most_served, 1 - least_served], 0, 1).tolist()
    return MinimumLoss((lower + upper) / 2, lower, upper)


def _require_bounded_queues(switch: Switch) -> None:
    if not switch.request_rate.any():
        raise UnavailableError(f"{switch.name} has no requests, so no share of them is lost")
    for edge in np.flatnonzero(~bounded_edges(switch) & (switch.request_rate > 0)):
        raise UnavailableError(
            f"the least loss needs a deadline or a queue_limit on every edge, and "
            f"{switch.edges[edge]} of {switch.name} has neither"
        )


def _ages_with_queues(switch: Switch, table: Flags, queues: list[BoundedQueue]) -> Ages:
    """A queue in bursts has two empty states. So being empty bars options, like a threshold."""
    ages = ages_of(switch, thresholds_of(switch, table))
    first_bit = max(ages.barred.max(initial=0).item(), *ages.thresholds).bit_length()
    bits = 1 << first_bit + np.arange(len(queues))
    barred = ages.barred if len(ages.barred) else np.zeros(math.prod(buffer_levels(switch)), int)
    for bit, queue in zip(bits, queues, strict=True):
        barred = np.add.outer(barred, bit * queue.is_empty).ravel()
    return Ages(
        after=[*ages.after, *(queue.after for queue in queues)],
        barred=barred,
        thresholds=(ages.thresholds | table @ bits).tolist(),
        periodic=True,  # waits can go round in a cycle
    )
