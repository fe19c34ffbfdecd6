"""One independent run of a policy, reduced to what the statistics need."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array, Floats, Ints
from qswitch_gym.world.fidelity import secret_share
from qswitch_gym.world.trace import FittedTrace

from ..simulation.run import Simulation, is_batched
from . import waits
from .statistics import WARM_UP

PARTS = 100  # a run is cut into this many parts, which are the points of its trace
_FIRST_MEASURED = round(WARM_UP * PARTS)
_TIMED_SLOTS = 50

_RATES = ("served", "arrived", "infidelity", "key_rate", "unsorted_key_rate", "stepped_in")
_WAITS = ("waits", "still_waiting")


@dataclass(frozen=True)
class Replication:
    """Unless a comment says otherwise, an array has each edge's mean in a measured slot."""

    seed: int
    trace: Floats  # (PARTS,): the mean backlog in each part, warm-up included
    early_queues: Floats
    late_queues: Floats
    queues: Floats
    served: Floats
    arrived: Floats
    lost: Floats
    waited: Floats  # by the requests that were served
    infidelity: Floats  # 1 less the fidelity of each
    generated: int
    wasted: int
    stock: Floats  # (nodes,)
    stock_gained: int  # at the end of the measured slots, less that at their start
    key_rate: float
    unsorted_key_rate: float
    # These two are of the requests that came after the warm-up. See ``wait_counts``.
    waits: Ints  # (rows, 4): of those that were served
    still_waiting: Ints  # (rows, 4): of those that were not, at their age when the run ended
    decision_seconds: float
    stepped_in: float = math.nan  # the share of the slots in which a guard changed the matching

    def stored(self) -> dict[str, Any]:
        """As JSON values, for a result folder."""
        values = vars(self) | {name: waits.packed(getattr(self, name)) for name in _WAITS}
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in values.items()}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Replication":
        values: dict[str, Any] = {
            field.name: stored[field.name] for field in fields(cls) if field.name in stored
        }
        values |= {name: np.array(own, float) for name, own in values.items() if type(own) is list}
        values |= {name: waits.unpacked(stored[name]) for name in _WAITS}
        return cls(**values)


def replicate(
    switch: Switch,
    policy: Any,
    slots: int,
    seeds: Sequence[int],
    after_part: Callable[[], object] = lambda: None,
    traces: Sequence[FittedTrace] = (),
) -> list[Replication]:
    """One run for each seed: all at once if the policy is batched, and else one after another.

    ``traces`` has one for all seeds, or one for each. With them there is no warm-up.
    """
    if len(seeds) > 1 and not is_batched(policy):
        own_traces = itertools.cycle([[trace] for trace in traces] or [[]])
        runs = (replicate(switch, policy, slots, [s], traces=next(own_traces)) for s in seeds)
        return list(itertools.chain.from_iterable(runs))
    cuts = _cuts(slots)
    first = 0 if traces else _FIRST_MEASURED
    measured = range(int(cuts[first]), slots)
    simulation = Simulation(switch, policy, seeds, waits_in=measured, traces=traces)
    tally = simulation.tally
    backlog = np.zeros((PARTS + 1, len(seeds)))  # summed over the slots so far
    marks = [] if first else [_mark_of(simulation, 0)]
    for part, length in enumerate(np.diff(cuts).tolist(), 1):
        simulation.run(length)
        after_part()
        backlog[part] = tally.edges["queued"].sum(axis=1)
        if part in (first, (first + PARTS) // 2, PARTS):
            marks.append(_mark_of(simulation, int(cuts[part])))
    # A short trace has parts without a slot, which show the next slot.
    filled = np.flatnonzero(np.diff(cuts))
    shown = filled[np.searchsorted(filled, np.arange(PARTS))]
    courses = np.diff(backlog, axis=0)[shown].T / np.diff(cuts)[shown]
    counted = zip(seeds, courses, simulation.waits.rows(), simulation.still_waiting(), strict=True)
    found = [_replication(switch, marks, copy, *own) for copy, own in enumerate(counted)]
    seconds = _decision_seconds(simulation, slots)
    return [replace(run, decision_seconds=seconds) for run in found]


def _cuts(slots: int) -> Array:
    """The slots at which the parts begin and end."""
    return np.arange(PARTS + 1) * slots // PARTS


class _Mark(NamedTuple):
    """The running totals at one slot."""

    slot: int
    edges: Array
    copies: Array
    stocked: Array
    correlations: Array
    stock: Ints
    stepped_in: Floats  # NaN without a guard


def _mark_of(simulation: Simulation, slot: int) -> _Mark:
    tally = simulation.tally
    return _Mark(
        slot=slot,
        edges=tally.edges.copy(),
        copies=tally.copies.copy(),
        stocked=tally.stocked.copy(),
        correlations=tally.correlations.copy(),
        stock=simulation.world.stock.sum(axis=1),
        stepped_in=simulation.stepped_in(),
    )


def _decision_seconds(simulation: Simulation, slots: int) -> float:
    """The compiled loop takes no times, so it is followed by a few calls from Python."""
    if not simulation.decisions:
        simulation.seconds_to_act(1)  # loads the kernel
        return simulation.seconds_to_act(min(_TIMED_SLOTS, slots // 5 + 1))
    return simulation.decision_seconds / simulation.decisions


def _replication(
    switch: Switch,
    marks: list[_Mark],
    copy: int,
    seed: int,
    trace: Floats,
    served_waits: Ints,
    still_waiting: Ints,
) -> Replication:
    first, middle, last = marks
    slots = last.slot - first.slot

    def means(start: _Mark, stop: _Mark, field: str) -> Floats:
        totals: Floats = stop.edges[field][copy] - start.edges[field][copy]
        return totals / max(stop.slot - start.slot, 1)

    def total(field: str) -> Any:
        return (last.copies[field][copy] - first.copies[field][copy]).item()

    served = means(first, last, "served")
    correlations = (last.correlations[copy] - first.correlations[copy]) / slots
    return Replication(
        seed=seed,
        trace=trace,
        early_queues=means(first, middle, "queued"),
        late_queues=means(middle, last, "queued"),
        queues=means(first, last, "queued"),
        served=served,
        arrived=means(first, last, "arrived"),
        lost=means(first, last, "lost"),
        waited=means(first, last, "waited"),
        infidelity=means(first, last, "infidelity"),
        generated=total("generated"),
        wasted=total("wasted"),
        stock=(last.stocked[copy] - first.stocked[copy]) / slots,
        stock_gained=int(last.stock[copy] - first.stock[copy]),
        key_rate=total("key") / slots,
        unsorted_key_rate=_unsorted_key_rate(switch, served, correlations),
        waits=served_waits,
        still_waiting=still_waiting,
        decision_seconds=math.nan,
        stepped_in=float(last.stepped_in[copy] - first.stepped_in[copy]) / slots,
    )


def _unsorted_key_rate(switch: Switch, served: Array, correlations: Array) -> float:
    """Each edge's secret share at its mean error rates, times its throughput."""
    if not switch.has_ages:
        return float(served.sum())
    bits = 0.0
    for edge in np.flatnonzero(served):
        of_all, *with_first = correlations[edge, : switch.edge_sizes[edge]] / served[edge]
        bits += served[edge] * secret_share(of_all, min(with_first))
    return float(bits)


def in_true_slots(run: Replication, factor: int) -> Replication:
    """A run with a slot ``factor`` times as long, as the true slot would have given it.

    Every request waits at least one slot, so the added length comes off waits and queues.
    """
    if factor == 1:
        return run
    excess = run.arrived * (1 - 1 / factor)
    return replace(
        run,
        trace=(run.trace - excess.sum()).clip(min=0),
        early_queues=(run.early_queues - excess).clip(min=0),
        late_queues=(run.late_queues - excess).clip(min=0),
        queues=(run.queues - excess).clip(min=0),
        **{name: getattr(run, name) / factor for name in _RATES},
        waits=waits.in_true_slots(run.waits, factor),
        still_waiting=waits.in_true_slots(run.still_waiting, factor),
    )
