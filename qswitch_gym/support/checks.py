"""Checks on single values. Each returns the value in its plain Python type."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from .arrays import Array
from .errors import InputError, show, unknown

T = TypeVar("T")


def _real(value: Any) -> float:
    """The value as a float, or NaN, which fails every range check."""
    if type(value) is float:  # by far the most common, and a file has thousands
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        return math.nan
    if isinstance(value, np.float32 | np.float16) and not value.is_integer():
        return float(str(value))  # the decimal that it stands for, as 0.7 for 0.69999999
    try:
        return float(value)
    except OverflowError:
        return math.nan


def number(field: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    """A finite number from ``low`` to ``high``."""
    real = _real(value)
    if not (low <= real <= high and math.isfinite(real)):
        allowed = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise InputError(f"{field} is {show(value)}; it must be a number {allowed}")
    return real + 0.0  # turns -0.0 into 0.0


def positive(field: str, value: Any) -> float:
    """A finite number above 0."""
    if not 0 < _real(value) < math.inf:
        raise InputError(f"{field} is {show(value)}; it must be a number above 0")
    return _real(value)


def probability(field: str, value: Any) -> float:
    """A number from 0 to 1."""
    return number(field, value, 0.0, 1.0)


def integer(field: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    """A whole number from ``low`` to ``high``, which may be written as a float."""
    real = _real(value)
    if not (low <= real <= high and real.is_integer()):
        allowed = f"from {low:,} to {high:,}" if high < math.inf else f"of at least {low:,}"
        raise InputError(f"{field} is {show(value)}; it must be a whole number {allowed}")
    return int(value)


def flag(field: str, value: Any) -> bool:
    """Text is refused, since ``"false"`` would count as true."""
    if value is not None and not (isinstance(value, numbers.Real | np.bool_) and value in (0, 1)):
        raise InputError(f"{field} is {show(value)}; it must be True or False")
    return bool(value)


def choice(field: str, value: Any, table: Mapping[str, T]) -> T:
    """What ``table`` has for this name."""
    if not isinstance(value, str) or value not in table:
        raise unknown(field, value, table)
    return table[value]


def numeric_array(field: str, value: Any, shape: tuple[int, ...], allowed: str) -> Array:
    """The value as an array of numbers of exactly this shape, never broadcast."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{field} is {show(value)}; it must be {allowed}")
    if array.shape != shape:
        raise InputError(
            f"{field} is {show(value)}, of shape {array.shape}; "
            f"it must have shape {shape}: {allowed}"
        )
    return array


def entry(obs: Any, key: str, shape: tuple[int, ...], kind: str = "f") -> Array:
    """One array of an observation of counts. With the ``kind`` "i", its numbers must be whole."""
    try:
        given = obs[key]
    except (KeyError, TypeError, IndexError):
        raise InputError(f"obs is {show(obs)}; it must be a dict with the key {key!r}") from None
    array = numeric_array(key, given, shape, "numbers, as the env gives them")
    may_be_cut = kind == "i" and array.dtype.kind == "f"
    if may_be_cut and not (np.isfinite(array) & (array == array.round())).all():
        raise InputError(f"{key} is {show(given)}; it must hold whole numbers")
    return array
