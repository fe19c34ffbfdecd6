"""Intervals over independent replications, and the verdict on stability."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from qswitch_gym.support.arrays import Bools, Floats

SHORTEST_RUN = 1_000  # no verdict is given on fewer slots
FEWEST_REQUESTS = 100  # in all replications together, to support a mean
WARM_UP = 0.1  # the share of a run that is discarded

# From an empty start, a backlog that grows like t^p is _LINEAR^p times as large in the late half
# of the measured slots as in the early half. Overload gives p = 1, a load on the limit p = 1/2.
_LINEAR = (3 + WARM_UP) / (1 + 3 * WARM_UP)
_GROWING = _LINEAR**0.7
_SETTLED = _LINEAR**0.3


@dataclass(frozen=True)
class Estimate:
    """A mean with its 95% Student interval. One replication gives no interval: NaN."""

    mean: float
    low: float
    high: float
    samples: tuple[float, ...] = field(default=(), repr=False)  # one for each replication

    @property
    def margin(self) -> float:
        """The distance from the mean to the farther end of the interval."""
        return max(self.high - self.mean, self.mean - self.low)

    def __float__(self) -> float:
        return self.mean

    def __format__(self, form: str) -> str:
        """``f"{value:.2f}"`` gives both the mean and the margin in that form."""
        if not form:
            return str(self)
        if form[-1] in "s<>^0123456789" and "." not in form:  # only a width
            return format(str(self), form)
        mean = format(self.mean, form)
        margin = format(self.margin, form).strip(" +")
        return f"{mean} ± {margin}" if math.isfinite(self.high) else mean

    def __str__(self) -> str:
        if not math.isfinite(self.high):
            return f"{self.mean:.4g}"
        return f"{self.mean:.4g} ± {self.margin:.2g}"


def interval_text(value: Estimate, signed: bool = False) -> str:
    """``mean ± margin``, with no more digits than the margin supports."""
    if not math.isfinite(value.mean):
        return ""
    margin = value.margin
    sign = "+" * signed
    if not margin > 1e-9:
        return f"{value.mean:{sign}.4g}" if value.mean else "0"
    digits = min(8 if abs(value.mean) < 0.01 else 4, max(0, 1 - math.floor(math.log10(margin))))
    return f"{value.mean:{sign}.{digits}f} ± {margin:.{digits}f}"


def interval(name: str, value: Estimate) -> dict[str, float]:
    """A value's three columns."""
    return {name: value.mean, f"{name}_low": value.low, f"{name}_high": value.high}


def widened(value: Estimate, error: float) -> Estimate:
    """With this much more on each side of its interval."""
    return Estimate(value.mean, value.low - error, value.high + error, value.samples)


def clipped(value: Estimate, highest: float = math.inf) -> Estimate:
    """Of a figure that lies between 0 and ``highest``, and so has an interval that does."""
    low, high = np.clip([value.low, value.high], 0.0, max(highest, value.mean)).tolist()
    return Estimate(value.mean, low, high, value.samples)


def scaled(value: Estimate, factor: float) -> Estimate:
    """In another unit."""
    samples = tuple(sample * factor for sample in value.samples)
    return Estimate(value.mean * factor, value.low * factor, value.high * factor, samples)


UNBOUNDED = Estimate(math.inf, math.inf, math.inf)
UNKNOWN = Estimate(math.nan, math.nan, math.nan)


def estimate(samples: ArrayLike) -> Estimate:
    """The mean of independent samples, with its interval."""
    values = np.asarray(samples, float)
    mean = float(values.mean())
    margin = float(_margin(values)) if len(values) > 1 else math.nan
    return Estimate(mean, mean - margin, mean + margin, tuple(values.tolist()))


def _margin(values: Floats) -> Floats:
    count = len(values)
    if count == 1:
        return np.zeros(values.shape[1:])
    margin: Floats = stdtrit(count - 1, 0.975) * values.std(axis=0, ddof=1) / math.sqrt(count)
    return margin


def verdict(early: Floats, late: Floats, variances: Floats, slots: int) -> bool | None:
    """True for stable, False for unstable, None where the run is too short to tell.

    ``early`` and ``late`` hold the mean queues, by replication and edge, in the two halves of
    the measured slots. ``variances`` are those of each edge's arrivals in a slot.
    """
    if slots < SHORTEST_RUN:
        return None
    # A queue on the very limit is a random walk, and strays about this far.
    reach = np.sqrt(2 * variances * slots)
    total_reach = float(np.linalg.norm(reach))
    before = early.sum(axis=1)
    after = late.sum(axis=1)
    if _outgrows(before, after, total_reach):
        return False
    if _outgrows(early, late, reach).any():  # a starved edge, hidden in the total so far
        return None
    rise = (after - before).mean()
    margin = _margin(after - before)
    level = rise + margin <= (_SETTLED - 1) * before.mean()
    steady = rise <= max(margin, (_SETTLED - 1) * before.mean())
    far_below_the_limit = steady and after.mean() < 0.1 * total_reach
    return True if level or far_below_the_limit else None


def _outgrows(early: Floats, late: Floats, reach: Floats | float) -> Bools:
    significant = (late - early).mean(axis=0) > _margin(late - early)
    unanimous = ((late > _GROWING * early) & (late > reach)).all(axis=0)  # for few replications
    last = late.mean(axis=0)
    grows: Bools = (
        (significant | unanimous) & (last > _GROWING * early.mean(axis=0)) & (last > reach)
    )
    return grows


def growing_edges(early: Floats, late: Floats) -> Bools:
    """In an unstable run, the edges whose queues have not settled."""
    growing: Bools = late.mean(axis=0) > _SETTLED * early.mean(axis=0)
    return growing
