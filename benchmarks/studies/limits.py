"""The stability limit against exact capacity, where demands span three orders of magnitude.

`online-vi` carries all of capacity, so its limit should equal it. In half of the switches a
rare node makes the smallest demand the bottleneck, or nearly so.
"""

import joblib
import numpy as np

import baselines
from benchmarks.measuring import markdown
from benchmarks.random_switches import random_switch

SWITCHES = 30


def spread_out(seed):
    rng = np.random.default_rng(seed)
    while np.prod((switch := random_switch(rng)).buffer_size + 1) > 60:
        pass
    powers = rng.permutation([0, 3, *rng.uniform(0, 3, len(switch.edges) - 2)])
    switch = switch.replace(request_rate=0.2 * 10.0**-powers)
    if seed % 2:
        return switch
    room = baselines.mdp.capacity(switch, tolerance=1e-3).scale * rng.uniform(0.5, 1.5)
    rare = len(switch.nodes)
    return switch.replace(
        edges=[*switch.edges, (int(rng.integers(rare)), rare)],
        nodes=None,
        entanglement_rate=[*switch.entanglement_rate, 2e-4 * room],
        decoherence=[*switch.decoherence, 0.2],
        buffer_size=[*switch.buffer_size, 1],
        request_rate=[*switch.request_rate, 2e-4],
    )


def measure(seed):
    switch = spread_out(seed)
    exact = baselines.mdp.capacity(switch, tolerance=1e-4).scale
    limit = baselines.stability_limit("online-vi", switch, replications=2)
    return (
        limit.mean / exact - 1,
        limit.low > exact * (1 + 1e-4),
        np.mean(limit.samples) / exact - 1,
    )


if __name__ == "__main__":
    found = np.array(joblib.Parallel(-1)(map(joblib.delayed(measure), range(SWITCHES))))
    rows = []
    for title, (errors, above, raw) in ("rare node", found[::2].T), ("as drawn", found[1::2].T):
        figures = np.nanmedian(np.abs(errors)), np.nanmin(raw), np.nanmax(raw)
        counts = int(above.sum()), int(np.isnan(errors).sum())
        rows.append([title, len(errors), *(f"{value:.1%}" for value in figures), *counts])
    header = ["switches", "count", "median error", "worst below", "worst above"]
    print(markdown([*header, "interval above capacity", "withheld"], rows))
