"""``stability_limit``: the most demand that a policy carries.

Searching for the edge of stability with stable and unstable runs needs very long runs. So the
demand is steered instead: see ``steering``.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Ints
from qswitch_gym.support.errors import warn
from qswitch_gym.switch.derived import relative_costs
from qswitch_gym.switch.traffic import (
    has_deadlines,
    has_traffic,
    patient_remark,
    with_patient_users,
)

from ..core.compiled import CompiledPolicy
from ..core.features import require_support
from ..core.policy import Driver, PolicyError
from ..loading import specs
from ..lp.bound import capacity_bound
from ..simulation.guarded import unguarded
from ..support.failures import UnavailableError
from .capacity import quick_upper_bound
from .evaluation import seed_range
from .lengths import most_slots
from .statistics import SHORTEST_RUN, UNKNOWN, Estimate, clipped, estimate
from .steering import Carried, Steering

WITHOUT_WAITS = "a limit is measured with patient users, where the observation has no wait"
_REMEDY = "give the limit more slots, or let it choose them with --limit-slots auto"
_USUAL_REQUESTS = 200_000  # in a replication, by default,
_USUAL_SLOTS = 50_000, 10**7  # within these lengths
_FEWEST_EVENTS = 100  # at the bottleneck, in one replication
_ENOUGH_EVENTS = 5_000
_MOST_LENGTHENING = 20  # in one go
_FAR_ABOVE = 1.25  # a limit so far past a proved bound is no noise
_MILD_COSTS = 4  # a ratio of costs that leaves every queue long enough, whatever the policy
_GREATEST_STRETCH = 1e8  # past this, a queue's length could overflow


class TooFewEventsError(UnavailableError):
    """The run cannot support a figure."""


def stability_limit(
    policy: Any,
    switch: SwitchLike,
    *,
    slots: int | None = None,
    replications: int = 4,
    seed: int = 0,
) -> Estimate:
    """The largest factor on ``request_rate`` at which the policy is stable.

    Args:
        policy: Whatever ``evaluate`` takes.
        switch: A ``Switch``, a scenario's name or a file's path.
        slots: The length of a replication. By default it serves about 200,000 requests, and is
            lengthened if few of them are at the bottleneck.
        replications: Independent runs, on the seeds from ``seed`` up.
        seed: That of the first replication.

    Returns:
        The limit with its interval. It is NaN, with a warning, if it rests on too few events.

    Raises:
        InputError: If the switch has no demand.
        PolicyError: If the policy raises or returns no legal schedule.
    """
    switch = load_switch(switch)
    length = None if slots is None else check_limit_slots(slots)
    seeds = seed_range(seed, replications)
    require_support("the stability limit", switch)
    if remark := patient_remark(switch):
        warn(f"{switch.name} can lose requests, so this is the stability limit {remark}")
    patient = with_patient_users(switch)
    try:
        with specs.playing(policy, patient) as player:
            factors = carried_factors(patient, player, length, seeds)
        return within(estimate(factors), quick_upper_bound(patient))
    except TooFewEventsError as error:
        warn(f"no stability limit for {specs.label(policy)} on {switch.name}: {error}")
        return UNKNOWN
    except (InputError, PolicyError) as error:
        if has_deadlines(switch):
            error.args = (f"{WITHOUT_WAITS}: {error}",)
        raise


def within(limit: Estimate, bound: float) -> Estimate:
    """Whatever lies above a proved bound is noise, so a limit is lowered to that bound."""
    surely = limit.mean if math.isnan(limit.low) else limit.low
    if surely > bound and limit.mean > _FAR_ABOVE * bound:
        raise TooFewEventsError(f"the runs gave more than any policy carries; {_REMEDY}")
    if not max(limit.mean, limit.high) > bound:
        return clipped(limit)
    excess = limit.mean - bound if surely > bound else 0.0
    high = limit.high if math.isnan(limit.high) else bound
    return clipped(Estimate(min(limit.mean, bound), limit.low - excess, high, limit.samples))


def check_limit_slots(slots: int) -> int:
    """The length of a replication for a stability limit, checked."""
    return checks.integer("slots", slots, SHORTEST_RUN, 10**12)


def default_slots(switch: Switch) -> int:
    """About as many as serve 200,000 requests at the LP's bound."""
    flow = _bound(switch) * switch.request_rate.sum()
    return int(np.clip(_USUAL_REQUESTS / (flow or 1.0), *_USUAL_SLOTS))


def _bound(switch: Switch) -> float:
    bound = capacity_bound(switch).scale
    if bound == math.inf:
        raise InputError(f"{switch.name} has no demand, so no factor on it is too much")
    return bound


def carried_factors(
    switch: Switch, player: Any, slots: int | None, seeds: Sequence[int]
) -> list[float]:
    """A replication for each seed. Without ``slots``, one with too few events is run for longer."""
    require_support("the stability limit", switch)
    assert not has_traffic(switch), "it sets the queues' lengths, which a line could not follow"
    if _bound(switch) == 0:
        return [0.0] * len(seeds)
    steer = functools.partial(_steer, switch, player)
    groups = [seeds] if isinstance(unguarded(player), Driver) else [[seed] for seed in seeds]
    return [
        _supported(switch, player, found, functools.partial(steer, seeds=[seed]), slots is None)
        for group in groups
        for seed, found in zip(group, steer(slots or default_slots(switch), group), strict=True)
    ]


def _supported(
    switch: Switch,
    player: Any,
    found: Carried,
    again: Callable[[int], list[Carried]],
    lengthen: bool,
) -> float:
    longest = most_slots(switch, isinstance(unguarded(player), CompiledPolicy))
    while lengthen and found.events < _ENOUGH_EVENTS / 2 and found.slots < longest:
        longer = found.slots * min(_ENOUGH_EVENTS / max(found.events, 1), _MOST_LENGTHENING)
        (found,) = again(min(int(longer), longest))
    if found.events < _FEWEST_EVENTS:
        raise TooFewEventsError(
            f"{found.slots:,} slots hold about {found.events:.0f} requests at the bottleneck, and "
            f"{_FEWEST_EVENTS} are the fewest that support a figure; {_REMEDY}"
        )
    return float(found.factor)


def _steer(switch: Switch, player: Any, slots: int, seeds: Sequence[int]) -> list[Carried]:
    """One steered run for each seed. Queues that are too short can only understate a limit."""
    bound = _bound(switch)
    runs = [
        Steering(switch, bound, slots, stretch).run(player, seeds)
        for stretch in _stretches(switch, unguarded(player))
    ]
    return [max(own, key=lambda run: run.factor) for own in zip(*runs, strict=True)]


def _stretches(switch: Switch, player: Any) -> list[Ints]:
    """How much longer than the costliest edge's queue the policy may want each of the others."""
    ratios = 1 / relative_costs(switch)
    if isinstance(player, CompiledPolicy):
        stretches = [(1 / relative_costs(player.switch)) ** player.cost_power]
    else:
        stretches = [ratios**power for power in ((0, 1) if ratios.max() > _MILD_COSTS else (0,))]
    if stretches[-1].max() > _GREATEST_STRETCH:
        raise TooFewEventsError(
            f"its holding costs differ {ratios.max():.3g}-fold, which no run can even out; a limit "
            "does not depend on them, so measure it without"
        )
    return [each.round().astype(np.int64) for each in stretches]
