"""A link's rate of entanglement from the length of its fibre."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..support import checks
from ..support.errors import InputError, show

_LIGHT_KM_PER_SECOND = 200_000
_USUAL_LOSS_DB_PER_KM = 0.2
_ROUNDING = 1e-12

FIBRE_CHECKS: dict[str, Any] = {
    "length_km": checks.number,
    "attempt_rate_hz": checks.number,
    "efficiency": checks.probability,
    "loss_db_per_km": checks.number,
    "max_attempt_rate_hz": checks.positive,
}


class Fibre(NamedTuple):
    """A node's fibre as it was given. None is a value that was left out.

    Without a length, the node has a rate instead.
    """

    length_km: float | None = None
    attempt_rate_hz: float | None = None
    efficiency: float | None = None
    loss_db_per_km: float | None = None
    max_attempt_rate_hz: float | None = None

    @property
    def round_trip_seconds(self) -> float:
        return 2 * (self.length_km or 0.0) / _LIGHT_KM_PER_SECOND

    def rate(self, slot_seconds: float | None) -> float:
        """The probability of an entanglement in a slot."""
        assert self.length_km is not None
        if slot_seconds is None:
            raise InputError("length_km needs slot_seconds, the length of a slot")
        if self.needs_a_top_rate(slot_seconds):
            raise InputError(
                f"length_km is {self.length_km:g}, so light makes its round trip in less than a "
                "slot, and the source sets the pace; give its attempts in a second as "
                f"max_attempt_rate_hz, which is {1 / slot_seconds:g} for one in each slot"
            )
        rate = self._successes(slot_seconds)
        if rate > 1 + _ROUNDING:
            key = "max_attempt_rate_hz" if self.attempt_rate_hz is None else "attempt_rate_hz"
            raise InputError(
                f"{key} is {getattr(self, key):g}, which gives more than one "
                "entanglement in a slot; shorten slot_seconds"
            )
        return min(rate, 1.0)

    def needs_a_top_rate(self, slot_seconds: float) -> bool:
        """Whether nothing but the length of the slot would limit its attempts."""
        by_default = self.attempt_rate_hz is None and self.max_attempt_rate_hz is None
        return by_default and self.round_trip_seconds < slot_seconds * (1 - _ROUNDING)

    def _successes(self, slot_seconds: float) -> float:
        if self.attempt_rate_hz is None:
            shortest = 1 / self.max_attempt_rate_hz if self.max_attempt_rate_hz else 0.0
            attempts = slot_seconds / max(self.round_trip_seconds, shortest)
        else:
            attempts = min(self.attempt_rate_hz, self.max_attempt_rate_hz or self.attempt_rate_hz)
            attempts *= slot_seconds
        loss = _USUAL_LOSS_DB_PER_KM if self.loss_db_per_km is None else self.loss_db_per_km
        efficiency = 1.0 if self.efficiency is None else self.efficiency
        arriving_share: float = 10 ** (-loss * (self.length_km or 0.0) / 10)
        return attempts * efficiency * arriving_share

    def with_its_pace(self) -> "Fibre":
        """The same fibre, with the attempts that light allows written out, for any other slot."""
        if self.length_km and self.attempt_rate_hz is None and self.max_attempt_rate_hz is None:
            return self._replace(max_attempt_rate_hz=1 / self.round_trip_seconds)
        return self

    def gives(self, rate: float, slot_seconds: float | None) -> bool:
        """Whether a node's rate is still that of this fibre."""
        if self.length_km is None or slot_seconds is None or self.needs_a_top_rate(slot_seconds):
            return False
        return min(self._successes(slot_seconds), 1.0) == rate


def changed_fibres(
    nodes: Sequence[Any],
    fibres: Sequence[Fibre],
    settings: Mapping[str, Sequence[Any]],
    rates: Sequence[Any],
    slot_seconds: float | None,
) -> tuple[tuple[Fibre, ...], dict[Any, Any]]:
    """Each node's fibre after a change, and the new rates of the nodes that it touches.

    ``settings`` and ``rates`` have an entry for each node, which is None where nothing is given.
    """
    new_fibres = []
    new_rates = {}
    for place, (node, fibre) in enumerate(zip(nodes, fibres, strict=True)):
        own = {key: values[place] for key, values in settings.items() if values[place] is not None}
        fibre = fibre._replace(**own)
        if rates[place] is not None:
            if "length_km" in own:
                raise InputError(f"node {show(node)} has both a length_km and a rate; keep one")
            fibre = fibre._replace(length_km=None)
            new_rates[node] = rates[place]
        elif own and fibre.length_km is not None:
            new_rates[node] = fibre.rate(slot_seconds)
        new_fibres.append(fibre)
    for key, values in settings.items():
        named = [
            fibre for fibre, value in zip(new_fibres, values, strict=True) if value is not None
        ]
        if named and all(fibre.length_km is None for fibre in named):
            raise InputError(f"{key} describes a fibre, so it needs length_km in place of a rate")
    return tuple(new_fibres), new_rates
