"""``evaluate``: the long-run figures of one policy on one switch."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qswitch_gym import Switch, Trace, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks
from qswitch_gym.support.errors import warn
from qswitch_gym.world.trace import fitted_traces

from ..core.features import require_support
from ..loading import specs
from ..simulation.run import assumed_of, runs_quickly
from .estimators import waiting_and_requests
from .figures import FIGURES, growth
from .groups import Groups
from .lengths import first_slots, next_slots
from .replication import PARTS, replicate
from .result import Evaluation
from .runs import Runs, TracedRuns
from .statistics import UNBOUNDED, clipped, estimate
from .traces import replications_for, traced_slots

MOST_REPLICATIONS = 100_000
FEWEST_SLOTS = 100_000  # of a replication, by default


def evaluate(
    policy: Any,
    switch: SwitchLike,
    *,
    slots: int | None = None,
    replications: int | None = None,
    seed: int = 0,
    trace: Trace | Sequence[Trace] | None = None,
) -> Evaluation:
    """Run each replication for ``slots`` slots from empty, and discard the first tenth.

    Replication ``i`` sees the arrivals of ``env.reset(seed=seed + i)``, whatever the policy.

    Args:
        policy: A built-in name, an object with ``act(obs)``, a class, a function of the
            observation, a ``VectorPolicy``, an agent's folder, or an SB3 model, zip or
            ``SB3Policy``.
        switch: A ``Switch``, a scenario's name or a file's path.
        slots: The length of a replication. By default it follows the demand, and a built-in
            policy runs on if its queues have not settled.
        replications: Independent runs, which give the intervals. By default there are 8, or one for
            each trace of a list.
        seed: That of the first replication.
        trace: The requests or the entanglement rates, for all replications or for each. A run then
            lasts as long as the trace, and nothing is discarded.

    Raises:
        PolicyError: If the policy raises or returns no legal schedule.

    >>> round(evaluate("max-weight", "k4").backlog.mean)
    2
    """
    switch = load_switch(switch)
    seeds = seed_range(seed, replications_for(trace, replications))
    traces = [] if trace is None else fitted_traces(trace, switch, len(seeds), "replication")
    if traces:
        slots = traced_slots(traces, slots)
    elif slots is not None:
        slots = check_slots(slots)
    require_support("the evaluator", switch)
    with specs.playing(policy, switch) as player:
        if traces and slots:
            played = replicate(switch, player, slots, seeds, traces=traces)
            runs: Runs = TracedRuns(switch, slots, played, 1, len(traces))
        else:
            runs = _long_runs(switch, player, slots, seeds)
    result = summarise(runs)
    result = replace(result, assumed=assumed_of(player))
    if result.too_few:
        warn(f"{switch.name}: {result.too_few}")
    return result


def _long_runs(switch: Switch, player: Any, slots: int | None, seeds: list[int]) -> Runs:
    """Without ``slots``, they are repeated at a greater length while that may decide more."""
    is_quick = runs_quickly(player)
    first = slots or first_slots(switch, FEWEST_SLOTS, is_quick)
    runs = Runs(switch, first, replicate(switch, player, first, seeds))
    while slots is None and (longer := next_slots(runs, first, is_quick)):
        runs = Runs(switch, longer, replicate(switch, player, longer, seeds))
    return runs


def check_slots(slots: int) -> int:
    """The length of a replication, checked."""
    return checks.integer("slots", slots, PARTS, 10**12)


def seed_range(seed: int, replications: int) -> list[int]:
    """The seeds of so many replications, checked."""
    first = checks.integer("seed", seed)
    count = checks.integer("replications", replications, 1, MOST_REPLICATIONS)
    return list(range(first, first + count))


def summarise(runs: Runs) -> Evaluation:
    """The values over all replications, with the verdict on stability."""
    whole = Groups(runs, by_edge=False)
    values: dict[str, Any] = {name: figure.of(whole)[0] for name, figure in FIGURES.items()}
    values |= {name: v for name, v in runs.stored_figures.items() if values[name] is not UNBOUNDED}
    with np.errstate(invalid="ignore", divide="ignore"):  # nothing arrived: NaN
        waiting, requests = waiting_and_requests(runs)
        edge_delay = waiting.mean(axis=0) / requests.mean(axis=0)
    return Evaluation(
        stable=runs.stable,
        growth=estimate(growth(runs)),
        stepped_in=clipped(estimate(runs["stepped_in"]), 1.0),
        decision_seconds=float(np.median(runs["decision_seconds"])),
        edge_backlog=np.where(runs.is_growing, math.inf, runs["queues"].mean(axis=0)),
        edge_throughput=runs["served"].mean(axis=0),
        edge_delay=np.where(runs.is_growing, math.inf, edge_delay),
        stock=runs["stock"].mean(axis=0),
        trace=runs["trace"].mean(axis=0),
        switch=runs.switch,
        slots=runs.slots,
        seeds=tuple(run.seed for run in runs.each),
        _runs=runs,
        **values,
    )
