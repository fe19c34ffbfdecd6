"""How long a run is, where the user has not said: at first, and if that decides too little."""

import math

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.switch.description import values_of
from qswitch_gym.switch.traffic import bursts_per_slot

from .runs import Runs

# What one replication should hold.
_REQUESTS = 5_000
_ON_THE_RAREST_EDGE = 100
_BURSTS_ON_EACH_EDGE = 50

# The most slots of a replication, on a switch of up to _FEW_EDGES. On more, in proportion fewer.
_LONGEST_AT_FIRST = 5 * 10**6
_LONGEST_IF_QUICK = 3 * 10**7
_LONGEST_IF_SLOW = 2 * 10**6
_FEW_EDGES = 6

_STEP = 4  # the factor from one length to the next
_MOST_TO_SETTLE = 16  # times the first length
_MOST_FOR_A_GOAL = 256
_FILLINGS = 15  # a run is this many times as long as its queues take to fill, so they do so early


def slots_for(switch: Switch, requests: int, least: int, most: int) -> int:
    """A round number of slots in which about so many requests arrive."""
    return _rounded(requests / (switch.request_rate.sum() or math.inf), least, most)


def _rounded(slots: float, least: int, most: int) -> int:
    return max(min(math.ceil(min(slots, most) / least) * least, most), least)


def _for_its_size(switch: Switch, slots: int) -> int:
    return slots * _FEW_EDGES // max(_FEW_EDGES, len(switch.edges))


def most_slots(switch: Switch, is_quick: bool) -> int:
    """The longest run that we choose. A quick policy is one that needs no Python in its slots."""
    return _for_its_size(switch, _LONGEST_IF_QUICK if is_quick else _LONGEST_IF_SLOW)


def first_slots(switch: Switch, least: int, is_quick: bool = True) -> int:
    """Enough for many requests in all, for some on the rarest edge, and for many bursts."""
    most = min(_LONGEST_AT_FIRST, _LONGEST_IF_QUICK if is_quick else _LONGEST_IF_SLOW)
    rates = switch.request_rate
    bursts = bursts_per_slot(switch)
    for_each_edge = max(
        _ON_THE_RAREST_EDGE / rates.min(where=rates > 0, initial=math.inf),
        _BURSTS_ON_EACH_EDGE / bursts.min(where=bursts > 0, initial=math.inf),
    )
    return max(
        slots_for(switch, _REQUESTS, least, most),
        _rounded(for_each_edge, least, _for_its_size(switch, most)),
    )


def next_slots(runs: Runs, first: int, is_quick: bool, goal_is_open: bool = False) -> int | None:
    """The length to run again with; None if the runs are enough, or can be no longer.

    ``first`` is the length that the runs began with. All lengths are in the simulated slots.
    """
    slots = runs.slots // runs.factor
    most = most_slots(runs.switch, is_quick)
    is_open = bool((runs.is_unsettled | runs.has_few_bursts).any())
    if runs.stable is False or not (goal_is_open or (is_open and is_quick)):
        return None
    to_fill = _FILLINGS * _slots_to_fill(runs) / runs.factor
    if to_fill > _STEP * slots:
        return _rounded(to_fill, first, most) if to_fill <= most else None
    most = min(most, first * (_MOST_FOR_A_GOAL if goal_is_open else _MOST_TO_SETTLE))
    return min(_STEP * slots, most) if most >= 1.5 * slots else None


def _slots_to_fill(runs: Runs) -> float:
    """How long the bounded queues that grow steadily take to reach their limits or deadlines."""
    switch = runs.switch
    filling = runs.is_bounded & runs.course.outgrows & runs.course.is_filling
    by_deadline = values_of(switch, "deadline")[filling] * switch.request_rate[filling]
    room = np.minimum(values_of(switch, "queue_limit")[filling], by_deadline)
    growth = runs.course.gained.mean(axis=0)[filling] / runs.measured_slots
    return float((room / growth).max(initial=0))
