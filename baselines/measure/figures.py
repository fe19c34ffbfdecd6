"""The table of the figures that a run gives.

``Evaluation``, the result tables, their legends and the check of a longer slot all read it.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Floats
from qswitch_gym.switch.derived import has_costs
from qswitch_gym.switch.traffic import can_lose

from .runs import Runs
from .statistics import WARM_UP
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
    formula: Callable[[Runs], Floats]  # a value for each replication
    of_what: str = ""  # in place of a unit
    is_shown: Callable[[Switch], bool] = lambda switch: True
    higher_is_better: bool = False
    needs_stability: bool = False  # whether it is infinite where the queues grow without end
    is_rough: bool = False  # whether tables leave out its interval, and the terminal all of it


def waiting_and_requests(runs: Runs) -> tuple[Floats, Floats]:
    """For each replication and edge, the two sides of its mean delay.

    That is Little's law, except where requests can be lost: there it is that of the served ones.
    """
    if not runs.is_bounded.any():
        return runs["queues"], runs["arrived"]
    return (
        np.where(runs.is_bounded, runs["waited"], runs["queues"]),
        np.where(runs.is_bounded, runs["served"], runs["arrived"]),
    )


def _delay(runs: Runs) -> Floats:
    waiting, requests = waiting_and_requests(runs)
    delays: Floats = waiting.sum(axis=1) / requests.sum(axis=1)
    return delays


def _loss(runs: Runs) -> Floats:
    if not runs.is_bounded.any():
        return np.zeros(len(runs.each))
    costs = runs.switch.holding_cost
    shares: Floats = (runs["lost"] @ costs) / (runs["arrived"] @ costs)
    return shares


def growth(runs: Runs) -> Floats:
    """The rise of the backlog in a slot."""
    rise: Floats = (runs["late_queues"] - runs["early_queues"]).sum(axis=1)
    return rise / (runs.slots * (1 - WARM_UP) / 2)


def _has_ages(switch: Switch) -> bool:
    return switch.has_ages


# The order is that of the tables for people.
_ROWS = [
    Figure(
        name="loss",
        title="lost",
        legend="the share of the requests that were lost, each times its holding cost",
        kind=Kind.SHARE,
        formula=_loss,
        of_what="of the requests",
        is_shown=can_lose,
    ),
    Figure(
        name="backlog",
        title="backlog",
        legend="the average number of requests waiting",
        kind=Kind.REQUESTS,
        formula=lambda runs: runs["queues"].sum(axis=1),
        needs_stability=True,
    ),
    Figure(
        name="cost",
        title="cost",
        legend="the backlog, with each request times its holding cost",
        kind=Kind.COST,
        formula=lambda runs: (runs["queues"] * runs.switch.holding_cost).sum(axis=1),
        of_what="for each slot",
        is_shown=has_costs,
        needs_stability=True,
    ),
    Figure(
        name="delay",
        title="delay",
        legend="the average time from a request's arrival to its service",
        kind=Kind.TIME,
        formula=_delay,
        needs_stability=True,
    ),
    Figure(
        name="median_wait",
        title="median wait",
        legend="the time within which half of the requests are served",
        kind=Kind.WAIT,
        formula=lambda runs: runs["median_wait"],
        needs_stability=True,
        is_rough=True,
    ),
    Figure(
        name="p99_wait",
        title="99% wait",
        legend="the time within which 99% of the requests are served",
        kind=Kind.WAIT,
        formula=lambda runs: runs["p99_wait"],
        needs_stability=True,
        is_rough=True,
    ),
    Figure(
        name="throughput",
        title="throughput",
        legend="the requests served",
        kind=Kind.RATE,
        formula=lambda runs: runs["served"].sum(axis=1),
        higher_is_better=True,
    ),
    Figure(
        name="fidelity",
        title="fidelity",
        legend="the quality of the entanglement delivered; 1 is perfect",
        kind=Kind.QUALITY,
        formula=lambda runs: runs["fidelity"],
        is_shown=_has_ages,
        higher_is_better=True,
    ),
    Figure(
        name="key_rate",
        title="key rate",
        legend="the secret bits that the users could draw from it, if they sort it by its age",
        kind=Kind.BITS,
        formula=lambda runs: runs["key_rate"],
        is_shown=_has_ages,
        higher_is_better=True,
    ),
    Figure(
        name="unsorted_key_rate",
        title="unsorted key rate",
        legend="the same without sorting, at each edge's mean error rate, as is usual",
        kind=Kind.BITS,
        formula=lambda runs: runs["unsorted_key_rate"],
        is_shown=_has_ages,
        higher_is_better=True,
    ),
    Figure(
        name="wasted",
        title="wasted",
        legend="the share of the entanglements that were lost before use",
        kind=Kind.SHARE,
        formula=lambda runs: runs["wasted"] / runs["generated"],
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
