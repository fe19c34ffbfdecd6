"""The share of exact capacity that `lp-priced` carries on random switches, also at slow rates."""

import math

import joblib
import numpy as np

import baselines
from baselines import mdp
from benchmarks.measuring import Targets
from benchmarks.random_switches import random_switch, tightened
from benchmarks.switches import slowed, small_switch

SWITCHES = 50
SLOTS_BY_SLOWING = {1: 500_000, 1_000: 40_000_000}
LENGTHENINGS = (1, 4, 16)  # where a run has too few requests to support a figure


def tight_switch(seed):
    """One of the switches, and its capacity."""
    return small_switch(lambda rng: tightened(random_switch(rng), 1000), seed)


def carried_share(seed, slowing):
    switch, _ = tight_switch(seed)
    switch = slowed(switch, slowing)
    capacity = mdp.capacity(switch, tolerance=1e-4).scale
    for longer in LENGTHENINGS:
        slots = longer * SLOTS_BY_SLOWING[slowing]
        limit = baselines.stability_limit("lp-priced", switch, slots=slots, replications=1)
        if limit.samples:
            return limit.samples[0] / capacity
    return math.nan


if __name__ == "__main__":
    targets = Targets()
    for slowing in SLOTS_BY_SLOWING:
        shares = joblib.Parallel(-1)(
            joblib.delayed(carried_share)(seed, slowing) for seed in range(SWITCHES)
        )
        detail = f"rates divided by {slowing:,}"
        targets.add("share of capacity, median", detail, np.median(shares), at_least=0.98)
        targets.add("share of capacity, worst", detail, np.min(shares), at_least=0.88)
    targets.finish()
