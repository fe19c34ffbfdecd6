"""One independent run of a policy, reduced to what the statistics need."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qswitch_gym import Switch

from .simulation import Simulation, is_batched
from .statistics import WARM_UP
from .tally import wait_quantiles

PARTS = 100  # a run is cut into this many parts, which are the points of its trace
_TIMED_SLOTS = 200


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
    cuts = np.arange(PARTS + 1) * slots // PARTS
    first = round(WARM_UP * PARTS)
    middle = (first + PARTS) // 2
    simulation = Simulation(switch, policy, seeds, int(cuts[first]), blind=blind)
    tally = simulation.tally
    backlog = np.zeros((PARTS + 1, len(seeds)))
    marks = {}
    for part, length in enumerate(np.diff(cuts).tolist(), 1):
        simulation.run(length)
        after_part()
        backlog[part] = tally.edges["queued"].sum(axis=1)
        if part in (first, middle, PARTS):
            marks[part] = tally.edges.copy(), tally.copies.copy(), simulation.handed_over

    def mean(start: int, stop: int, field: str, copy: int) -> list[float]:
        total = marks[stop][0][field][copy] - marks[start][0][field][copy]
        means: list[float] = (total / (cuts[stop] - cuts[start])).tolist()
        return means

    waits = wait_quantiles(simulation.model, simulation.world, tally, [0.5, 0.99])
    if not simulation.decisions:  # the compiled loop takes no times
        simulation.run_timed(1)  # loads the kernel
        simulation.decisions, simulation.decision_seconds = 0, 0.0
        simulation.run_timed(min(_TIMED_SLOTS, slots // 5))
    generated, wasted, infidelity, key = (
        (marks[PARTS][1][field] - marks[first][1][field]).tolist()
        for field in ("generated", "wasted", "infidelity", "key")
    )
    served = (marks[PARTS][0]["served"] - marks[first][0]["served"]).sum(axis=1).tolist()
    return [
        Replication(
            seed=seed,
            trace=(np.diff(backlog[:, copy]) / np.diff(cuts)).tolist(),
            early_queues=mean(first, middle, "queued", copy),
            late_queues=mean(middle, PARTS, "queued", copy),
            queues=mean(first, PARTS, "queued", copy),
            served=mean(first, PARTS, "served", copy),
            arrived=mean(first, PARTS, "arrived", copy),
            generated=generated[copy],
            wasted=wasted[copy],
            median_wait=waits[copy][0],
            p99_wait=waits[copy][1],
            decision_seconds=simulation.decision_seconds / simulation.decisions,
            fidelity=1 - infidelity[copy] / served[copy] if served[copy] else math.nan,
            key_rate=key[copy] / int(slots - cuts[first]),
            handed_over=(marks[PARTS][2] - marks[first][2]) / int(slots - cuts[first]),
        )
        for copy, seed in enumerate(seeds)
    ]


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
