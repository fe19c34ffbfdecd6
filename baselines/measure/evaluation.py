"""``evaluate``: the long-run figures of one policy on one switch."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qswitch_gym import Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Floats
from qswitch_gym.support.errors import warn
from qswitch_gym.switch.arrivals import distribution

from ..core.compiled import CompiledPolicy
from ..core.policy import Driver
from ..loading import specs
from .replication import PARTS, Replication, replicate
from .result import Evaluation
from .statistics import (
    UNBOUNDED,
    WARM_UP,
    Estimate,
    estimate,
    growing_edges,
    verdict,
)

MOST_REPLICATIONS = 100_000


def evaluate(
    policy: Any, switch: SwitchLike, *, slots: int = 100_000, replications: int = 8, seed: int = 0
) -> Evaluation:
    """Run each replication for ``slots`` slots from empty, and discard the first tenth.

    Replication ``i`` sees the arrivals of ``env.reset(seed=seed + i)``, whatever the policy.

    Args:
        policy: A built-in name, an object with ``act(obs)``, a class, a function of the
            observation, a ``VectorPolicy``, an agent's folder, or an SB3 model, zip or
            ``SB3Policy``.
        switch: A ``Switch``, a scenario's name or a file's path.
        slots: The length of a replication. Too few requests in all earn a warning.
        replications: Independent runs, which give the intervals.
        seed: That of the first replication.

    Raises:
        PolicyError: If the policy raises or returns no legal schedule.

    >>> round(evaluate("max-weight", "k4").backlog.mean)
    2
    """
    switch = load_switch(switch)
    slots = check_slots(slots)
    seeds = seed_range(seed, replications)
    with specs.playing(policy, switch) as player:
        result = summarise(switch, slots, replicate(switch, player, slots, seeds))
    if isinstance(player, Driver | CompiledPolicy):
        result = replace(result, assumed=player.assumed)
    if result.too_few:
        warn(f"{switch.name}: {result.too_few}")
    return result


def slots_for(switch: Switch, requests: int, least: int, most: int) -> int:
    """A round number of slots in which about so many requests arrive."""
    wanted = requests / (switch.request_rate.sum() or math.inf)
    return int(np.clip(math.ceil(wanted / least) * least, least, most))


def check_slots(slots: int) -> int:
    """The length of a replication, checked."""
    return checks.integer("slots", slots, PARTS, 10**12)


def seed_range(seed: int, replications: int) -> list[int]:
    """The seeds of so many replications, checked."""
    first = checks.integer("seed", seed)
    count = checks.integer("replications", replications, 1, MOST_REPLICATIONS)
    return list(range(first, first + count))


def summarise(switch: Switch, slots: int, runs: Sequence[Replication]) -> Evaluation:
    """The values over all replications, with the verdict on stability."""

    def column(name: str) -> Floats:
        return np.array([getattr(run, name) for run in runs], float)

    early = column("early_queues")
    late = column("late_queues")
    queues = column("queues")
    served = column("served")
    arrived = column("arrived")
    sizes, chances = distribution(switch.arrivals, switch.request_rate)
    variances = np.maximum(chances @ sizes**2 - switch.request_rate**2, 0)
    stable = verdict(early, late, variances, slots)

    def if_bounded(samples: Floats) -> Estimate:
        return UNBOUNDED if stable is False else estimate(samples)

    edge_backlog = queues.mean(axis=0)
    if stable is False:
        edge_backlog[growing_edges(early, late)] = math.inf
    with np.errstate(invalid="ignore", divide="ignore"):  # nothing arrived: NaN
        return Evaluation(
            stable=stable,
            backlog=if_bounded(queues.sum(axis=1)),
            cost=if_bounded((queues * switch.holding_cost).sum(axis=1)),
            throughput=estimate(served.sum(axis=1)),
            delay=if_bounded(queues.sum(axis=1) / arrived.sum(axis=1)),
            median_wait=if_bounded(column("median_wait")),
            p99_wait=if_bounded(column("p99_wait")),
            wasted=estimate(column("wasted") / column("generated")),
            growth=estimate((late - early).sum(axis=1) / (slots * (1 - WARM_UP) / 2)),
            decision_seconds=float(np.median(column("decision_seconds"))),
            edge_backlog=edge_backlog,
            edge_throughput=served.mean(axis=0),
            edge_delay=edge_backlog / arrived.mean(axis=0),
            stock=column("stock").mean(axis=0),
            trace=column("trace").mean(axis=0),
            switch=switch,
            slots=slots,
            seeds=tuple(run.seed for run in runs),
            fidelity=estimate(column("fidelity")),
            key_rate=estimate(column("key_rate")),
            handed_over=float(column("handed_over").mean()),
        )
