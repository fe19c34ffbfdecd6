"""A goal for waits: the share of each edge's requests that should be served within some time."""

import re
from typing import Any

from qswitch_gym import InputError, Switch
from qswitch_gym.support import checks
from qswitch_gym.support.errors import show
from qswitch_gym.switch.titles import SECONDS
from qswitch_gym.switch.units import in_seconds, is_duration

from .statistics import Estimate

# Of the interval behind a verdict. A run that goes on is judged up to five times, and a goal that
# is missed must pass in well under 5% of the runs in all.
VERDICT_CONFIDENCE = 0.99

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


def goal_text(goal: Any) -> str:
    """For the title of a column."""
    text = goal.strip() if isinstance(goal, str) else f"{goal:g}"
    return f"{text} slots" if text[-1].isdigit() else text


def checked_share(share: Any, within: Any) -> float | None:
    """The share of a goal, if it has one."""
    if share is None:
        return None
    if within is None:
        raise InputError("share needs within: the time in which that share should be served")
    if not 0 < checks.number("share", share) < 1:
        raise InputError(
            f"share is {show(share)}; it must lie between 0 and 1, as 0.99 does. No run can show "
            "that every request is on time"
        )
    return float(share)


def meets(on_time: Estimate, share: float) -> bool | None:
    """Whether an edge meets the goal; None if its interval cannot tell."""
    if on_time.low >= share:
        return True
    return False if on_time.high < share else None


def all_meet(verdicts: list[bool | None]) -> bool | None:
    """The verdict on a switch, from those on its edges."""
    if False in verdicts:
        return False
    return None if None in verdicts else True
