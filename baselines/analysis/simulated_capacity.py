"""What ``priced`` can be shown to carry within a time budget: a lower end for capacity."""

import math
import time

from qswitch_gym import Switch, TooLargeError

from ..heuristics.priced import Priced
from ..lp.bound import capacity_bound
from ..measure.limit import TooFewEventsError, carried_factors, default_slots
from ..measure.simulation import Simulation
from ..measure.statistics import SHORTEST_RUN, estimate

_SEEDS = range(2**41, 2**41 + 4)
_TRIAL_SLOTS = 300
_EVENTS_AN_EDGE = 30  # with fewer, a bottleneck at one edge could pass unseen


def simulated_capacity(switch: Switch, seconds: float, patience: float) -> float:
    """The low end of its stability limit, or NaN.

    It aims at ``seconds``, and takes up to ``patience`` if it needs that for enough events.
    """
    bound = capacity_bound(switch).scale
    try:
        policy = Priced(switch)
        trial = Simulation(
            switch.scaled(min(bound, 1 / switch.request_rate.max())), policy, [0], -1
        )
        trial.world.queues[:] = 5 * (switch.request_rate > 0)
        trial.run(10)
        start = time.perf_counter()
        trial.run(_TRIAL_SLOTS)
        cost = len(_SEEDS) * (time.perf_counter() - start) / _TRIAL_SLOTS
        needed = max(
            SHORTEST_RUN,
            _EVENTS_AN_EDGE / (bound * switch.request_rate[switch.request_rate > 0].mean()) * 2,
        )
        if needed * cost > patience:
            return math.nan
        # A power of two, so that runs seldom differ with the machine's speed.
        slots = max(needed, min(default_slots(switch), 2 ** math.floor(math.log2(seconds / cost))))
        return estimate(carried_factors(switch, policy, int(slots), _SEEDS)).low
    except (TooFewEventsError, TooLargeError):
        return math.nan
