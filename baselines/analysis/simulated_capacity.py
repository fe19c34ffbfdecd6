"""What ``priced`` can be shown to carry within a budget of work: a lower end for capacity."""

import math

from qswitch_gym import Switch, TooLargeError

from ..core.chain import state_count
from ..core.reduction import small_nodes
from ..heuristics.priced import Priced
from ..lp.bound import capacity_bound
from ..measure.coarsening import checks_of, coarse, error_weight
from ..measure.limit import TooFewEventsError, carried_factors, default_slots
from ..measure.slot_error import checked
from ..measure.statistics import SHORTEST_RUN, Estimate, estimate
from ..support.budget import budget, spend
from ..support.failures import OutOfWorkError

_SEEDS = range(2**41, 2**41 + 4)
_USUAL = 0.25  # of the budget, where that gives enough events
_EVENTS_AN_EDGE = 30  # with fewer, a bottleneck at one edge could pass unseen
_WIDEST = 0.15  # a margin past this share of the limit shows that the runs were too short


def simulated_capacity(switch: Switch, factor: int, work: float) -> float:
    """The low end of its stability limit with a slot ``factor`` times as long; or NaN."""
    longer = coarse(switch, factor)
    rates = longer.request_rate[longer.request_rate > 0]
    # Only the second half of a run is measured.
    needed = max(SHORTEST_RUN, 2 * _EVENTS_AN_EDGE / (capacity_bound(longer).scale * rates.mean()))
    try:
        with budget(work):
            usual = min(default_slots(longer), _USUAL * work / _cost_of_a_slot(longer))
            slots = int(max(needed, usual))
            limit = _limit(longer, slots)
            if factor > 1:
                other, switches = checks_of(switch, factor)
                checks = [_limit(s, max(slots * factor // other, SHORTEST_RUN)) for s in switches]
                limit = checked(limit, checks, error_weight(factor, other))
    except (TooFewEventsError, TooLargeError, OutOfWorkError):
        return math.nan
    rarest = limit.mean * rates.min() * len(_SEEDS) * slots / 2
    supported = rarest >= _EVENTS_AN_EDGE and limit.margin <= _WIDEST * limit.mean
    return limit.low if supported else math.nan


def _cost_of_a_slot(switch: Switch) -> float:
    """On all seeds, in nominal seconds. A matching that needs a solver reports its own work."""
    states = [state_count(node) for node in small_nodes(switch)]
    steps = 10 + 2 * int(switch.edge_sizes.sum()) + sum(states)
    if switch.shared_memories:
        steps += 200 + switch.shared_memories * len(switch.edges) + sum(n * n for n in states) // 4
    return 2e-8 * steps * len(_SEEDS)


def _limit(switch: Switch, slots: int) -> Estimate:
    spend(slots * _cost_of_a_slot(switch))
    return estimate(carried_factors(switch, Priced(switch), slots, _SEEDS))
