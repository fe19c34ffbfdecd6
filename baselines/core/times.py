"""A length of time as a user gives it, in slots."""

import re
from typing import Any

from qswitch_gym import InputError, Switch
from qswitch_gym.support import checks
from qswitch_gym.support.errors import show
from qswitch_gym.switch.titles import SECONDS
from qswitch_gym.switch.units import in_seconds, is_duration

_WRITTEN = re.compile(r"\s*(\d*\.?\d+(?:e[+-]?\d+)?)\s*([^\d\s]*)\s*")
_ROUNDING = 1e-9  # so that 0.3 s is three slots of 0.1 s


def slots_within(goal: Any, switch: Switch, least: int = 1) -> float:
    """From a number of slots, or from text such as ``"50"`` or ``"50ms"``."""
    goal = as_plain(goal)
    slots = _written_slots(goal, switch) if isinstance(goal, str) else goal
    if slots < least:
        raise InputError(f"within is {show(goal)}, but every request waits at least one slot")
    return slots


def as_plain(goal: Any) -> str | float:
    """A duration as text, and a number as a float. A result folder can store both."""
    if is_duration(goal):
        return f"{in_seconds(goal):.12g}s"
    return goal if isinstance(goal, str) else checks.number("within", goal)


def _written_slots(goal: str, switch: Switch) -> float:
    written = _WRITTEN.fullmatch(goal)
    if not written or written[2] not in ("", "slots", *SECONDS):
        raise InputError(f"within is {show(goal)}; write a time such as 50ms, or a number of slots")
    if written[2] not in SECONDS:
        return float(written[1])
    if not switch.slot_seconds:
        raise InputError(
            f"within is {show(goal)}, but {switch.name} has no slot_seconds; give a number of slots"
        )
    return float(written[1]) * SECONDS[written[2]] / switch.slot_seconds * (1 + _ROUNDING)
