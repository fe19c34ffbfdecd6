"""How many replications a trace gives, and how long they are."""

from collections.abc import Sequence
from typing import Any

from qswitch_gym import InputError
from qswitch_gym.support import checks, limits
from qswitch_gym.world.trace import FittedTrace

_REPLICATIONS = 8


def replications_for(trace: Any, replications: int | None) -> int:
    """By default, one for each trace of a list."""
    if replications is not None:
        return checks.integer("replications", replications, 1)
    return len(trace) if isinstance(trace, list | tuple) and trace else _REPLICATIONS


def traced_slots(traces: Sequence[FittedTrace], slots: int | None) -> int:
    """The traces' own length, or the first ``slots`` of it."""
    lengths = {trace.slots for trace in traces if trace.slots}
    if slots is not None:
        return checks.integer("slots", slots, 1, min(lengths, default=limits.TRACE_SLOTS))
    if len(lengths) != 1:
        cause = f"the traces have {min(lengths):,} to {max(lengths):,} slots" if lengths else ""
        raise InputError(f"{cause or 'the trace has no length of its own'}; give slots")
    return lengths.pop()
