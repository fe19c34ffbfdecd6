"""One independent run of a policy, reduced to what the statistics need."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array

from ..simulation.run import Simulation, is_batched
from ..simulation.tally import wait_quantiles
from .statistics import WARM_UP

PARTS = 100  # a run is cut into this many parts, which are the points of its trace
_FIRST_MEASURED = round(WARM_UP * PARTS)
_MIDDLE = (_FIRST_MEASURED + PARTS) // 2
_TIMED_SLOTS = 50


@dataclass(frozen=True)
class Replication:
    """Lists run over edges and hold means per measured slot. Result folders store these fields."""

    seed: int
    trace: list[float]  # the mean backlog in each part, warm-up included
    early_queues: list[float]
    late_queues: list[float]
    queues: list[float]
    served: list[float]
    arrived: list[float]
    generated: int
    wasted: int
    median_wait: float
    p99_wait: float
    decision_seconds: float
    fidelity: float  # the mean over served requests
    key_rate: float
    handed_over: float  # the share of the slots that an agent left to `priced`; NaN if not recorded
    stock: list[float]  # of each node; empty if not recorded


def replicate(
    switch: Switch,
    policy: Any,
    slots: int,
    seeds: Sequence[int],
    blind: bool = False,
    after_part: Callable[[], object] = lambda: None,
) -> list[Replication]:
    """One run for each seed: all at once if the policy is batched, and else one after another."""
    if len(seeds) > 1 and not is_batched(policy):
        return [run for seed in seeds for run in replicate(switch, policy, slots, [seed], blind)]
    cuts = _cuts(slots)
    simulation = Simulation(
        switch, policy, seeds, waits_from=int(cuts[_FIRST_MEASURED]), blind=blind
    )
    tally = simulation.tally
    backlog = np.zeros((PARTS + 1, len(seeds)))  # summed over the slots so far
    marks = []
    for part, length in enumerate(np.diff(cuts).tolist(), 1):
        simulation.run(length)
        after_part()
        backlog[part] = tally.edges["queued"].sum(axis=1)
        if part in (_FIRST_MEASURED, _MIDDLE, PARTS):
            marks.append(_mark_of(simulation, int(cuts[part])))
    traces = np.diff(backlog, axis=0).T / np.diff(cuts)
    waits = wait_quantiles(simulation.model, simulation.world, tally, [0.5, 0.99])
    seconds = _decision_seconds(simulation, slots)
    return [
        _replication(seed, copy, marks, traces[copy].tolist(), waits[copy], seconds)
        for copy, seed in enumerate(seeds)
    ]


def _cuts(slots: int) -> Array:
    """The slots at which the parts begin and end."""
    return np.arange(PARTS + 1) * slots // PARTS


class _Mark(NamedTuple):
    """The running totals at one slot."""

    slot: int
    edges: Array
    copies: Array
    stocked: Array
    handed_over: int


def _mark_of(simulation: Simulation, slot: int) -> _Mark:
    tally = simulation.tally
    return _Mark(
        slot=slot,
        edges=tally.edges.copy(),
        copies=tally.copies.copy(),
        stocked=tally.stocked.copy(),
        handed_over=simulation.handed_over,
    )


def _decision_seconds(simulation: Simulation, slots: int) -> float:
    """The compiled loop takes no times, so it is followed by a few calls from Python."""
    if not simulation.decisions:
        simulation.run_timed(1)  # loads the kernel
        simulation.decisions = 0
        simulation.decision_seconds = 0.0
        simulation.run_timed(min(_TIMED_SLOTS, slots // 5))
    return simulation.decision_seconds / simulation.decisions


def _replication(
    seed: int, copy: int, marks: list[_Mark], trace: list[float], waits: list[float], seconds: float
) -> Replication:
    first, middle, last = marks
    median_wait, p99_wait = waits

    def means(start: _Mark, stop: _Mark, field: str) -> list[float]:
        totals = stop.edges[field][copy] - start.edges[field][copy]
        return list((totals / (stop.slot - start.slot)).tolist())

    def total(field: str) -> Any:
        return (last.copies[field][copy] - first.copies[field][copy]).item()

    served = float((last.edges["served"][copy] - first.edges["served"][copy]).sum())
    return Replication(
        seed=seed,
        trace=trace,
        early_queues=means(first, middle, "queued"),
        late_queues=means(middle, last, "queued"),
        queues=means(first, last, "queued"),
        served=means(first, last, "served"),
        arrived=means(first, last, "arrived"),
        generated=total("generated"),
        wasted=total("wasted"),
        median_wait=median_wait,
        p99_wait=p99_wait,
        decision_seconds=seconds,
        fidelity=1 - total("infidelity") / served if served else math.nan,
        key_rate=total("key") / (last.slot - first.slot),
        handed_over=(last.handed_over - first.handed_over) / (last.slot - first.slot),
        stock=((last.stocked[copy] - first.stocked[copy]) / (last.slot - first.slot)).tolist(),
    )


def in_true_slots(run: Replication, factor: int) -> Replication:
    """A run with a slot ``factor`` times as long, as the true slot would have given it.

    Every request waits at least one slot, so the added length comes off waits and queues.
    """
    if factor == 1:
        return run
    excess = np.array(run.arrived) * (1 - 1 / factor)

    def shorter(queues: list[float], by: Any = excess) -> list[float]:
        lengths: list[float] = np.maximum(np.array(queues) - by, 0).tolist()
        return lengths

    return replace(
        run,
        trace=shorter(run.trace, excess.sum()),
        early_queues=shorter(run.early_queues),
        late_queues=shorter(run.late_queues),
        queues=shorter(run.queues),
        served=[rate / factor for rate in run.served],
        arrived=[rate / factor for rate in run.arrived],
        median_wait=(run.median_wait - 1) * factor + 1,
        p99_wait=(run.p99_wait - 1) * factor + 1,
        key_rate=run.key_rate / factor,
    )
