"""All replications of one policy on one switch, side by side."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Bools, Floats
from qswitch_gym.switch.derived import gains_of
from qswitch_gym.switch.traffic import arrival_variances, bounded_edges, burst_chances

from ..lp.bound import dead_edges
from ..lp.separation import node_sums
from .replication import Replication, in_true_slots
from .statistics import Estimate, clipped, growing_edges, verdict
from .waits import Waits, unpacked

_FEWEST_BURSTS = 20  # on each edge that has them, in a replication that supports a verdict


class Runs:
    """``slots`` and ``runs`` are in a slot ``factor`` times as long. All else is in true slots."""

    def __init__(
        self, switch: Switch, slots: int, runs: Sequence[Replication], factor: int = 1
    ) -> None:
        self.switch = switch
        self.slots = slots * factor
        self.factor = factor
        self.each = [in_true_slots(run, factor) for run in runs]

    def __getitem__(self, name: str) -> Floats:
        """A field of ``Replication``, with a leading axis of replications."""
        return np.array([getattr(run, name) for run in self.each], float)

    @property
    def know_each_edge(self) -> bool:
        """False for those of a result folder before version 5."""
        return all(run.waits for run in self.each)

    def clipped(self, value: Estimate, highest: float) -> Estimate:
        """With its interval kept between 0 and ``highest``. Older folders keep what they showed."""
        return clipped(value, highest) if self.know_each_edge else value

    def waits(self) -> Iterator[Waits]:
        """One replication at a time, since they are large."""
        return (unpacked(run.waits, self.factor) for run in self.each)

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
    def stable(self) -> bool | None:
        """The verdict on the queues that can grow. A rare edge's may not show in the runs."""
        patient = ~self.is_bounded
        if not patient.any():
            return True
        if self.is_never_served[patient].any():
            return False
        early = self["early_queues"][:, patient]
        late = self["late_queues"][:, patient]
        found = verdict(early, late, arrival_variances(self.switch)[patient], self.slots)
        if self._has_few_bursts(patient) or (found and self._is_in_doubt(patient)):
            return None
        return found

    def _has_few_bursts(self, edges: Bools) -> bool:
        ending, _ = burst_chances(self.switch)
        bursts = self.slots * ending / self.switch.burstiness
        return bool(((bursts < _FEWEST_BURSTS) & (ending > 0) & edges).any())

    def _is_in_doubt(self, edges: Bools) -> bool:
        """Whether an edge waited and was never served, or a node gains less than is asked."""
        unserved = ~self["served"].any(axis=0) & self["early_queues"].any(axis=0) & edges
        demand = node_sums(self.switch, self.switch.request_rate * edges)
        return bool(unserved.any() or (demand > gains_of(self.switch) * (1 + 1e-9)).any())

    @functools.cached_property
    def is_growing(self) -> Bools:
        """The edges whose queues grow without end."""
        unsettled = growing_edges(self["early_queues"], self["late_queues"])
        if self.is_never_served[~self.is_bounded].any():
            variances = arrival_variances(self.switch)
            unsettled &= self["late_queues"].mean(axis=0) > np.sqrt(2 * variances * self.slots)
        growing: Bools = (unsettled | self.is_never_served) & ~self.is_bounded
        return growing & (self.stable is False)
