"""The distribution of the number of requests that reach an edge in one slot."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..support import checks, limits
from ..support.arrays import Floats, Ints
from ..support.errors import InputError, show, unknown

Batches = tuple[tuple[int, float], ...]  # (size, probability), by rising size
Arrivals = str | Batches
_KINDS = ("bernoulli", "poisson")


def check_arrivals(arrivals: Any) -> Arrivals:
    """A kind's name, or batch sizes from a mapping or from the probabilities of 0, 1, 2, ..."""
    if isinstance(arrivals, str) or not isinstance(arrivals, Iterable):
        if arrivals not in _KINDS:
            raise unknown("arrivals", arrivals, ["bernoulli", "poisson", "{size: probability}"])
        return str(arrivals)
    pairs = list(arrivals.items() if hasattr(arrivals, "items") else enumerate(arrivals))
    if any(isinstance(chance, str) and chance in _KINDS for _, chance in pairs):
        raise InputError(
            f"arrivals is {show(arrivals)}, but all edges have one kind; write 'bernoulli', "
            "'poisson' or {size: probability}"
        )
    batches = sorted(
        (
            checks.integer("a batch size in arrivals", size, 0, limits.BATCH_SIZE),
            checks.probability(f"the probability of batch size {size} in arrivals", chance),
        )
        for size, chance in pairs
    )
    if len(dict(batches)) < len(batches):
        raise InputError(f"arrivals is {show(arrivals)}; give each batch size once")
    total = math.fsum(chance for _, chance in batches)
    if abs(total - 1) > 1e-6:
        raise InputError(f"the probabilities in arrivals sum to {total:g}; they must sum to 1")
    kept = tuple((size, chance) for size, chance in batches if chance > 0)
    if kept[-1][0] == 0:
        raise InputError(f"arrivals is {show(arrivals)}; it needs a batch size above 0")
    limits.check_limit("batch sizes in arrivals", len(kept), limits.BATCH_KINDS)
    return kept


def _batch_shares(arrivals: Arrivals) -> tuple[Ints, Floats]:
    """The sizes above 0, and each one's share of the batches that are not empty."""
    batches = ((1, 1.0),) if isinstance(arrivals, str) else arrivals
    sizes = np.array([size for size, _ in batches if size], np.int64)
    chances = np.array([chance for size, chance in batches if size])
    return sizes, chances / chances.sum()


def highest_rate(arrivals: Arrivals) -> float:
    """The largest mean that this kind of arrivals can have."""
    if arrivals == "poisson":
        return limits.POISSON_RATE
    sizes, shares = _batch_shares(arrivals)
    return float(sizes @ shares)


def distribution(arrivals: Arrivals, rates: Floats) -> tuple[Ints, Floats]:
    """The positive counts that can arrive, and each edge's probability of each count."""
    if arrivals != "poisson":
        sizes, shares = _batch_shares(arrivals)
        return sizes, np.outer(rates / (sizes @ shares), shares)
    sizes = np.arange(1, 64, dtype=np.int64)
    chances = np.exp(-rates)[:, None] * np.cumprod(rates[:, None] / sizes, axis=1)
    # Counts rarer than this are below the resolution of a uniform draw.
    kept = 1 + np.flatnonzero(chances.max(axis=0) > 1e-18).max(initial=0)
    return sizes[:kept], chances[:, :kept]
