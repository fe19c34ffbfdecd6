"""All replications of one policy on one switch, side by side, and what they can tell."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Bools, Floats
from qswitch_gym.switch.derived import gains_of
from qswitch_gym.switch.traffic import arrival_variances, bounded_edges, bursts_per_slot

from ..lp.bound import dead_edges
from ..lp.separation import node_sums
from .replication import PARTS, Replication, in_true_slots
from .stability import Course, verdict
from .statistics import SHORTEST_RUN, WARM_UP, Estimate

_FEWEST_BURSTS = 20  # on each edge that has them, in one replication
_FEWEST_AS_EVIDENCE = 20  # requests on each edge, in all replications, for it to be called stable


class Runs:
    """``slots`` and ``runs`` are in a slot ``factor`` times as long. All else is in true slots.

    Each flag has an entry for each edge.
    """

    warm_up = WARM_UP
    is_traced = False
    remark = ""  # that a reader of the intervals needs

    def __init__(
        self, switch: Switch, slots: int, runs: Sequence[Replication], factor: int = 1
    ) -> None:
        self.switch = switch
        self.slots = slots * factor
        self.measured_slots = (slots - slots * round(PARTS * self.warm_up) // PARTS) * factor
        self.factor = factor
        self.each = [in_true_slots(run, factor) for run in runs]
        # What a folder of an earlier release holds in place of today's counts.
        self.stored_figures: dict[str, Estimate] = {}
        self.stored_columns: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Floats:
        """A field of ``Replication``, with a leading axis of replications."""
        return np.array([getattr(run, name) for run in self.each], float)

    def counts(self, name: str) -> Floats:
        """The same for a mean in each slot, as the total over the measured slots."""
        return (self[name] * self.measured_slots).round(6)

    @property
    def demand(self) -> Floats:
        """The requests in a slot on each edge."""
        return self.switch.request_rate

    @functools.cached_property
    def course(self) -> Course:
        gained = self.counts("arrived") - self.counts("served") - self.counts("lost")
        queues = self["early_queues"], self["late_queues"]
        return Course(*queues, gained, arrival_variances(self.switch), self.slots)

    @functools.cached_property
    def is_bounded(self) -> Bools:
        return bounded_edges(self.switch)

    @functools.cached_property
    def is_never_served(self) -> Bools:
        """The edges with demand that no policy can serve in the long run."""
        switch = self.switch
        unsupplied = (gains_of(switch)[switch.endpoints] == 0).any(axis=1)
        dead: Bools = np.any([unsupplied, *dead_edges(switch).values()], axis=0)
        return dead & (switch.request_rate > 0)

    @functools.cached_property
    def has_few_bursts(self) -> Bools:
        bursts = self.slots * bursts_per_slot(self.switch)
        return (bursts > 0) & (bursts < _FEWEST_BURSTS)

    @functools.cached_property
    def verdict_on_the_total(self) -> bool | None:
        """On the sum of the queues that can grow without end."""
        patient = ~self.is_bounded
        if not patient.any():
            return True
        if self.is_never_served[patient].any():
            return False
        if self.has_few_bursts[patient].any():
            return None
        found = verdict(self.course.only(patient))
        demand = node_sums(self.switch, self.switch.request_rate * patient)
        return None if found and (demand > gains_of(self.switch) * (1 + 1e-9)).any() else found

    @functools.cached_property
    def stable(self) -> bool | None:
        """True only if every edge has settled, on the evidence of its own requests."""
        if not self.verdict_on_the_total:
            return self.verdict_on_the_total
        is_unseen = self.counts("arrived").sum(axis=0) < _FEWEST_AS_EVIDENCE
        is_unseen &= (self.switch.request_rate > 0) & ~self.is_bounded
        in_doubt = self.is_unsettled | self.has_few_bursts | is_unseen
        return None if in_doubt.any() or self.slots < SHORTEST_RUN else True

    @functools.cached_property
    def is_growing(self) -> Bools:
        """The edges whose queues grow without end."""
        course = self.course
        grows = course.rises & ~course.is_far_below_the_limit
        if self.is_never_served[~self.is_bounded].any():  # that verdict says nothing of the others
            grows &= course.outgrows
        grows = (grows | self.is_never_served) & ~self.is_bounded
        return grows & (self.verdict_on_the_total is False)

    @functools.cached_property
    def is_unsettled(self) -> Bools:
        """The edges whose queues may yet get longer, beside those that surely do."""
        course = self.course
        others = ~self.is_growing
        unsettled = ~course.is_settled & others
        # Many queues can each be short, and yet grow together.
        if not unsettled.any() and not course.only(others).together().is_settled.item():
            return others & (self.switch.request_rate > 0)
        return unsettled


class TracedRuns(Runs):
    """A trace has no long run. So nothing is discarded, and no queue has to settle."""

    warm_up = 0.0
    is_traced = True

    def __init__(
        self, switch: Switch, slots: int, runs: Sequence[Replication], factor: int, traces: int
    ) -> None:
        super().__init__(switch, slots, runs, factor)
        self.stable = None
        nowhere = np.zeros(len(switch.edges), np.bool_)
        self.is_growing = self.is_unsettled = self.has_few_bursts = self.is_never_served = nowhere
        if traces == 1:
            self.remark = (
                "all replications play one trace, so the intervals cover only the switch's own luck"
            )

    @property
    def demand(self) -> Floats:
        arrived: Floats = self["arrived"].mean(axis=0)
        return arrived
