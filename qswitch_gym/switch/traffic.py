"""The users' side of a switch: requests that can be lost, and requests that come in bursts."""

import math

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from .arrivals import distribution, highest_rate
from .description import Switch, values_of
from .parameters import traffic_defaults


def has_traffic(switch: Switch) -> bool:
    """Whether any edge has a deadline, a limit on its queue, or bursts."""
    return switch._has_traffic


def has_deadlines(switch: Switch) -> bool:
    """Whether observations show how long each edge's oldest request has waited."""
    return switch.deadline is not None


def bounded_edges(switch: Switch) -> Bools:
    """Those that can lose a request, and whose queue therefore never grows without end."""
    bounded: Bools = np.isfinite(values_of(switch, "deadline"))
    bounded |= np.isfinite(values_of(switch, "queue_limit"))
    return bounded


def can_lose(switch: Switch) -> bool:
    """Whether any edge can lose a request."""
    return has_deadlines(switch) or switch.queue_limit is not None


def largest_limit(switch: Switch) -> int:
    """The greatest ``queue_limit``; 0 if no edge has one."""
    limits = values_of(switch, "queue_limit")
    return int(limits.max(where=np.isfinite(limits), initial=0))


def with_patient_users(switch: Switch) -> Switch:
    """The same hardware and mean demand, with users who wait for ever and ask at a steady rate."""
    return switch.replace(**traffic_defaults()) if has_traffic(switch) else switch


def patient_remark(switch: Switch) -> str:
    """For a capacity, a bound or a stability limit; empty if the users are patient anyway."""
    return "of the same switch with patient users" if can_lose(switch) else ""


def peak_rates(switch: Switch) -> Floats:
    """The mean requests in a slot while each edge is on."""
    return np.minimum(switch.request_rate * switch.burstiness, highest_rate(switch.arrivals))


def greatest_scale(switch: Switch) -> float:
    """The greatest factor on the request rates that its kind of arrivals allows."""
    peak = float(peak_rates(switch).max())
    return highest_rate(switch.arrivals) / peak * (1 - 1e-12) if peak else math.inf


def burst_chances(switch: Switch) -> tuple[Floats, Floats]:
    """Each edge's chances that a burst ends after a slot, and that one starts; 0 without bursts."""
    is_bursty = switch.burstiness > 1
    ending = np.where(is_bursty, 1 / values_of(switch, "burst_length"), 0.0)
    starting = np.minimum(ending / np.where(is_bursty, switch.burstiness - 1, 1.0), 1.0)
    return ending, starting


def peak_arrivals(switch: Switch, factor: float = 1.0) -> tuple[Ints, Floats]:
    """The positive counts that can arrive while an edge is on, and its chance of each."""
    return distribution(switch.arrivals, peak_rates(switch) * factor)


def arrival_variances(switch: Switch) -> Floats:
    """Of each edge's arrivals over a long time, for each slot. Bursts make slots alike."""
    sizes, chances = peak_arrivals(switch)
    of_one_slot = chances @ sizes**2 / switch.burstiness - switch.request_rate**2
    forgetting = np.add(*burst_chances(switch))  # how much of a burst's state a slot forgets
    memory = np.divide(1 - forgetting, forgetting, out=np.zeros(len(chances)), where=forgetting > 0)
    of_bursts = 2 * switch.request_rate**2 * (switch.burstiness - 1) * memory
    variances: Floats = np.maximum(of_one_slot + of_bursts, 0)
    return variances


def bursts_per_slot(switch: Switch) -> Floats:
    """How many bursts start on each edge in a slot, on average; 0 without bursts or demand."""
    rates: Floats = burst_chances(switch)[0] / switch.burstiness * (switch.request_rate > 0)
    return rates
