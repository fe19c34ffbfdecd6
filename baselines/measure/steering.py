"""One run in which the demand is steered until the queues settle at a great length.

The factor on the request rates falls as the backlog rises, and the demand that is served there is
the limit. Edges count by the square of their queue lengths, since only those that back up are at
their limit.

Long queues are slow to gather at the true bottleneck, and short ones understate the limit. So the
run starts with short queues and doubles them in stages. An edge with little demand would be slower
still, so each of its requests moves its queue by several units. So does each request of an edge
that the policy serves only at a far longer queue, as it may one with a low holding cost.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array, Floats, Ints
from qswitch_gym.switch.arrivals import highest_rate
from qswitch_gym.switch.traffic import greatest_scale

from ..simulation.run import Simulation
from ..support.budget import spend

_STAGES = 12
_DOUBLINGS = 6  # only the stages after the last doubling are measured
_ADJUSTMENTS = 160  # of the factor, in each stage
_FIRST_TIME_CONSTANT = 1.25  # in adjustments; below 1 the factor would overshoot
_HEADROOM = 1.5  # the factor at an empty switch, over the LP's bound
_FEWEST_WAITING = 100  # requests in a long queue, however many units each of them counts

_PROBES = 20  # a rarer demand is raised to this many measured requests, to see if it is served,
_PROBE_SHARE = 0.003  # but to no more than this share of the mean demand
_MOSTLY_PROBES = 0.05  # past this share of the bottleneck's demand, the limit is that of the probes

_NOISE_FLOOR = 9  # requests added to a count before its root is taken, so that 0 has noise too
_STRAYING = 0.8  # in deviations: how far a queue at its limit ranges at least
_GROWING = 2  # in deviations: how far the arrivals of a growing queue outrun its service


class Carried(NamedTuple):
    factor: float
    events: float  # the independent requests that it rests on
    slots: int


class Steering:
    """``bound`` is the LP's. ``stretch`` is how much longer each edge's queue must be."""

    def __init__(self, switch: Switch, bound: float, slots: int, stretch: Ints) -> None:
        self._asked = switch.request_rate
        self._bound = bound
        self._slots = slots
        self._stretch = stretch
        self._step = max(1, slots // (_STAGES * _ADJUSTMENTS))  # slots between two adjustments
        self._adjustments = slots // (_STAGES * self._step)
        self._measured_slots = self._step * self._adjustments * (_STAGES - _DOUBLINGS)

        probe = min(_PROBES / (self._measured_slots * bound), _PROBE_SHARE * self._asked.mean())
        self._rates = np.where(self._asked > 0, np.maximum(self._asked, probe), 0.0)
        self._switch = _with_room_for(switch.replace(request_rate=self._rates), bound)
        self._highest = _HEADROOM * bound
        # The backlog that stops all arrivals, in the first stage.
        self._first_full = self._highest * self._rates.sum() * self._step * _FIRST_TIME_CONSTANT

        last_full = self._first_full * 2**_DOUBLINGS
        heaviest = max(1, last_full / (_FEWEST_WAITING * math.sqrt(len(self._rates))))
        slowness = self._rates.max() / (2 * np.maximum(self._rates, probe))
        self._slow_weight = np.clip(slowness, 1, heaviest).astype(np.int64)

    def run(self, player: Any, seeds: Sequence[int]) -> list[Carried]:
        """What each seed's copy carried."""
        allowed = greatest_scale(self._switch)
        request_weight = self._slow_weight * self._stretch
        # Made at the greatest demand, so that its tables hold every batch size that can come.
        busiest = self._switch.scaled(min(self._highest, allowed))
        simulation = Simulation(busiest, player, seeds, request_weight=request_weight)
        queues = simulation.world.queues
        totals = simulation.tally.edges

        full = self._first_full
        waiting = []  # in requests, at the end of each stage
        for stage in range(_STAGES):
            if 0 < stage <= _DOUBLINGS:
                queues *= 2
                full *= 2
                totals[:] = 0
            for _ in range(self._adjustments):
                factors = self._highest * (1 - (queues / self._stretch).sum(axis=1) / full)
                simulation.set_demand(self._switch, np.minimum(np.maximum(factors, 0.0), allowed))
                simulation.run(self._step)
            spend(0.0)  # lets a clock cut in
            waiting.append(queues / request_weight)

        spans = np.ptp(waiting[_DOUBLINGS:], axis=0) * (self._slow_weight > 1)
        return [self._carried(own, span) for own, span in zip(totals, spans, strict=True)]

    def _carried(self, totals: Array, spans: Floats) -> Carried:
        """From one copy's totals. ``spans`` is how far its slow queues ranged."""
        weights = (totals["queued"] / self._stretch) ** 2 + 1e-9  # never all 0
        factor = float(weights @ totals["served"] / (weights @ self._rates * self._measured_slots))
        # An edge that is starved shows it by the requests that were due, not by those served.
        due = self._asked * self._measured_slots * min(1.0, self._bound)
        due = np.maximum(totals["served"], due)
        events = float((weights @ due) ** 2 / (weights**2 @ due))
        if weights @ (self._rates - self._asked) > _MOSTLY_PROBES * (weights @ self._rates):
            events = min(events, _PROBES)

        # A slow edge may be at its limit before its queue is long enough to count above. Its queue
        # then strays like a random walk, or grows.
        deviations = np.sqrt(totals["arrived"] + _NOISE_FLOOR)
        straying = spans > _STRAYING * deviations
        growing = straying & (totals["arrived"] - totals["served"] > _GROWING * deviations)
        shares = totals["served"][growing] / (self._rates[growing] * self._measured_slots)
        return Carried(shares.min(initial=factor), due[straying].min(initial=events), self._slots)


def _with_room_for(switch: Switch, factor: float) -> Switch:
    """With rounds, an edge may serve more than its arrivals can bring. Any give the same limit."""
    if switch.swap_rounds > 1 and factor * switch.request_rate.max() > highest_rate(
        switch.arrivals
    ):
        return switch.replace(arrivals={switch.swap_rounds: 1.0})
    return switch
