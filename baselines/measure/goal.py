"""A goal for waits: the share of each edge's requests that should be served within some time."""

from typing import Any

from qswitch_gym import InputError
from qswitch_gym.support import checks
from qswitch_gym.support.errors import show

from .statistics import Estimate

# Of the interval behind a verdict. A run that goes on is judged up to five times, and a goal that
# is missed must pass in well under 5% of the runs in all.
VERDICT_CONFIDENCE = 0.99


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
