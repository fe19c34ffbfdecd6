"""Hardware units, and the per-slot values that they stand for."""

import math
from typing import Any

from ..support import checks
from ..support.errors import InputError, show

# Each key in hardware units, and the per-slot key that it stands for.
HARDWARE_KEYS = {
    "generation_rate_hz": "entanglement_rate",
    "coherence_time_seconds": "decoherence",
    "request_rate_hz": "request_rate",
    "cutoff_seconds": "cutoff",
    "depolarizing_time_seconds": "fidelity_decay",
}


def from_hardware(key: str, value: Any, slot_seconds: float | None) -> float:
    target = HARDWARE_KEYS[key]
    if slot_seconds is None:
        raise InputError(f"{key} needs slot_seconds, the length of a slot")
    if target == "cutoff":
        slots = math.inf if is_endless(value) else checks.number(key, value) / slot_seconds
        return math.floor(slots * (1 + 1e-9)) if slots < math.inf else slots
    if target in ("decoherence", "fidelity_decay"):
        return (
            0.0 if is_endless(value) else -math.expm1(-slot_seconds / checks.positive(key, value))
        )
    rate = checks.number(key, value) * slot_seconds
    if target == "entanglement_rate" and rate > 1:
        raise InputError(
            f"{key} is {show(value)}, more than one entanglement in a slot; "
            f"it can be at most {1 / slot_seconds:g} unless slot_seconds is shortened"
        )
    return rate


def is_endless(value: Any) -> bool:
    return value is None or (isinstance(value, float) and value == math.inf)
