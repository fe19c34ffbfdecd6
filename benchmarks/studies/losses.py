"""Policies against the least loss, on small random switches that lose 2 to 15% of requests.

    python -m benchmarks.studies.losses --first 200000 --count 50

``priced`` was developed on seeds below 10,000.
"""

import argparse
import itertools

import joblib
import numpy as np
import pandas as pd

import baselines
from baselines import mdp
from baselines.support.budget import budget
from baselines.support.failures import SolverError
from benchmarks.measuring import markdown
from benchmarks.mixes import with_costs, with_failing_swaps, with_features
from benchmarks.random_switches import random_switch, with_groups
from qswitch_gym import InputError

POLICIES = ("priced", "max-weight", "earliest-deadline")
CHANCES = {with_groups: 0.2, with_failing_swaps: 0.25, with_costs: 0.4}
LOSSES = 0.02, 0.15
MOST_STATES = 60_000
SOLVING_SECONDS = 2.0  # nominal ones


def with_bounds(switch, rng):
    """Deadlines, limits, or a mix in which an edge has either or both."""
    count = len(switch.edges)
    kinds = rng.integers(3, size=count) if rng.random() < 1 / 3 else np.full(count, rng.integers(2))
    return switch.replace(
        deadline=np.where(kinds != 0, rng.integers(2, 8, count), np.inf),
        queue_limit=np.where(kinds != 1, rng.integers(2, 9, count), np.inf),
    )


def with_bursts(switch, rng):
    count = len(switch.edges)
    is_bursty = rng.permutation([True, *(rng.random(count - 1) < 0.4)])
    burstiness = np.minimum(rng.uniform(2, 5, count), 1 / switch.request_rate)
    return switch.replace(
        burstiness=np.where(is_bursty, burstiness, 1), burst_length=rng.uniform(5, 20, count)
    )


def lossy_switch(seed, has_bursts):
    """A switch and its least loss. It is drawn again until that is within ``LOSSES``."""
    rng = np.random.default_rng([seed, 38])
    features = [add for add, chance in CHANCES.items() if rng.random() < chance]
    for _ in itertools.count():
        switch = random_switch(rng, rng.random() < 0.5, int(rng.integers(3, 5)))
        switch = switch.replace(buffer_size=np.minimum(switch.buffer_size, 3), name=f"lossy-{seed}")
        switch = with_features(switch, [*features, with_bounds], rng)
        try:
            with budget(SOLVING_SECONDS):
                capacity = mdp.capacity(switch, tolerance=1e-3).scale
                switch = switch.scaled(capacity * rng.uniform(0.4, 1))
                switch = with_bursts(switch, rng) if has_bursts else switch
                least = mdp.minimum_loss(switch, tolerance=1e-5, max_states=MOST_STATES).loss
        except (InputError, SolverError):
            continue
        if LOSSES[0] <= least <= LOSSES[1]:
            return switch, least


def ratios(seed, has_bursts):
    """Each policy's loss over the least."""
    switch, least = lossy_switch(seed, has_bursts)
    slots = min(int(100_000 / switch.request_rate.sum()), 1_000_000)
    runs = {p: baselines.evaluate(p, switch, slots=slots, replications=2) for p in POLICIES}
    return {policy: run.loss.mean / least for policy, run in runs.items()}


def report(seeds, has_bursts):
    found = joblib.Parallel(-1)(joblib.delayed(ratios)(seed, has_bursts) for seed in seeds)
    table = pd.DataFrame(found, index=seeds)
    lines = [
        [policy, *(f"{x:.2f}" for x in (own.median(), own.mean(), own.max())), own.idxmax()]
        for policy, own in table.items()
    ]
    print("With bursts\n" if has_bursts else "Steady requests\n")
    print(markdown(["policy", "median", "mean", "worst", "its seed"], lines))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=200_000, help="the first switch's seed")
    parser.add_argument("--count", type=int, default=50)
    arguments = parser.parse_args()
    for has_bursts in (False, True):
        report(range(arguments.first, arguments.first + arguments.count), has_bursts)
