"""The errors that bad input raises, and the wording that they share."""

import difflib
import reprlib
import sys
import warnings
from collections.abc import Iterable

import numpy as np

_PACKAGES = ("qswitch_gym", "baselines")
_LISTED = 16
_brief = reprlib.Repr()
_brief.maxstring = 80
_brief.maxother = 80
_brief.maxlevel = 2


class InputError(ValueError):
    """A value, a file or an action is not allowed. The message says what is."""


class TooLargeError(InputError):
    """The request is valid but past a size limit. Nothing large was allocated."""


class InputWarning(UserWarning):
    """Something was accepted, but may not be what was meant, or may not support a figure."""


def warn(message: str) -> None:
    """Warn from the first line of the caller's own code."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
        frame = frame.f_back
        level += 1
    warnings.warn(message, InputWarning, stacklevel=level)


def show(value: object) -> str:
    """A short form of a user's value, for a message."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind != "m":
        value = value.tolist()
    return _brief.repr(value)


def unknown(kind: str, value: object, allowed: Iterable[object]) -> InputError:
    """The error for a name outside ``allowed``, suggesting the nearest one."""
    names = {str(name).lower(): name for name in allowed}
    nearest = difflib.get_close_matches(str(value).lower(), names, n=1)
    hint = f" (did you mean {show(names[nearest[0]])}?)" if nearest else ""
    listed = ", ".join(map(str, list(names.values())[:_LISTED])) or "none"
    more = ", ..." if len(names) > _LISTED else ""
    return InputError(f"unknown {kind} {show(value)}{hint}; allowed: {listed}{more}")
