"""``stability_limit``: the most demand that a policy carries.

Searching for the edge of stability with stable and unstable runs needs very long runs. Here the
factor on the request rates is steered instead: it falls as the backlog rises, so the queues
settle at a great length, and the demand that is served there is the limit. Edges count by
the square of their queue lengths, since only those that back up are at their limit.

Long queues are slow to gather at the true bottleneck, and short ones understate the limit. So
the run starts with short queues and doubles them in stages.
"""

import math
from typing import Any

import numpy as np

from qswitch_gym import InputError, Switch, checks, load_switch
from qswitch_gym.arrivals import highest_rate
from qswitch_gym.dynamics import SERVED, build_model
from qswitch_gym.files import SwitchLike

from ..loading import specs
from ..lp.bound import capacity_bound
from .evaluation import seed_range
from .simulation import Simulation
from .statistics import SHORTEST_RUN, Estimate, estimate
from .tally import QUEUED

_STAGES, _DOUBLINGS = 12, 6  # only the stages after the last doubling are measured
_ADJUSTMENTS = 160  # of the factor, in each stage
_FIRST_TIME_CONSTANT = 1.25  # in adjustments; below 1 the factor would overshoot
_HEADROOM = 1.5  # the factor at an empty switch, over the LP's bound


def stability_limit(
    policy: Any,
    switch: SwitchLike,
    *,
    slots: int | None = None,
    replications: int = 4,
    seed: int = 0,
) -> Estimate:
    """The largest factor on ``request_rate`` at which the policy is stable.

    By default a replication lasts long enough to serve about 200,000 requests.
    """
    switch = load_switch(switch)
    length = default_slots(switch) if slots is None else check_limit_slots(slots)
    player = specs.build(policy, switch)
    seeds = seed_range(seed, replications)
    return estimate([carried_factor(switch, player, length, each) for each in seeds])


def check_limit_slots(slots: int) -> int:
    return checks.integer("slots", slots, SHORTEST_RUN, 10**12)


def default_slots(switch: Switch) -> int:
    flow = _bound(switch) * switch.request_rate.sum()
    return int(np.clip(200_000 / (flow or 1.0), 50_000, 10**7))


def _bound(switch: Switch) -> float:
    bound = capacity_bound(switch).scale
    if bound == math.inf:
        raise InputError(f"{switch.name} has no demand, so no factor on it is too much")
    return bound


def carried_factor(switch: Switch, player: Any, slots: int, seed: int) -> float:
    rates = switch.request_rate
    highest = _HEADROOM * _bound(switch)
    if highest == 0:
        return 0.0
    allowed = highest_rate(switch.arrivals) / rates.max() * (1 - 1e-12)
    # Made at the greatest demand, so that its tables hold every batch size that can come.
    simulation = Simulation(switch.scaled(min(highest, allowed)), player, [seed], waits_from=-1)
    queues, totals = simulation.world.queues, simulation.tally.edges[:, 0]
    step = max(1, slots // (_STAGES * _ADJUSTMENTS))
    adjustments = slots // (_STAGES * step)
    full = highest * rates.sum() * step * _FIRST_TIME_CONSTANT  # the backlog that stops arrivals
    for stage in range(_STAGES):
        if 0 < stage <= _DOUBLINGS:
            queues *= 2
            full *= 2
            totals[:] = 0
        for _ in range(adjustments):
            factor = highest * (1 - queues.sum() / full)
            tail = build_model(switch, min(max(factor, 0.0), allowed)).batch_tail
            simulation.model.batch_tail[:] = 0.0
            simulation.model.batch_tail[:, : tail.shape[1]] = tail
            simulation.run(step)
    weights = totals[QUEUED] ** 2 + 1e-9
    served = totals[SERVED] / (step * adjustments * (_STAGES - _DOUBLINGS))
    return float(weights @ served / (weights @ rates))
