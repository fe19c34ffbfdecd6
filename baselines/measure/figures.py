"""The table of the figures that a run gives.

``Evaluation``, the result tables, their legends and the check of a longer slot all read it.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Floats
from qswitch_gym.switch.derived import has_costs
from qswitch_gym.switch.traffic import can_lose

from . import estimators
from .groups import Groups
from .runs import Runs
from .statistics import UNBOUNDED, Estimate, clipped, opened
from .units import Units


class Kind(Enum):
    """What a figure measures. That decides its unit, and what a longer slot does to it."""

    REQUESTS = auto()
    COST = auto()
    RATE = auto()
    BITS = auto()  # a rate too
    TIME = auto()
    WAIT = auto()  # a time that is counted in whole slots, and so is coarse in a longer one
    SHARE = auto()  # which tables show in per cent
    QUALITY = auto()

    def unit(self, units: Units) -> tuple[float, str]:
        """The factor from slots, and the unit's name."""
        return {
            Kind.REQUESTS: (1.0, "requests"),
            Kind.RATE: (units.rate, units.rate_name),
            Kind.BITS: (units.rate, units.key_name),
            Kind.TIME: (units.time, units.time_name),
            Kind.WAIT: (units.time, units.time_name),
        }.get(self, (1.0, ""))

    def in_hardware_units(self, slot_seconds: float) -> tuple[float, str] | None:
        """The factor from slots, and the end of that column's name; None if it has no such unit."""
        if self in (Kind.TIME, Kind.WAIT):
            return slot_seconds, "seconds"
        return (1 / slot_seconds, "hz") if self in (Kind.RATE, Kind.BITS) else None

    @property
    def highest(self) -> float:
        return 1.0 if self in (Kind.SHARE, Kind.QUALITY) else math.inf


class Figure(NamedTuple):
    name: str  # of its attribute and its column
    title: str  # in tables for people
    legend: str
    kind: Kind
    estimator: Callable[[Groups], list[Estimate]]
    of_what: str = ""  # in place of a unit
    is_shown: Callable[[Switch], bool] = lambda switch: True
    higher_is_better: bool = False
    needs_stability: bool = False  # whether it is infinite where the queues grow without end
    is_rough: bool = False  # whether tables leave out its interval, and the terminal all of it
    is_a_mean: bool = False  # whether its interval needs many requests, as that of a count does not
    is_for_each_edge: bool = False

    def of(self, groups: Groups) -> list[Estimate]:
        """Its estimate for each group, with only those ends that the runs support."""
        runs = groups.runs
        is_growing = groups.is_growing & self.needs_stability
        may_be_higher = groups.any(runs.is_unsettled) & self.needs_stability
        is_a_guess = groups.any(runs.has_few_bursts) | (groups.has_few_requests & self.is_a_mean)
        if self.kind is Kind.SHARE and not self.is_shown(runs.switch):  # nothing can be lost
            is_a_guess[:] = False
        values = []
        for group, value in enumerate(self.estimator(groups)):
            value = opened(value, is_a_guess[group], is_a_guess[group] or may_be_higher[group])
            values.append(UNBOUNDED if is_growing[group] else clipped(value, self.kind.highest))
        return values


def growth(runs: Runs) -> Floats:
    """The rise of the backlog in a slot."""
    rise: Floats = (runs["late_queues"] - runs["early_queues"]).sum(axis=1)
    return rise / (runs.slots * (1 - runs.warm_up) / 2)


def _has_ages(switch: Switch) -> bool:
    return switch.has_ages


# The order is that of the tables for people.
_ROWS = [
    Figure(
        name="loss",
        title="lost",
        legend="the share of the requests that were lost, each times its holding cost",
        kind=Kind.SHARE,
        estimator=estimators.loss,
        is_for_each_edge=True,
        of_what="of the requests",
        is_shown=can_lose,
    ),
    Figure(
        name="backlog",
        title="backlog",
        legend="the average number of requests waiting",
        kind=Kind.REQUESTS,
        estimator=estimators.backlog,
        is_a_mean=True,
        is_for_each_edge=True,
        needs_stability=True,
    ),
    Figure(
        name="cost",
        title="cost",
        legend="the backlog, with each request times its holding cost",
        kind=Kind.COST,
        estimator=estimators.cost,
        is_a_mean=True,
        of_what="for each slot",
        is_shown=has_costs,
        needs_stability=True,
    ),
    Figure(
        name="delay",
        title="delay",
        legend="the average time from a request's arrival to its service",
        kind=Kind.TIME,
        estimator=estimators.delay,
        is_a_mean=True,
        is_for_each_edge=True,
        needs_stability=True,
    ),
    Figure(
        name="median_wait",
        title="median wait",
        legend="the time within which half of the requests are served",
        kind=Kind.WAIT,
        estimator=partial(estimators.wait_quantile, 0.5),
        needs_stability=True,
        is_rough=True,
    ),
    Figure(
        name="p99_wait",
        title="99% wait",
        legend="the time within which 99% of the requests are served",
        kind=Kind.WAIT,
        estimator=partial(estimators.wait_quantile, 0.99),
        is_for_each_edge=True,
        needs_stability=True,
        is_rough=True,
    ),
    Figure(
        name="throughput",
        title="throughput",
        legend="the requests served",
        kind=Kind.RATE,
        estimator=estimators.throughput,
        is_for_each_edge=True,
        higher_is_better=True,
    ),
    Figure(
        name="fidelity",
        title="fidelity",
        legend="the quality of the entanglement delivered; 1 is perfect",
        kind=Kind.QUALITY,
        estimator=estimators.fidelity,
        is_a_mean=True,
        is_for_each_edge=True,
        is_shown=_has_ages,
        higher_is_better=True,
    ),
    Figure(
        name="key_rate",
        title="key rate",
        legend="the secret bits that the users could draw from it, if they sort it by its age",
        kind=Kind.BITS,
        estimator=partial(estimators.key_rate, "key_rate"),
        is_a_mean=True,
        is_shown=_has_ages,
        higher_is_better=True,
    ),
    Figure(
        name="unsorted_key_rate",
        title="unsorted key rate",
        legend="the same without sorting, at each edge's mean error rate, as is usual",
        kind=Kind.BITS,
        estimator=partial(estimators.key_rate, "unsorted_key_rate"),
        is_a_mean=True,
        is_shown=_has_ages,
        higher_is_better=True,
    ),
    Figure(
        name="wasted",
        title="wasted",
        legend="the share of the entanglements that were lost before use",
        kind=Kind.SHARE,
        estimator=estimators.wasted,
        of_what="of the entanglements",
        is_rough=True,
    ),
]
FIGURES = {row.name: row for row in _ROWS}
RANKING_FIGURES = ("backlog", "cost", "loss")  # all that ``objective_of`` can give


def shown_figures(switch: Switch) -> list[Figure]:
    """Those that say something on this switch."""
    return [figure for figure in FIGURES.values() if figure.is_shown(switch)]


def objective_of(switch: Switch) -> Figure:
    """The figure that policies are ranked by."""
    if can_lose(switch):
        return FIGURES["loss"]
    return FIGURES["cost" if has_costs(switch) else "backlog"]


def raw_objective(runs: Runs) -> Estimate:
    """That figure as the runs gave it, even if their queues had not settled."""
    whole = Groups(runs, by_edge=False)
    (found,) = (
        estimators.shares_lost(whole).estimates()
        if can_lose(runs.switch)
        else estimators.cost(whole)
    )
    return found
