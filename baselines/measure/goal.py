"""A goal for waits: within how long a request should be served."""

import re
from typing import Any

from qswitch_gym import InputError, Switch
from qswitch_gym.support import checks
from qswitch_gym.support.errors import show

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
_WRITTEN = re.compile(r"\s*(\d*\.?\d+(?:e[+-]?\d+)?)\s*([^\d\s]*)\s*")
_ROUNDING = 1e-9  # so that 0.3 s is three slots of 0.1 s


def slots_within(goal: Any, switch: Switch) -> float:
    """From a number of slots, or from text such as ``"50"`` or ``"50ms"``."""
    slots = _written_slots(goal, switch) if isinstance(goal, str) else checks.number("within", goal)
    if slots < 1:
        raise InputError(f"within is {show(goal)}, but every request waits at least one slot")
    return slots


def _written_slots(goal: str, switch: Switch) -> float:
    written = _WRITTEN.fullmatch(goal)
    if not written or written[2] not in ("", "slots", *_SECONDS):
        raise InputError(f"within is {show(goal)}; write a time such as 50ms, or a number of slots")
    if written[2] not in _SECONDS:
        return float(written[1])
    if not switch.slot_seconds:
        raise InputError(
            f"within is {show(goal)}, but {switch.name} has no slot_seconds; give a number of slots"
        )
    return float(written[1]) * _SECONDS[written[2]] / switch.slot_seconds * (1 + _ROUNDING)


def goal_text(goal: Any) -> str:
    """For the title of a column."""
    text = goal.strip() if isinstance(goal, str) else f"{goal:g}"
    return f"{text} slots" if text[-1].isdigit() else text
