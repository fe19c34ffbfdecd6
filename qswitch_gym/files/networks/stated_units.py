"""The unit in the name of a column or attribute, such as ``Demand (kHz)``."""

import re
from typing import Any, NamedTuple

from ...support.errors import show, warn
from ...switch.names import numeric


class _Unit(NamedTuple):
    base: str  # how the keys in this dimension end; empty for a plain number
    factor: float


def _units(base: str, factors: dict[str, float]) -> dict[str, _Unit]:
    return {name: _Unit(base, factors[names]) for names in factors for name in names.split("|")}


_UNITS = {
    **_units("_hz", {"hz|/s|/sec|/second": 1, "khz|/ms": 1e3, "MHz|/us|/µs": 1e6, "ghz": 1e9}),
    **_units("_hz", {"mHz": 1e-3, "/min|/minute": 1 / 60, "/h|/hour": 1 / 3600, "/day": 1 / 86400}),
    **_units("_seconds", {"s|sec|seconds": 1, "ms|milliseconds": 1e-3, "min|minutes": 60}),
    **_units("_seconds", {"us|µs|μs|microseconds": 1e-6, "ns|nanoseconds": 1e-9}),
    **_units("_km", {"km": 1, "m|metres|meters": 1e-3, "mi|miles": 1.609344}),
    **_units("", {"%|percent|pct": 0.01, "/slot|slots": 1}),
}
_BRACKETED = re.compile(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]\s*$")
_PER = re.compile(r"(?:/|(?<![^\W_])per[\s_-]+)\s*(\w+)$", re.IGNORECASE)
_LOOKS_LIKE_A_UNIT = re.compile(r"/.*|.?hz", re.IGNORECASE)


def _written_unit(name: str) -> str:
    """What is in its last brackets, or else its last word."""
    bracketed = _BRACKETED.search(name)
    text = bracketed[1] if bracketed else name.strip()
    if per := _PER.search(text):
        return f"/{per[1]}"
    words = re.findall(r"%|[^\W_]+", text)
    return words[-1] if words and (bracketed or len(words) > 1) else ""


def unit_factor(name: str, key: str, file: str) -> float:
    """What the values under this name must be multiplied by, to be in the key's unit."""
    written = _written_unit(name)
    if key.endswith(f"_per_{written.lstrip('/')}") or key.endswith(f"_{written.lower()}"):
        return 1.0
    unit = _UNITS.get(written) or _UNITS.get(written.lower())
    base = next((base for base in ("_hz", "_seconds", "_km") if key.endswith(base)), "")
    if unit and unit.base == base:
        return unit.factor
    if unit or _LOOKS_LIKE_A_UNIT.fullmatch(written):
        warn(
            f"{file}: {show(name)} is read as {key}, and its unit {show(written)} is not "
            "converted. Check that the values are in that key's unit"
        )
    return 1.0


def converted(value: Any, factor: float) -> Any:
    """The value times the factor. What is no number is left for the range check to refuse."""
    number = numeric(value)
    return number * factor if factor != 1 and type(number) in (int, float) else value
