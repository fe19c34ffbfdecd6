"""The bins that waits are counted in: one for each up to 1,024 slots, and then 0.5% wide."""

import math

import numpy as np

from qswitch_gym.support.arrays import Array, Floats
from qswitch_gym.support.compiling import in_python, inlined

EXACT = 1024
_RATIO = 1.005
_MOST_BINS = 5120


@inlined
def bin_of(wait: int, bins: int) -> int:
    """The last of so many bins takes all longer waits."""
    if wait > EXACT:
        wait = EXACT + math.ceil(math.log(wait / EXACT) / math.log(_RATIO))
    return min(wait, bins - 1)


def longest_waits(bins: int) -> Floats:
    """The longest that each bin holds."""
    places = np.arange(bins)
    return np.where(places <= EXACT, places, EXACT * _RATIO ** (places - EXACT).astype(float))


def no_counts(copies: int, edges: int, slots: int, largest_batch: int) -> Array:
    """[copy, bin, edge], with room for any wait in a run of this length; no bins for no slots.

    Short waits lie together, so the memory for the long ones is mostly never touched.
    """
    bins = in_python(bin_of)(slots, _MOST_BINS) + 1 if slots else 0
    fits = slots * largest_batch <= np.iinfo(np.uint32).max
    return np.zeros((copies, bins, edges), np.uint32 if fits else np.uint64)
