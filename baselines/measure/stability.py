"""Whether queues grow without end, and whether they have settled within a run.

A queue on the very limit of stability is a random walk. How far such a walk strays in the run is
its *reach*, and is the yardstick here. A queue that has settled moves far less than that, and an
overloaded one grows past it.
"""

from typing import NamedTuple

import numpy as np

from qswitch_gym.support.arrays import Bools, Floats

from .statistics import SHORTEST_RUN, WARM_UP, margin_of

# From an empty start, a backlog that grows like t^p is _LINEAR^p times as large in the late half
# of the measured slots as in the early half. Overload gives p = 1, a load on the limit p = 1/2.
_LINEAR = (3 + WARM_UP) / (1 + 3 * WARM_UP)
_GROWING = _LINEAR**0.7
_SETTLED = _LINEAR**0.3
_SMALL = 0.1  # as a share of the reach
_LEAST_MOVEMENT = 0.25  # in requests; what is allowed where arrivals are so regular as to have none


class Course(NamedTuple):
    """How some queues went over the measured slots of a run."""

    early: Floats  # (replications, queues): the mean length in the first half
    late: Floats  # (replications, queues): that in the second half
    gained: Floats  # (replications, queues): the length at the end, less that at the start
    variances: Floats  # (queues,): of the arrivals in a slot, over a long time
    slots: int

    def only(self, chosen: Bools) -> "Course":
        """That of some of the queues."""
        early, late, gained, variances = (part[..., chosen] for part in self._arrays)
        return Course(early, late, gained, variances, self.slots)

    def together(self) -> "Course":
        """That of their sum."""
        early, late, gained, variances = (part.sum(-1, keepdims=True) for part in self._arrays)
        return Course(early, late, gained, variances, self.slots)

    @property
    def _arrays(self) -> tuple[Floats, ...]:
        return self.early, self.late, self.gained, self.variances

    @property
    def reach(self) -> Floats:
        return np.sqrt(2 * self.variances * self.slots)

    @property
    def is_far_below_the_limit(self) -> Bools:
        return self.late.mean(axis=0) <= _SMALL * self.reach

    @property
    def rises(self) -> Bools:
        """Whether it rose faster than t^0.3, in the mean."""
        return self.late.mean(axis=0) > _SETTLED * self.early.mean(axis=0)

    @property
    def is_level(self) -> Bools:
        """Whether it surely rose more slowly than t^0.3."""
        rise = self.late - self.early
        return rise.mean(axis=0) + margin_of(rise) <= (_SETTLED - 1) * self.early.mean(axis=0)

    @property
    def outgrows(self) -> Bools:
        """Whether it rose faster than t^0.7, and past the reach."""
        significant = _is_surely_positive(self.late - self.early)
        is_past = (self.late > _GROWING * self.early) & (self.late > self.reach)
        unanimous = is_past.all(axis=0)  # which decides where replications are few
        last = self.late.mean(axis=0)
        is_steep = last > _GROWING * self.early.mean(axis=0)
        return (significant | unanimous) & is_steep & (last > self.reach)

    @property
    def is_filling(self) -> Bools:
        """Whether it surely gained enough requests to shift a figure."""
        return _is_surely_positive(self.gained) & (self.gained.mean(axis=0) > self._tolerance)

    @property
    def is_settled(self) -> Bools:
        """Whether it stayed short, or else held its length."""
        movement = np.sqrt(((self.late - self.early) ** 2).mean(axis=0))
        holds = self.is_level & (movement <= self._tolerance) & ~self.is_filling
        return self.is_far_below_the_limit | holds

    @property
    def _tolerance(self) -> Floats:
        return np.maximum(_SMALL * self.reach, _LEAST_MOVEMENT)


def _is_surely_positive(samples: Floats) -> Bools:
    return samples.mean(axis=0) > margin_of(samples)


def verdict(course: Course) -> bool | None:
    """On the sum of the queues: True for stable, False for unstable, None if it cannot be told."""
    if course.slots < SHORTEST_RUN:
        return None
    total = course.together()
    if total.outgrows.item():
        return False
    if course.outgrows.any():  # a starved edge, hidden in the total so far
        return None
    is_steady = ~(total.rises & _is_surely_positive(total.late - total.early))
    return True if (total.is_level | (is_steady & total.is_far_below_the_limit)).item() else None
