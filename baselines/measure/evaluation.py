"""``evaluate``: the long-run figures of one policy on one switch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Floats
from qswitch_gym.support.errors import warn
from qswitch_gym.switch.arrivals import distribution

from ..core.policy import Driver
from ..loading import specs
from . import presentation
from .replication import PARTS, Replication, replicate
from .statistics import (
    FEWEST_REQUESTS,
    UNBOUNDED,
    UNKNOWN,
    WARM_UP,
    Estimate,
    estimate,
    growing_edges,
    verdict,
    widened,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

MOST_REPLICATIONS = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What a policy does after the warm-up. Times are in slots, rates per slot.

    If ``stable`` is False, backlog, delay and waits are infinite and ``growth`` says how fast
    the backlog rises. If it is None, the run was too short to tell, and they may be too low.
    """

    stable: bool | None
    backlog: Estimate
    throughput: Estimate
    delay: Estimate  # by Little's law
    median_wait: Estimate  # first in, first out
    p99_wait: Estimate
    wasted: Estimate  # the share of generated entanglements that decohered, expired or overflowed
    growth: Estimate
    decision_seconds: float  # one call of ``act`` from Python
    edge_backlog: Floats
    edge_throughput: Floats
    edge_delay: Floats
    trace: Floats  # the mean backlog in each hundredth of the whole run
    switch: Switch
    slots: int
    seeds: tuple[int, ...]
    fidelity: Estimate = UNKNOWN  # the mean over served requests; 1 in the paper's model
    key_rate: Estimate = UNKNOWN  # secret bits
    handed_over: float = 0.0  # the share of the slots that an agent left to `priced`
    assumed: str = ""  # how a user's model was run

    @property
    def requests(self) -> int:
        """How many requests the figures rest on: those expected in the measured slots."""
        return round(
            float(self.switch.request_rate.sum()) * self.slots * (1 - WARM_UP) * len(self.seeds)
        )

    @property
    def too_few(self) -> str:
        """Why the figures are not to be trusted, with the remedy; or empty."""
        if self.requests >= FEWEST_REQUESTS or not self.switch.request_rate.any():
            return ""
        return (
            f"the runs hold only about {self.requests} requests, too few for any figure; use more "
            "slots or, on a mostly idle switch, a longer slot (Switch.coarsened)"
        )

    def minus(self, other: "Evaluation", figure: str = "backlog") -> Estimate:
        """This figure less the other's, paired on their common random numbers.

        Raises:
            InputError: If the two differ in their switch, slots or seeds.
        """
        if (self.switch, self.slots, self.seeds) != (other.switch, other.slots, other.seeds):
            raise InputError("a paired difference needs the same switch, slots and seeds in both")
        figures = {k: v for k, v in vars(self).items() if isinstance(v, Estimate)}
        own, theirs = checks.choice("figure", figure, figures), getattr(other, figure)
        if not (own.samples and theirs.samples):
            return Estimate(*[own.mean - theirs.mean] * 3)
        # What an interval holds beyond its samples' noise is the error of a longer slot.
        errors = [each.margin - estimate(each.samples).margin for each in (own, theirs)]
        paired = estimate(np.subtract(own.samples, theirs.samples))
        return widened(paired, sum(errors)) if other is not self and sum(errors) > 0 else paired

    def to_frame(self) -> "DataFrame":
        """A row for each value, with its interval and its unit."""
        return presentation.frame_of(self)

    def plot(self) -> "Figure":
        """The backlog over time, and that of each edge."""
        return presentation.plot_of(self)

    def __repr__(self) -> str:
        return presentation.text_of(self)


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
    switch, slots = load_switch(switch), check_slots(slots)
    seeds = seed_range(seed, replications)
    player = specs.build(policy, switch)
    result = summarise(switch, slots, replicate(switch, player, slots, seeds))
    if isinstance(player, Driver):
        result = replace(result, assumed=player.assumed)
    if result.too_few:
        warn(f"{switch.name}: {result.too_few}")
    return result


def slots_for(switch: Switch, requests: int, least: int, most: int) -> int:
    """A round number of slots in which about so many requests arrive."""
    wanted = requests / (switch.request_rate.sum() or math.inf)
    return int(np.clip(math.ceil(wanted / least) * least, least, most))


def check_slots(slots: int) -> int:
    return checks.integer("slots", slots, PARTS, 10**12)


def seed_range(seed: int, replications: int) -> list[int]:
    first = checks.integer("seed", seed)
    count = checks.integer("replications", replications, 1, MOST_REPLICATIONS)
    return list(range(first, first + count))


def summarise(switch: Switch, slots: int, runs: Sequence[Replication]) -> Evaluation:
    def column(name: str) -> Floats:
        return np.array([getattr(run, name) for run in runs], float)

    early, late = column("early_queues"), column("late_queues")
    queues, served, arrived = column("queues"), column("served"), column("arrived")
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
            trace=column("trace").mean(axis=0),
            switch=switch,
            slots=slots,
            seeds=tuple(run.seed for run in runs),
            fidelity=estimate(column("fidelity")),
            key_rate=estimate(column("key_rate")),
            handed_over=float(column("handed_over").mean()),
        )
