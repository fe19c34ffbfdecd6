"""A link's rate of entanglement from the length of its fibre."""

from functools import partial
from typing import Any, NamedTuple

from ..support import checks
from ..support.errors import InputError

_LIGHT_KM_PER_SECOND = 200_000

FIBRE_CHECKS: dict[str, Any] = {
    "length_km": checks.number,
    "attempt_rate_hz": checks.number,
    "efficiency": checks.probability,
    "loss_db_per_km": checks.number,
}


class Fibre(NamedTuple):
    """None is a value that was not given. Without a length, the node has a rate instead."""

    length_km: float | None = None
    attempt_rate_hz: float | None = None
    efficiency: float | None = None
    loss_db_per_km: float | None = None

    def rate(self, slot_seconds: float | None) -> float:
        """The probability of an entanglement in a slot."""
        assert self.length_km is not None
        if slot_seconds is None:
            raise InputError("length_km needs slot_seconds, the length of a slot")
        round_trip = 2 * self.length_km / _LIGHT_KM_PER_SECOND
        tries = slot_seconds / max(round_trip, slot_seconds)
        if self.attempt_rate_hz is not None:
            tries = self.attempt_rate_hz * slot_seconds
        loss = 0.2 if self.loss_db_per_km is None else self.loss_db_per_km
        efficiency = 1.0 if self.efficiency is None else self.efficiency
        rate: float = tries * efficiency * 10 ** (-loss * self.length_km / 10)
        if rate > 1 + 1e-12:
            raise InputError(
                f"attempt_rate_hz is {self.attempt_rate_hz:g}, which gives more than one "
                "entanglement in a slot; shorten slot_seconds"
            )
        return min(rate, 1.0)


def _optional(check: Any, field: str, value: Any) -> Any:
    return None if value is None else check(field, value)


OPTIONAL_CHECKS = {key: partial(_optional, check) for key, check in FIBRE_CHECKS.items()}
