"""From a value in Hz or seconds to its value per slot, and from that to a longer slot's."""

import datetime
import math
from typing import Any

import numpy as np

from ..support import checks
from ..support.arrays import Floats
from ..support.errors import InputError, show

_ROUNDING = 1e-9  # so that 0.3 s is three slots of 0.1 s


def is_endless(value: Any) -> bool:
    """Whether a time or a limit is given as none at all."""
    return value is None or (isinstance(value, float | np.floating) and value == math.inf)


def is_duration(value: Any) -> bool:
    """Whether it is a time that knows its own unit, as those of NumPy and pandas do."""
    return (
        isinstance(value, datetime.timedelta) or getattr(value, "dtype", np.dtype(int)).kind == "m"
    )


def in_seconds(time: Any) -> Any:
    """A duration as a number of seconds. Anything else stays as it is."""
    return float(time / np.timedelta64(1, "s")) if is_duration(time) else time


def mean_count(key: str, hz: Any, slot_seconds: float) -> float:
    """How many events a slot has on average."""
    return checks.number(key, hz) * slot_seconds


def chance_of_one(key: str, hz: Any, slot_seconds: float) -> float:
    """The same, for entanglements, of which an attempt gives at most one."""
    chance = mean_count(key, hz, slot_seconds)
    if chance > 1:
        raise InputError(
            f"{key} is {show(hz)}, more than one entanglement in a slot; "
            f"it can be at most {1 / slot_seconds:g} unless slot_seconds is shortened"
        )
    return chance


def share_lost(key: str, mean_life: Any, slot_seconds: float) -> float:
    """What an exponential decay takes in a slot."""
    if is_endless(mean_life):
        return 0.0
    return -math.expm1(-slot_seconds / checks.positive(key, mean_life))


def whole_slots(key: str, seconds: Any, slot_seconds: float) -> float:
    """A time in slots, rounded down."""
    slots = math.inf if is_endless(seconds) else checks.number(key, seconds) / slot_seconds
    precision = np.finfo(seconds).eps if isinstance(seconds, np.floating) else 0
    return (
        math.floor(slots * (1 + max(_ROUNDING, 2 * float(precision))))
        if slots < math.inf
        else slots
    )


def at_least_one_slot(key: str, seconds: Any, slot_seconds: float) -> float:
    """``whole_slots``, for a time in which something must be possible."""
    _require_a_slot(key, seconds, slot_seconds)
    return whole_slots(key, seconds, slot_seconds)


def mean_slots(key: str, seconds: Any, slot_seconds: float) -> float:
    """A mean time in slots, which need not be whole."""
    _require_a_slot(key, seconds, slot_seconds)
    return math.inf if is_endless(seconds) else max(checks.number(key, seconds) / slot_seconds, 1.0)


def _require_a_slot(key: str, seconds: Any, slot_seconds: float) -> None:
    if whole_slots(key, seconds, slot_seconds) < 1:
        raise InputError(
            f"{key} is {show(seconds)}, which is under one slot of {slot_seconds:g} s; "
            "raise it, or shorten slot_seconds"
        )


def multiplied(value: Any, factor: float) -> Any:
    """A rate or a limit for each slot, in a slot ``factor`` times as long."""
    return None if value is None else value * factor


def compounded(share: Floats, factor: float) -> Floats:
    """A loss in each slot, in a slot ``factor`` times as long."""
    with np.errstate(divide="ignore"):  # a certain loss stays certain
        total: Floats = -np.expm1(factor * np.log1p(-share))
    return total


def divided(slots: Floats, factor: float) -> Floats:
    """A time in slots, in slots ``factor`` times as long."""
    fewer: Floats = np.floor(slots / factor * (1 + _ROUNDING))
    return fewer


def shortened(slots: Floats, factor: float) -> Floats:
    """The same for a mean time, which is not rounded."""
    return slots / factor
