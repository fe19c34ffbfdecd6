"""How each figure follows from the replications' counts. Each gives an estimate for each group."""

import math
from dataclasses import replace

import numpy as np

from qswitch_gym.support.arrays import Floats, Ints
from qswitch_gym.switch.description import values_of

from .groups import Groups
from .runs import Runs
from .statistics import CONFIDENCE, UNKNOWN, Estimate, Ratio, clipped, opened, scaled, widened


def backlog(groups: Groups) -> list[Estimate]:
    """The mean number of requests waiting."""
    return groups.per_slot(groups.runs.counts("queues"))


def cost(groups: Groups) -> list[Estimate]:
    """The backlog, with each request times its holding cost."""
    return groups.per_slot(groups.runs.counts("queues") * groups.runs.switch.holding_cost)


def throughput(groups: Groups) -> list[Estimate]:
    """The requests served in a slot. What an unsettled queue gained may be served in the end."""
    runs = groups.runs
    served = groups.total(runs.counts("served"))
    values = Ratio(served, groups.slots, cluster=groups.cluster).estimates()
    gained = groups.total(runs.course.gained.mean(axis=0).clip(min=0) * runs.is_unsettled)
    return [
        widened(value, 0.0, more / runs.measured_slots) if has_demand else _exactly(0.0, runs)
        for value, more, has_demand in zip(values, gained.tolist(), groups.has_demand, strict=True)
    ]


def waiting_and_requests(runs: Runs) -> tuple[Floats, Floats]:
    """For each replication and edge, the two sides of its mean delay.

    That is Little's law, except where requests can be lost: there it is that of the served ones.
    """
    return (
        np.where(runs.is_bounded, runs.counts("waited"), runs.counts("queues")),
        np.where(runs.is_bounded, runs.counts("served"), runs.counts("arrived")),
    )


def delay(groups: Groups) -> list[Estimate]:
    """The mean wait. Every request waits one slot, so only the rest is uncertain."""
    waiting, requests = waiting_and_requests(groups.runs)
    beyond_one = (waiting - requests).clip(min=0)
    totals = groups.total(waiting - requests).clip(min=0), groups.total(requests)
    means = Ratio(*totals, cluster=groups.cluster, most_events=groups.busy_periods(beyond_one))
    return [scaled(value, 1.0, offset=1.0) for value in means.estimates()]


def _loss_weights(groups: Groups) -> Floats:
    """The holding costs over the greatest, so that no request counts for more than one."""
    costs = groups.runs.switch.holding_cost
    return costs / groups.greatest(costs)


def shares_lost(groups: Groups) -> Ratio:
    """The lost requests over all requests, each times its holding cost."""
    lost, requests = (
        groups.total(groups.runs.counts(name) * _loss_weights(groups))
        for name in ("lost", "arrived")
    )
    return Ratio(lost, requests, is_share=True, cluster=groups.cluster)


def loss(groups: Groups) -> list[Estimate]:
    """``shares_lost``, as far as it holds for the long run."""
    runs = groups.runs
    shares = shares_lost(groups)
    values = shares.estimates()
    can_lose = groups.any(runs.is_bounded)
    is_unsettled = groups.any(runs.is_bounded & runs.is_unsettled)
    # What a queue piles up while it fills is what it will lose once it is full.
    is_filling = runs.is_bounded & runs.is_unsettled & runs.course.is_filling
    piled_up = groups.total(runs.course.gained * _loss_weights(groups) * is_filling).sum(axis=0)
    is_mostly_to_come = piled_up > shares.events.sum(axis=0)
    for group, value in enumerate(values):
        if not can_lose[group]:
            values[group] = _exactly(0.0, runs)
        elif is_mostly_to_come[group]:
            values[group] = UNKNOWN
        else:
            values[group] = opened(value, below=False, above=is_unsettled[group])
    return values


def fidelity(groups: Groups) -> list[Estimate]:
    """The mean over the served requests."""
    infidelity = groups.total(groups.runs.counts("infidelity"))
    served = groups.total(groups.runs.counts("served"))
    return [scaled(value, -1.0, offset=1.0) for value in Ratio(infidelity, served).estimates()]


def key_rate(name: str, groups: Groups) -> list[Estimate]:
    """Secret bits in a slot, which are counted for the whole switch only."""
    return Ratio(groups.runs.counts(name)[:, None], groups.slots).estimates()


def wasted(groups: Groups) -> list[Estimate]:
    """The share of the entanglements that were lost before use, on the whole switch.

    Buffers that still fill waste less than they will, so what they gained widens the interval.
    """
    runs = groups.runs
    generated = runs["generated"][:, None]
    cluster = (1 + runs["stock"].mean(axis=0).max(initial=0, keepdims=True)) ** 2
    (value,) = Ratio(runs["wasted"][:, None], generated, True, cluster).estimates()
    return [widened(value, 0.0, max(runs["stock_gained"].sum(), 0) / max(generated.sum(), 1))]


def on_time(groups: Groups, slots: float, confidence: float = CONFIDENCE) -> list[Estimate]:
    """The share of the requests that were served within so many slots. A lost one is late.

    A request that still waits, and may yet be on time, is left out.
    """
    served = groups.served_waits
    young = groups.present_waits.likely(slots)
    judged = groups.requests - young
    likely = served.likely(slots)
    values = Ratio(likely, judged, True, groups.cluster, confidence).estimates()

    total = np.maximum(judged.sum(axis=0), 1)
    # Leaving those out favours whichever outcome is known sooner.
    tilt = young.sum(axis=0) / total * (1 - likely.sum(axis=0) / total)
    below = (likely - served.surely(slots)).sum(axis=0) / total + tilt
    above = (served.possibly(slots) - likely).sum(axis=0) / total + tilt
    runs = groups.runs
    is_growing = groups.any(runs.is_growing)
    is_unsettled = groups.any(runs.is_unsettled)
    has_few_bursts = groups.any(runs.has_few_bursts)
    for group, value in enumerate(values):
        value = widened(value, below[group].item(), above[group].item())
        value = opened(value, is_unsettled[group] or has_few_bursts[group], has_few_bursts[group])
        values[group] = Estimate(0.0, 0.0, 0.0) if is_growing[group] else clipped(value, 1.0)
    return values


def pooled_quantile(groups: Groups, level: float) -> Floats:
    """The wait that this share of the served requests had at most; NaN if none was served."""
    waits = groups.served_waits
    counts = waits.counts.sum(axis=0)
    wanted = np.maximum(level * counts, 1e-9)
    found = waits.least_wait(lambda wait: waits.likely(wait).sum(axis=0) >= wanted, counts.shape)
    return np.where(counts > 0, found, math.nan)


def wait_quantile(level: float, groups: Groups) -> list[Estimate]:
    """``pooled_quantile``, with Woodruff's interval.

    That holds every wait for which the interval of the share that was served so soon holds the
    level. Without enough requests it has no upper end, other than a deadline.
    """
    waits = groups.served_waits
    counts = waits.counts
    found = pooled_quantile(groups, level)

    def ends(served: Floats) -> tuple[Floats, Floats]:
        return Ratio(served, counts, is_share=True, cluster=groups.cluster).ends()

    def may_suffice(wait: Ints) -> Floats:
        return ends(waits.possibly(wait))[1]

    low = waits.least_wait(lambda wait: may_suffice(wait) >= level, found.shape)
    high = waits.least_wait(lambda wait: ends(waits.surely(wait))[0] >= level, found.shape)
    low, high = np.minimum(low, found), np.maximum(high, found)
    high = np.minimum(high, groups.greatest(values_of(groups.runs.switch, "deadline")))

    # For paired differences: the pooled value, plus how far each replication's own lies off.
    own = waits.least_wait(lambda wait: waits.likely(wait) >= level * counts, counts.shape)
    usual = (own * (counts > 0)).sum(axis=0) / np.maximum((counts > 0).sum(axis=0), 1)
    samples = found + np.where(counts > 0, own - usual, 0.0)

    values = []
    for mean, least, most, each in zip(
        *(a.tolist() for a in (found, low, high, samples.T)), strict=True
    ):
        value = Estimate(mean, least, most, tuple(each), (0.0, 0.0 if most < math.inf else most))
        values.append(value if len(each) > 1 else replace(value, low=math.nan, high=math.nan))
    return values


def _exactly(value: float, runs: Runs) -> Estimate:
    """What follows from the switch alone."""
    return Estimate(value, value, value, (value,) * len(runs.each))
