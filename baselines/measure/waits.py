"""How long each edge's requests waited, as counts that replications can pool."""

import base64
import io
import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym.support.arrays import Array, Floats

from ..simulation.wait_bins import EXACT, longest_waits


class Waits(NamedTuple):
    """The requests that came after the warm-up, as [bin, edge]. The lost ones are in neither."""

    served: Array
    waiting: Array  # at the run's end, by what they would have waited if served next
    factor: int = 1  # they were counted in a slot this many times as long


def packed(served: Array, waiting: Array) -> str:
    """As text for a result folder, which is also far smaller."""
    used = np.flatnonzero(served.any(axis=1) | waiting.any(axis=1))
    bins = used[-1] + 1 if len(used) else 1
    stored = io.BytesIO()
    np.save(stored, np.array([served[:bins], waiting[:bins]]))
    return base64.b64encode(zlib.compress(stored.getbuffer(), 1)).decode()


def unpacked(text: str, factor: int) -> Waits:
    """The counts in the text of ``packed``."""
    try:
        served, waiting = np.load(io.BytesIO(zlib.decompress(base64.b64decode(text))))
    except zlib.error as error:
        raise ValueError(f"a run's waits cannot be read: {error}") from None
    return Waits(served, waiting, factor)


def pooled(counts: Iterable[Array]) -> Floats:
    """The sum of counts with any numbers of bins."""
    total = np.zeros((0, 0))
    for each in counts:
        longer, shorter = (each.astype(float), total) if len(each) > len(total) else (total, each)
        longer[: len(shorter), : shorter.shape[1]] += shorter
        total = longer
    return total


def in_true_slots(waits: Any, factor: int) -> Any:
    """Every request waits at least one slot, so the added length of that one comes off."""
    return (waits - 1) * factor + 1


def quantiles(counts: Array, level: float, factor: int = 1) -> Floats:
    """For each column, the wait that this share of its requests had at most; NaN if it has none."""
    below = counts.cumsum(axis=0)
    bins = ((below >= level * below[-1]) & (below > 0)).argmax(axis=0)
    waits = in_true_slots(longest_waits(len(counts))[bins].round(), factor)
    return np.where(below[-1] > 0, waits, np.nan)


def within(counts: Array, slots: float, factor: int = 1) -> Floats:
    """For each column, how many waited at most so many true slots.

    A bin that spans several slots is taken to be evenly filled.
    """
    ends = longest_waits(len(counts))
    if factor > 1:
        ends = in_true_slots(ends + 0.5, factor).clip(min=0)
    elif slots <= EXACT:
        slots = np.floor(slots)
    place = float(np.interp(slots, ends, np.arange(len(counts))))
    shares = (place + 1 - np.arange(len(counts))).clip(0, 1)
    counted: Floats = shares @ counts
    return counted
