"""Slots, or Hz and seconds where a scenario gives the length of its slot."""

import copy
from collections.abc import Iterable

_TIMES = (("s", 1.0), ("ms", 1e3), ("µs", 1e6))


class Units:
    """``rate`` and ``time`` convert from slots. The unit of time suits the shortest ``example``."""

    def __init__(self, slot_seconds: float | None, examples: Iterable[float] = ()) -> None:
        self.rate = 1.0
        self.rate_name = "per slot"
        self.time = 1.0
        self.time_name = "slots"
        self.hardware = slot_seconds is not None
        if slot_seconds:
            seconds = min((slots for slots in examples if slots > 0), default=1.0) * slot_seconds
            name, factor = next((unit for unit in _TIMES if seconds * unit[1] >= 1), _TIMES[-1])
            self.rate = 1 / slot_seconds
            self.rate_name = "Hz"
            self.time = factor * slot_seconds
            self.time_name = name

    def for_slot(self, slot_seconds: float | None) -> "Units":
        """The same units, for values that were counted in a slot of another length."""
        other = copy.copy(self)
        if self.hardware and slot_seconds:
            other.rate = 1 / slot_seconds
            other.time = self.time * self.rate * slot_seconds
        return other

    @property
    def key_name(self) -> str:
        return "bit/s" if self.hardware else "bits per slot"
