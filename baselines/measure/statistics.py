"""Estimates with their 95% intervals, from independent replications."""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qswitch_gym.support.arrays import Floats

SHORTEST_RUN = 1_000  # no verdict is given on fewer slots
FEWEST_REQUESTS = 100  # in all replications together, to support a mean
WARM_UP = 0.1  # the share of a run that is discarded
CONFIDENCE = 0.95

_FEWEST_WITNESSES = 8  # replications with an event, for their spread to show how events cluster
_FEWEST_CLUSTERS = 20  # the same, in independent events
_PLENTY = 1e7  # with so many independent events, the exact intervals are Student's
_NEGLIGIBLE = 0.01  # a lower end below this share of the value is not worth stating
_LOPSIDED = 2.0  # the ratio of an interval's two sides at which text shows both ends


@dataclass(frozen=True)
class Estimate:
    """A measured value with its 95% interval. One replication gives no interval: NaN.

    Where a run supports no upper end, ``high`` is infinite, and the text says "at least".
    """

    mean: float
    low: float
    high: float
    samples: tuple[float, ...] = field(default=(), repr=False)  # one for each replication
    # How much of the interval, below and above, is for something other than the samples' noise.
    doubt: tuple[float, float] = field(default=(0.0, 0.0), repr=False, compare=False)

    @property
    def margin(self) -> float:
        """The distance from the mean to the farther end of the interval."""
        return max(self.high - self.mean, self.mean - self.low)

    def __float__(self) -> float:
        return self.mean

    def __format__(self, form: str) -> str:
        """``f"{value:.2f}"`` gives both the mean and its interval in that form."""
        if not form:
            return str(self)
        if form[-1] in "s<>^0123456789" and "." not in form:  # only a width
            return format(str(self), form)
        return _text(self, form, margin_form=form)

    def __str__(self) -> str:
        return _text(self, ".4g", margin_form=".2g")


UNBOUNDED = Estimate(math.inf, math.inf, math.inf)
UNKNOWN = Estimate(math.nan, math.nan, math.nan)


def _text(value: Estimate, form: str, margin_form: str) -> str:
    mean, low, high = (format(each, form) for each in (value.mean, value.low, value.high))
    if not math.isfinite(value.mean) or math.isnan(value.high):
        return mean
    if value.high == math.inf:
        says_nothing = value.low == -math.inf or abs(value.low) <= _NEGLIGIBLE * abs(value.mean)
        return "undecided" if says_nothing else f"at least {low.strip()}"
    if value.low == -math.inf:
        return f"at most {high.strip()}"
    if value.margin > _LOPSIDED * min(value.high - value.mean, value.mean - value.low) + 1e-9:
        return f"{mean} ({low.strip()} to {high.strip()})"
    return f"{mean} ± {format(value.margin, margin_form).strip(' +')}"


def interval_text(value: Estimate, signed: bool = False) -> str:
    """The value with its interval, with no more digits than that supports."""
    if not math.isfinite(value.mean):
        return ""
    sign = "+" * signed
    if value.margin == math.inf:
        return format(value, f"{sign}.3g")
    if not value.margin > 1e-9:
        return f"{value.mean:{sign}.4g}" if value.mean else "0"
    most_digits = 8 if abs(value.mean) < 0.01 else 4
    digits = min(most_digits, max(0, 1 - math.floor(math.log10(value.margin))))
    return format(value, f"{sign}.{digits}f")


def interval(name: str, value: Estimate) -> dict[str, float]:
    """A value's three columns."""
    return {name: value.mean, f"{name}_low": value.low, f"{name}_high": value.high}


def widened(value: Estimate, below: float, above: float | None = None) -> Estimate:
    """With this much more on each side of its interval, or on both if only one is given."""
    above = below if above is None else above
    if not (below or above):
        return value
    doubt = value.doubt[0] + below, value.doubt[1] + above
    return Estimate(value.mean, value.low - below, value.high + above, value.samples, doubt)


def opened(value: Estimate, below: bool, above: bool) -> Estimate:
    """Without the ends of its interval that the run does not support."""
    if not (below or above) or math.isnan(value.mean):
        return value
    if math.isnan(value.low):
        return Estimate(value.mean, -math.inf, math.inf, value.samples, (math.inf, math.inf))
    return widened(value, math.inf if below else 0.0, math.inf if above else 0.0)


def clipped(value: Estimate, highest: float = math.inf) -> Estimate:
    """Of a figure that lies between 0 and ``highest``, and so has an interval that does."""
    if value.low < 0 or value.high > highest:
        return replace(
            value, low=max(value.low, 0.0), high=min(value.high, max(highest, value.mean))
        )
    return value


def scaled(value: Estimate, factor: float, offset: float = 0.0) -> Estimate:
    """The estimate of ``factor * value + offset``."""
    mean, *ends = (factor * each + offset for each in (value.mean, value.low, value.high))
    samples = tuple(factor * sample + offset for sample in value.samples)
    order = 1 if factor > 0 else -1
    low, high = ends[::order]
    below, above = (abs(factor) * each for each in value.doubt[::order])
    return Estimate(mean, low, high, samples, (below, above))


def estimate(samples: ArrayLike) -> Estimate:
    """The mean of independent samples, with Student's interval."""
    values = np.asarray(samples, float)
    mean = float(values.mean())
    margin = float(margin_of(values)) if len(values) > 1 else math.nan
    return Estimate(mean, mean - margin, mean + margin, tuple(values.tolist()))


def difference(first: Estimate, second: Estimate) -> Estimate:
    """The first less the second, where each pair of their samples saw the same arrivals."""
    if not (first.samples and second.samples):
        return Estimate(gap := first.mean - second.mean, gap, gap)
    paired = estimate(np.subtract(first.samples, second.samples))
    if first is second:
        return paired
    return widened(paired, first.doubt[0] + second.doubt[1], first.doubt[1] + second.doubt[0])


def margin_of(samples: Floats, confidence: float = CONFIDENCE) -> Floats:
    """Half the width of Student's interval for the mean along the first axis; 0 for one sample."""
    count = len(samples)
    if count == 1:
        return np.zeros(samples.shape[1:])
    error = samples.std(axis=0, ddof=1) / math.sqrt(count)
    margin: Floats = special.stdtrit(count - 1, (1 + confidence) / 2) * error
    return margin


@dataclass(frozen=True)
class Ratio:
    """The estimator of every figure: events over exposure, pooled over the replications.

    A loss, for example, is the lost requests over all requests. The spread between the replications
    says how many independent trials the data are worth. The interval is the exact one for that
    many: Clopper and Pearson's for a share, and Poisson's for any other ratio. With many events
    both are Student's interval. With few they lean upwards, as the truth does.

    Where events are few, the spread may not show that they come in clusters. The trials are then
    taken to be worth at most one in every ``cluster``.
    """

    events: Floats  # (replications, figures)
    exposure: Floats  # (replications, figures)
    is_share: bool = False  # whether each unit of exposure has at most one event
    cluster: Floats | None = None  # (figures,); None if the events are no counts
    confidence: float = CONFIDENCE
    most_events: Floats | float = math.inf  # (figures,): that they can be worth, if independent

    def estimates(self) -> list[Estimate]:
        """One for each figure. It is NaN where there was no exposure."""
        mean, samples = self._samples
        low, high = self.ends()
        noise = margin_of(samples, self.confidence)
        by_spread, most = self._trials
        doubts = np.nan_to_num([mean - low - noise, high - mean - noise]).clip(min=0) * (
            most < by_spread
        )
        rows = mean.tolist(), low.tolist(), high.tolist(), samples.T.tolist(), doubts.T.tolist()
        return [
            Estimate(value, least, most, tuple(own), tuple(doubt))
            for value, least, most, own, doubt in zip(*rows, strict=True)
        ]

    @np.errstate(all="ignore")
    def ends(self) -> tuple[Floats, Floats]:
        """The two ends of each figure's interval."""
        mean, samples = self._samples
        if len(samples) == 1:
            return mean * math.nan, mean * math.nan
        tail = (1 - self.confidence) / 2
        margin = margin_of(samples, self.confidence)
        value = mean.clip(0, 1 if self.is_share else None)
        trials = np.minimum(*self._trials)
        events = value * trials
        is_plenty = ~(np.minimum(events, trials - events if self.is_share else events) < _PLENTY)
        trials, events = np.where(is_plenty, 1.0, trials), np.where(is_plenty, 0.5, events)
        if self.is_share:
            low = special.betaincinv(events, trials - events + 1, tail)
            high = np.where(
                value < 1, special.betaincinv(events + 1, trials - events, 1 - tail), mean
            )
        else:
            low = special.gammaincinv(events, tail) / trials
            high = special.gammaincinv(events + 1, 1 - tail) / trials
        low = np.where(value > 0, low, 0.0)
        return np.where(is_plenty, mean - margin, low), np.where(is_plenty, mean + margin, high)

    @functools.cached_property
    @np.errstate(all="ignore")
    def _samples(self) -> tuple[Floats, Floats]:
        """The pooled ratio, and that plus each replication's own deviation from it."""
        usual = self.exposure.mean(axis=0)
        mean = np.where(usual > 0, self.events.mean(axis=0) / usual, math.nan)
        # Where all have the same exposure, this is exactly each replication's own ratio.
        return mean, self.events / usual + mean * (1 - self.exposure / usual)

    @functools.cached_property
    @np.errstate(all="ignore")
    def _trials(self) -> tuple[Floats, Floats]:
        """The independent trials that the spread shows, and the most that the data can be worth."""
        mean, samples = self._samples
        error = margin_of(samples, self.confidence) / special.ndtri((1 + self.confidence) / 2)
        by_spread = (mean * (1 - mean) if self.is_share else mean) / error**2
        by_spread = np.where(by_spread > 0, by_spread, math.inf)
        most = np.where(mean > 0, self.most_events / mean, math.inf)
        if self.cluster is None:
            return by_spread, most

        # Of a share's two outcomes, it is the rarer that may be too few.
        events = self.events
        if self.is_share:
            events = np.where(mean < 0.5, events, self.exposure - events)
        count = len(events)
        size = self.exposure.sum(axis=0)
        has_witnesses = (events > 1e-6).sum(axis=0) >= min(count, _FEWEST_WITNESSES)
        shows_clusters = has_witnesses & (events.sum(axis=0) / size * by_spread >= _FEWEST_CLUSTERS)
        # Whole replications are independent, however long a cluster is.
        if_clustered = np.minimum(np.maximum(size / self.cluster, count), size)
        if_shown = np.where(events.sum(axis=0) < FEWEST_REQUESTS, size, math.inf)
        return by_spread, np.minimum(most, np.where(shows_clusters, if_shown, if_clustered))
