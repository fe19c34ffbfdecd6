"""Values from a longer slot against those of the true slot, on random hardware.

The hardware mixes decay, cut-offs, thresholds, batches, groups and a cap. Its slot is 20 µs, which
is long enough to simulate as it is. A value agrees if its interval meets that of the true slot.
"""

import math
import warnings
from collections import Counter

import joblib
import numpy as np

import baselines
from baselines.measure.longer_slot.coarsening import coarsening
from benchmarks.measuring import markdown
from qswitch_gym import Switch

SWITCHES = 40
SLOT = 2e-5
SECONDS = 60
VALUES = ("throughput", "backlog", "delay", "p99_wait", "fidelity", "key_rate")


def hardware(rng):
    edges = [(0, 1), *(edge for edge in [(1, 2), (2, 3), (0, 1, 2)] if rng.random() < 0.5)]
    optional = {
        "cutoff_seconds": rng.uniform(0.01, 0.1),
        "depolarizing_time_seconds": rng.uniform(0.05, 1),
        "link_fidelity": 0.97,
        "min_fidelity": rng.uniform(0.7, 0.85),
        "arrivals": {int(rng.integers(2, 9)): 1},
        "max_swaps": 1,
    }
    return Switch(
        edges,
        slot_seconds=SLOT,
        generation_rate_hz=(rate := rng.uniform(25, 100)),
        coherence_time_seconds=rng.uniform(0.05, 1),
        buffer_size=int(rng.choice([1, 2, 4, 12])),
        request_rate_hz=rate * rng.uniform(0.05, 0.3) / len(edges),
        **{key: value for key, value in optional.items() if rng.random() < 0.5},
    )


def outcomes(seed):
    warnings.simplefilter("ignore")
    switch = hardware(np.random.default_rng(seed))
    factor = coarsening(switch)
    slots = round(SECONDS / SLOT)
    if factor == 1:
        return [(name, "slot kept") for name in VALUES]
    true = baselines.evaluate("greedy", switch, slots=slots, seed=100)
    table = baselines.compare("greedy", switch, slots=slots // factor, coarsen=True, jobs=1)
    found = []
    for name in VALUES:
        low = table[f"{name}_low"][0]
        high = table[f"{name}_high"][0]
        wanted = getattr(true, name)
        agrees = low <= wanted.high + 1e-12 and high >= wanted.low - 1e-12
        found.append((name, "withheld" if math.isnan(low) else "agrees" if agrees else "differs"))
    return found


if __name__ == "__main__":
    found = joblib.Parallel(-1)(map(joblib.delayed(outcomes), range(SWITCHES)))
    counts = Counter(pair for each in found for pair in each)
    kinds = ["agrees", "withheld", "slot kept", "differs"]
    rows = [[f"`{name}`", *(counts[name, kind] for kind in kinds)] for name in VALUES]
    print(markdown(["value", *kinds], rows))
