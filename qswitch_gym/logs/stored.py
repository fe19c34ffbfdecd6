"""A trace as a result folder keeps it: NumPy's archive of its entries."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from ..support import checks, limits
from ..support.errors import InputError
from ..world.trace import OWN_RATE, Entries, FittedTrace

SUFFIX = ".npz"
VERSION = 1
_TABLES = ("requests", "rates")


def write_stored(trace: FittedTrace, path: Path) -> None:
    """The trace must have a length."""
    arrays = {
        f"{name}_{part}": values
        for name in _TABLES
        if (entries := getattr(trace, name))
        for part, values in entries._asdict().items()
    }
    with path.open("wb") as file:
        np.savez_compressed(file, version=VERSION, slots=trace.slots or 0, **arrays)


def read_stored(path: Path) -> FittedTrace:
    """Kernels check no bounds, so every entry is checked here."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.check_limit("bytes in the unpacked trace", size, limits.LOG_BYTES)
        with np.load(path) as stored:
            if checks.integer("version", stored["version"], 1) > VERSION:
                raise InputError(f"this qswitch-gym reads version {VERSION}, so upgrade it")
            slots = checks.integer("slots", stored["slots"], 1, limits.TRACE_SLOTS)
            tables = {
                name: Entries._make(stored[f"{name}_{part}"] for part in Entries._fields)
                for name in _TABLES
                if name == "rates" or f"{name}_slots" in stored
            }
        return FittedTrace(
            slots=slots,
            requests=_checked(tables["requests"], slots, True) if "requests" in tables else None,
            rates=_checked(tables["rates"], slots, False),
        )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, LookupError, ValueError, TypeError, EOFError) as error:
        raise InputError(f"this is no stored trace, or it is damaged ({error})") from None


def _checked(given: Entries, length: int, are_counts: bool) -> Entries:
    columns, slots = (np.asarray(each).astype(np.int64, casting="safe") for each in given[:2])
    amounts = given.amounts.astype(float)
    width = checks.integer("width", given.width, 1, limits.EDGES)
    is_fine = (amounts == OWN_RATE) | ((amounts >= 0) & (amounts <= 1))
    if are_counts:
        is_fine = (amounts >= 1) & (amounts <= limits.TRACE_BATCH) & (amounts == amounts.round())
    is_fine &= (columns >= 0) & (columns < width) & (slots >= 0) & (slots < length)
    is_in_order = np.diff(columns * length + slots) > 0
    if not (
        columns.shape == slots.shape == (amounts.size,) and is_fine.all() and is_in_order.all()
    ):
        raise ValueError("an entry is out of range or out of order")
    return Entries(columns, slots, amounts, width)
