"""What a policy can be shown to carry within a budget of work: a lower end for capacity."""

import math
from typing import Any

from qswitch_gym import Switch, TooLargeError

from ..core.policies import make_policy
from ..heuristics.rehearsal import seconds_a_slot
from ..lp.bound import capacity_bound
from ..measure.evaluation import evaluate
from ..measure.limit import TooFewEventsError, carried_factors, default_slots
from ..measure.longer_slot.coarsening import checks_of, coarse, error_weight
from ..measure.longer_slot.slot_error import checked
from ..measure.statistics import SHORTEST_RUN, Estimate, estimate
from ..support.budget import budget, spend
from ..support.failures import OutOfWorkError

SIMULATED_POLICIES = ("priced", "greedy")  # the best first
_SEEDS = range(2**41, 2**41 + 4)
_USUAL = 0.25  # of the budget, where that gives enough events
_EVENTS_AN_EDGE = 30  # with fewer, a bottleneck at one edge could pass unseen
_WIDEST = 0.15  # a margin past this share of the limit shows that the runs were too short


def simulated_capacity(switch: Switch, factor: int, work: float, policy: str = "priced") -> float:
    """The low end of a policy's stability limit with a slot ``factor`` times as long; or NaN."""
    longer = coarse(switch, factor)
    rates = longer.request_rate[longer.request_rate > 0]
    try:
        with budget(work):
            # Only the second half of a run is measured.
            events_a_slot = capacity_bound(longer).scale * rates.mean()
            needed = max(SHORTEST_RUN, 2 * _EVENTS_AN_EDGE / events_a_slot)
            usual = min(default_slots(longer), _USUAL * work / _cost_of_a_slot(longer))
            slots = int(max(needed, usual))
            limit = _limit(longer, policy, slots)
            if factor > 1:
                other, switches = checks_of(switch, factor)
                shorter = max(slots * factor // other, SHORTEST_RUN)
                checks = [_limit(each, policy, shorter) for each in switches]
                limit = checked(limit, checks, error_weight(factor, other))
        rarest = limit.mean * rates.min() * len(_SEEDS) * slots / 2
        supported = rarest >= _EVENTS_AN_EDGE and limit.margin <= _WIDEST * limit.mean
        if not supported or (limit.low > 1 and _fails_at_its_own_demand(longer, policy, slots)):
            return math.nan
    except (TooFewEventsError, TooLargeError, OutOfWorkError):
        return math.nan
    return limit.low


def _fails_at_its_own_demand(switch: Switch, policy: str, slots: int) -> bool:
    """A limit is found with long queues, which can hide what goes wrong with idle nodes."""
    spend(slots * _cost_of_a_slot(switch) / 2)
    run = evaluate(_made(policy, switch), switch, slots=slots, replications=2, seed=_SEEDS[0])
    return run.stable is False


def _made(policy: str, switch: Switch) -> Any:
    """A rehearsal shortens queues, but carries no more."""
    return make_policy(policy, switch, **({"rehearse": False} if policy == "priced" else {}))


def _cost_of_a_slot(switch: Switch) -> float:
    """On all seeds, in nominal seconds."""
    return seconds_a_slot(switch) * len(_SEEDS)


def _limit(switch: Switch, policy: str, slots: int) -> Estimate:
    spend(slots * _cost_of_a_slot(switch))
    return estimate(carried_factors(switch, _made(policy, switch), slots, _SEEDS))
