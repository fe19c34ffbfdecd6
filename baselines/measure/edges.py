"""The figures of each edge, with their intervals.

A rare edge may have no request at all in some replication. So a figure is taken over all
replications together, and its *samples* are that value plus each replication's own deviation.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qswitch_gym.support.arrays import Floats
from qswitch_gym.switch.description import values_of

from . import waits
from .figures import FIGURES, waiting_and_requests
from .runs import Runs
from .statistics import UNBOUNDED, UNKNOWN, Estimate, clipped, estimate

EdgeValues = dict[str, list[Estimate]]  # by figure


def _ratio(above: Floats, below: Floats) -> Floats:
    """Samples whose mean is the ratio of the two sums; NaN where the lower one is 0."""
    usual = below.mean(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        whole = above.mean(axis=0) / usual
        samples: Floats = whole + (above - whole * below) / usual
    return samples


def wait_quantiles(runs: Runs, level: float) -> Floats:
    """For each edge, over the served requests of all replications."""
    return waits.quantiles(waits.pooled(own.served for own in runs.waits()), level, runs.factor)


def _p99_wait(runs: Runs) -> Floats:
    each = np.array([waits.quantiles(own.served, 0.99, runs.factor) for own in runs.waits()])
    known = ~np.isnan(each)
    usual = np.nansum(each, axis=0) / np.maximum(known.sum(axis=0), 1)
    return wait_quantiles(runs, 0.99) + np.where(known, each - usual, 0.0)


def _requests(runs: Runs) -> Floats:
    """For each replication and edge, those that came after the warm-up."""
    slots = runs.slots // runs.factor
    measured = (slots - slots // 10) * runs.factor
    return (runs["arrived"] * measured).round()


def on_time(runs: Runs, slots: float) -> Floats:
    """Samples of the share served within so many slots. A request that may yet be is left out."""
    has_no_later = values_of(runs.switch, "deadline") <= slots
    served = []
    undecided = []
    for own in runs.waits():
        early = waits.within(own.served, slots, runs.factor)
        served.append(np.where(has_no_later, own.served.sum(axis=0), early))
        young = waits.within(own.waiting, slots, runs.factor)
        undecided.append(np.where(has_no_later, own.waiting.sum(axis=0), young))
    return _ratio(np.array(served), _requests(runs) - np.array(undecided))


def shares_waiting(runs: Runs, times: Floats) -> Floats:
    """[time, edge]: the share of the requests that were not served within that many slots."""
    served = waits.pooled(own.served for own in runs.waits())
    waiting = waits.pooled(own.waiting for own in runs.waits())
    requests = _requests(runs).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.array(
            [
                1
                - waits.within(served, time, runs.factor)
                / (requests - waits.within(waiting, time, runs.factor))
                for time in times
            ]
        )


def _loss(runs: Runs) -> Floats:
    if not runs.is_bounded.any():
        return np.zeros(runs["arrived"].shape)
    return _ratio(runs["lost"], runs["arrived"])


class EdgeFigure(NamedTuple):
    samples: Callable[[Runs], Floats]  # [replication, edge]
    is_in_old_folders: bool = True


# Each is the same figure as in ``FIGURES``, for one edge.
EDGE_FIGURES = {
    "throughput": EdgeFigure(lambda runs: runs["served"]),
    "backlog": EdgeFigure(lambda runs: runs["queues"]),
    "delay": EdgeFigure(lambda runs: _ratio(*waiting_and_requests(runs))),
    "p99_wait": EdgeFigure(_p99_wait, is_in_old_folders=False),
    "fidelity": EdgeFigure(
        lambda runs: 1 - _ratio(runs["infidelity"], runs["served"]), is_in_old_folders=False
    ),
    "loss": EdgeFigure(_loss),
}
ON_TIME = "on_time"


def edge_values(runs: Runs, within: float | None = None) -> EdgeValues:
    """Every figure of every edge. With ``within``, the share on time too."""
    unknown = [UNKNOWN] * len(runs.switch.edges)
    values: EdgeValues = {}
    for name, own in EDGE_FIGURES.items():
        if not (own.is_in_old_folders or runs.know_each_edge):
            values[name] = unknown
            continue
        values[name] = _estimates(own.samples(runs), FIGURES[name].kind.highest)
        if FIGURES[name].needs_stability:
            for edge in np.flatnonzero(runs.is_growing):
                values[name][edge] = UNBOUNDED
    if within is not None:
        values[ON_TIME] = _estimates(on_time(runs, within), 1.0) if runs.know_each_edge else unknown
        for edge in np.flatnonzero(runs.is_growing):
            values[ON_TIME][edge] = Estimate(0.0, 0.0, 0.0)  # in the long run
    return values


def _estimates(samples: Floats, highest: float = math.inf) -> list[Estimate]:
    return [clipped(estimate(own), highest) for own in samples.T]
