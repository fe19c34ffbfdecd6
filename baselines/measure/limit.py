"""``stability_limit``: the most demand that a policy carries.

Searching for the edge of stability with stable and unstable runs needs very long runs. Here the
factor on the request rates is steered instead: it falls as the backlog rises, so the queues
settle at a great length, and the demand that is served there is the limit. Edges count by
the square of their queue lengths, since only those that back up are at their limit.

Long queues are slow to gather at the true bottleneck, and short ones understate the limit. So
the run starts with short queues and doubles them in stages. An edge with little demand would be
slower still, so each of its requests moves its queue by several units.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Array, Floats
from qswitch_gym.support.errors import warn
from qswitch_gym.switch.arrivals import highest_rate

from ..core.compiled import CompiledPolicy
from ..core.policy import Driver
from ..loading import specs
from ..lp.bound import capacity_bound
from ..support.budget import spend
from ..support.failures import UnavailableError
from .capacity import quick_upper_bound
from .evaluation import seed_range
from .simulation import Simulation
from .statistics import SHORTEST_RUN, UNKNOWN, Estimate, estimate

_STAGES = 12
_DOUBLINGS = 6  # only the stages after the last doubling are measured
_ADJUSTMENTS = 160  # of the factor, in each stage
_FIRST_TIME_CONSTANT = 1.25  # in adjustments; below 1 the factor would overshoot
_HEADROOM = 1.5  # the factor at an empty switch, over the LP's bound
_REMEDY = "give the limit more slots, or let it choose them with --limit-slots auto"
_PROBES = 20  # a rarer demand is raised to this many measured requests, to see if it is served
_FEWEST_EVENTS = 100  # at the bottleneck, in one replication
_ENOUGH_EVENTS = 5_000
_LONGEST = {True: 3 * 10**7, False: 2 * 10**6}  # slots by default, for a compiled policy or another


class Carried(NamedTuple):
    factor: float
    events: float  # the independent requests that it rests on
    slots: int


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
    try:
        with specs.playing(policy, switch) as player:
            factors = carried_factors(switch, player, length, seeds)
        return within(estimate(factors), quick_upper_bound(switch))
    except TooFewEventsError as error:
        warn(f"no stability limit for {specs.label(policy)} on {switch.name}: {error}")
        return UNKNOWN


def within(limit: Estimate, bound: float) -> Estimate:
    """A limit whose whole interval lies above a proved bound is lowered to that bound."""
    if not (limit.mean if math.isnan(limit.low) else limit.low) > bound:
        return limit
    if limit.mean > 1.25 * bound:
        raise TooFewEventsError(f"the runs gave more than any policy carries; {_REMEDY}")
    return Estimate(
        bound, bound - (limit.mean - limit.low), limit.high - limit.mean + bound, limit.samples
    )


def check_limit_slots(slots: int) -> int:
    """The length of a replication for a stability limit, checked."""
    return checks.integer("slots", slots, SHORTEST_RUN, 10**12)


def default_slots(switch: Switch) -> int:
    """About as many as serve 200,000 requests at the LP's bound."""
    flow = _bound(switch) * switch.request_rate.sum()
    return int(np.clip(200_000 / (flow or 1.0), 50_000, 10**7))


def _bound(switch: Switch) -> float:
    bound = capacity_bound(switch).scale
    if bound == math.inf:
        raise InputError(f"{switch.name} has no demand, so no factor on it is too much")
    return bound


def carried_factors(
    switch: Switch, player: Any, slots: int | None, seeds: Sequence[int], blind: bool = False
) -> list[float]:
    """A replication for each seed. Without ``slots``, one with too few events is run for longer."""
    if _bound(switch) == 0:
        return [0.0] * len(seeds)
    steer = functools.partial(_steer, switch, player, blind=blind)
    groups = [seeds] if isinstance(player, Driver) else [[seed] for seed in seeds]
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
    longest = _LONGEST[isinstance(player, CompiledPolicy)] * 6 // max(6, len(switch.edges))
    while lengthen and found.events < _ENOUGH_EVENTS / 2 and found.slots < longest:
        longer = found.slots * min(_ENOUGH_EVENTS / max(found.events, 1), 20)
        (found,) = again(min(int(longer), longest))
    if found.events < _FEWEST_EVENTS:
        raise TooFewEventsError(
            f"{found.slots:,} slots hold about {found.events:.0f} requests at the bottleneck, and "
            f"{_FEWEST_EVENTS} are the fewest that support a figure; {_REMEDY}"
        )
    return float(found.factor)


def rough_limit(switch: Switch, player: Any, slots: int, seed: int) -> float:
    """One replication of this length, however few its events: for choosing loads, not to report."""
    return float(_steer(switch, player, slots, [seed])[0].factor)


def _steer(
    original: Switch, player: Any, slots: int, seeds: Sequence[int], blind: bool = False
) -> list[Carried]:
    """One steered run for each seed."""
    bound = _bound(original)
    step = max(1, slots // (_STAGES * _ADJUSTMENTS))
    adjustments = slots // (_STAGES * step)
    measured = step * adjustments * (_STAGES - _DOUBLINGS)
    rates = original.request_rate
    # The probes may add only a little to the load.
    least = min(_PROBES / (measured * bound), 0.003 * rates.mean())
    rates = np.where(rates > 0, np.maximum(rates, least), 0.0)
    switch = original.replace(request_rate=rates)
    if switch.swap_rounds > 1 and bound * rates.max() > highest_rate(switch.arrivals):
        # An edge may serve more than these arrivals can bring. The limit is the same under any.
        switch = switch.replace(arrivals={switch.swap_rounds: 1.0})
    highest = _HEADROOM * bound
    allowed = highest_rate(switch.arrivals) / rates.max() * (1 - 1e-12)
    full = highest * rates.sum() * step * _FIRST_TIME_CONSTANT  # the backlog that stops arrivals
    heaviest = max(1, full * 2**_DOUBLINGS / (100 * math.sqrt(len(rates))))
    slowness = rates.max() / (2 * np.maximum(rates, least))
    request_weight = np.clip(slowness, 1, heaviest).astype(np.int64)
    # Made at the greatest demand, so that its tables hold every batch size that can come.
    simulation = Simulation(
        switch.scaled(min(highest, allowed)), player, seeds, -1, request_weight, blind
    )
    queues = simulation.world.queues
    tally = simulation.tally.edges
    waiting = []  # in requests, at the end of each stage
    for stage in range(_STAGES):
        if 0 < stage <= _DOUBLINGS:
            queues *= 2
            full *= 2
            tally[:] = 0
        for _ in range(adjustments):
            factors = highest * (1 - queues.sum(axis=1) / full)
            simulation.set_demand(switch, np.minimum(np.maximum(factors, 0.0), allowed))
            simulation.run(step)
        spend(0.0)  # lets a clock cut in
        waiting.append(queues / request_weight)
    spans = np.ptp(waiting[_DOUBLINGS:], axis=0) * (request_weight > 1)
    return [
        Carried(*_served(original, rates, totals, span, measured, bound), slots)
        for totals, span in zip(tally, spans, strict=True)
    ]


def _served(
    original: Switch, rates: Floats, totals: Array, spans: Floats, measured: int, bound: float
) -> tuple[float, float]:
    """The factor that one copy served, and its events. ``spans`` is how far slow queues ranged."""
    weights = totals["queued"] ** 2 + 1e-9
    factor = float(weights @ totals["served"] / (weights @ rates * measured))
    # An edge that is starved shows it by the requests that were due, not by those served.
    due = np.maximum(totals["served"], original.request_rate * measured * min(1.0, bound))
    events = float((weights @ due) ** 2 / (weights**2 @ due))
    if weights @ (rates - original.request_rate) > 0.05 * (weights @ rates):
        events = min(events, _PROBES)

    # A slow edge may be at its limit before its queue is long enough to count above. Its queue
    # then strays like a random walk, or grows.
    noise = np.sqrt(totals["arrived"] + 9)
    straying = spans > 0.8 * noise
    growing = straying & (totals["arrived"] - totals["served"] > 2 * noise)
    shares = totals["served"][growing] / (rates[growing] * measured)
    return shares.min(initial=factor), due[straying].min(initial=events)
