"""From a uniform draw to a number of requests, of losses or of new entanglements."""

import math
from typing import Any

import numpy as np
from numpy import uint64

from ..support.arrays import Floats, Ints
from ..support.compiling import inlined, kernel
from .streams import uniform

_TINY = 1e-290  # a probability below this is worked with as its logarithm,
_LOG_OF_USABLE = -600.0  # until it has risen to this


@inlined
def requests_at(sizes: Ints, tails: Floats, row: Any, edge: int, draw: float) -> int:
    """The number of requests that a draw stands for."""
    kind = uint64(draw < tails[row, edge, 0])  # mostly the last comparison, and without a branch
    while draw < tails[row, edge, kind]:
        kind += uint64(1)
    count: int = sizes[kind]
    return count


@kernel
def binomial_quantile(trials: int, chance: float, draw: float) -> int:
    """The number of successes that a draw stands for."""
    if draw < 1.0 - trials * chance:  # there is none with at least this probability
        return 0
    if chance == 1.0:
        return trials
    odds = chance / (1.0 - chance)
    mass = (1.0 - chance) ** float(trials)
    count = 0
    if mass < _TINY:
        log_mass = trials * math.log1p(-chance)
        while log_mass < _LOG_OF_USABLE:
            log_mass += math.log(odds * (trials - count) / (count + 1))
            count += 1
        mass = math.exp(log_mass)
    while draw >= mass and count < trials:
        draw -= mass
        mass *= odds * (trials - count) / (count + 1)
        count += 1
    return count


@inlined
def further_successes(attempts: int, chance: float, key: np.uint64) -> int:
    """How many of a node's attempts succeed, its first aside. ``key`` is their own stream's."""
    successes = 0
    for attempt in range(1, attempts):
        successes += uniform(key, attempt) < chance
    return successes
