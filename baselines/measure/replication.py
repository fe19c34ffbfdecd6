"""One independent run of a policy, reduced to what the statistics need."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array
from qswitch_gym.switch.traffic import bounded_edges
from qswitch_gym.world.fidelity import secret_share

from ..simulation.run import Simulation, is_batched
from . import waits
from .statistics import WARM_UP

PARTS = 100  # a run is cut into this many parts, which are the points of its trace
_FIRST_MEASURED = round(WARM_UP * PARTS)
_MIDDLE = (_FIRST_MEASURED + PARTS) // 2
_TIMED_SLOTS = 50

# The fields that ``in_true_slots`` converts, beside the queues.
_RATES = ("served", "arrived", "infidelity", "key_rate", "unsorted_key_rate")
_WAITS = ("median_wait", "p99_wait")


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
    # A result folder before version 5 has none of the rest.
    lost: list[float]
    waited: list[float]  # by the requests that were served
    infidelity: list[float]  # 1 less the fidelity of each
    unsorted_key_rate: float
    waits: str  # see ``waits.packed``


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
    measured = range(int(cuts[_FIRST_MEASURED]), slots)
    simulation = Simulation(switch, policy, seeds, waits_in=measured, blind=blind)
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
    runs = [
        _replication(simulation, seed, copy, marks, traces[copy].tolist())
        for copy, seed in enumerate(seeds)
    ]
    seconds = _decision_seconds(simulation, slots)
    return [replace(run, decision_seconds=seconds) for run in runs]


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
    handed_over: int


def _mark_of(simulation: Simulation, slot: int) -> _Mark:
    tally = simulation.tally
    return _Mark(
        slot=slot,
        edges=tally.edges.copy(),
        copies=tally.copies.copy(),
        stocked=tally.stocked.copy(),
        correlations=tally.correlations.copy(),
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
    simulation: Simulation, seed: int, copy: int, marks: list[_Mark], trace: list[float]
) -> Replication:
    first, middle, last = marks
    switch = simulation.switch
    slots = last.slot - first.slot

    def means(start: _Mark, stop: _Mark, field: str) -> list[float]:
        totals = stop.edges[field][copy] - start.edges[field][copy]
        return list((totals / (stop.slot - start.slot)).tolist())

    def total(field: str) -> Any:
        return (last.copies[field][copy] - first.copies[field][copy]).item()

    served = np.array(means(first, last, "served"))
    infidelity = means(first, last, "infidelity")
    correlations = (last.correlations[copy] - first.correlations[copy]) / slots

    served_waits = simulation.tally.waits[copy]
    still_waiting = simulation.still_waiting(copy)
    # A request that will be served in the end counts at its present age.
    counted = served_waits.sum(axis=1) + still_waiting[:, ~bounded_edges(switch)].sum(axis=1)
    return Replication(
        seed=seed,
        trace=trace,
        early_queues=means(first, middle, "queued"),
        late_queues=means(middle, last, "queued"),
        queues=means(first, last, "queued"),
        served=served.tolist(),
        arrived=means(first, last, "arrived"),
        generated=total("generated"),
        wasted=total("wasted"),
        median_wait=waits.quantiles(counted[:, None], 0.5).item(),
        p99_wait=waits.quantiles(counted[:, None], 0.99).item(),
        decision_seconds=math.nan,
        fidelity=1 - sum(infidelity) / served.sum().item() if served.any() else math.nan,
        key_rate=total("key") / slots,
        handed_over=(last.handed_over - first.handed_over) / slots,
        stock=((last.stocked[copy] - first.stocked[copy]) / slots).tolist(),
        lost=means(first, last, "lost"),
        waited=means(first, last, "waited"),
        infidelity=infidelity,
        unsorted_key_rate=_unsorted_key_rate(switch, served, correlations),
        waits=waits.packed(served_waits, still_waiting),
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
        **{name: (np.array(getattr(run, name)) / factor).tolist() for name in _RATES},
        **{name: waits.in_true_slots(getattr(run, name), factor) for name in _WAITS},
    )
