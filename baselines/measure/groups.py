"""``Groups``: what a figure is taken over, which is the whole switch or each edge by itself.

Both go through the same estimators, so on a switch of one edge they agree.
"""

import functools

import numpy as np

from qswitch_gym.support.arrays import Array, Bools, Floats

from .runs import Runs
from .statistics import FEWEST_REQUESTS, Estimate, Ratio
from .waits import Waits

_PLENTY = 1_000  # requests of an edge, for the replications' spread to show all its noise


class Groups:
    """Arrays that go in have the edges as their last axis, and those that come out the groups."""

    def __init__(self, runs: Runs, by_edge: bool) -> None:
        self.runs = runs
        self._by_edge = by_edge
        edges = len(runs.switch.edges)
        self._of_edges = np.arange(edges) if by_edge else np.zeros(edges, np.int64)
        self.requests = self.total(runs.counts("arrived"))
        self.slots = np.full(self.requests.shape, float(runs.measured_slots))
        self.has_demand = self.any(runs.demand > 0)

    def total(self, values: Array) -> Floats:
        return values if self._by_edge else values.sum(axis=-1, keepdims=True)

    def greatest(self, values: Array) -> Array:
        return values if self._by_edge else values.max(axis=-1, keepdims=True)

    def any(self, flags: Bools) -> Bools:
        return self.greatest(flags)

    @functools.cached_property
    def served_waits(self) -> Waits:
        return Waits([run.waits for run in self.runs.each], self._of_edges)

    @functools.cached_property
    def present_waits(self) -> Waits:
        """Of the requests that still waited when the run ended."""
        return Waits([run.still_waiting for run in self.runs.each], self._of_edges)

    @property
    def is_growing(self) -> Bools:
        """Whether its backlog grows without end. The total may, before any one queue shows it."""
        return self.runs.is_growing if self._by_edge else np.array([self.runs.stable is False])

    @property
    def has_few_requests(self) -> Bools:
        """Whether they are too few for a mean over them."""
        return self.has_demand & (self.requests.sum(axis=0) < FEWEST_REQUESTS)

    def _clusters(self, lengths: Floats) -> Floats:
        """For each edge, about how many requests share their luck: a burst, or a long busy period.

        A queue of mean length L takes some 2(1 + L)² requests to forget where it was.
        """
        runs = self.runs
        rates = runs.switch.request_rate
        dispersion = runs.course.variances / np.where(rates > 0, rates, 1.0)
        return np.maximum(dispersion, 2 * (1 + lengths) ** 2)

    @functools.cached_property
    def cluster(self) -> Floats:
        """The most requests that share their luck, on any of its edges."""
        return self.greatest(self._clusters(self.runs["queues"].mean(axis=0)))

    @np.errstate(all="ignore")
    def busy_periods(self, totals: Floats) -> Floats:
        """About how many a sum of waits rests on. Infinite if each edge has requests in plenty.

        Few of them will often miss the long ones, so that both the mean and the spread are too low.
        """
        requests = self.runs.counts("arrived").sum(axis=0)
        lengths = 2 * self.runs["queues"].mean(axis=0)  # for the same reason
        periods = np.maximum(requests / self._clusters(lengths), len(totals))
        sums = totals.sum(axis=0)
        variance = self.total(sums**2 / periods * (requests < _PLENTY))
        return np.where(variance > 0, self.total(sums) ** 2 / variance, np.inf)

    def per_slot(self, totals: Floats) -> list[Estimate]:
        """The mean in a slot of some measure of the queues, which each edge has a total of."""
        periods = self.busy_periods(totals)
        return Ratio(self.total(totals), self.slots, most_events=periods).estimates()
