"""The pair bound and the paper's LP, over exact capacity and over what `priced` carries."""

import time

import joblib
import networkx as nx
import numpy as np

import baselines
from baselines import lp
from benchmarks.measuring import markdown
from benchmarks.random_switches import memory_switch, random_switch, wider_switch
from benchmarks.switches import mixed, small_switch, uniform
from qswitch_gym import load_switch


def ratios(draw, seed):
    switch, exact = small_switch(draw, seed)
    return lp.pair_bound(switch).scale / exact.lower, exact.lp_bound / exact.lower


FAMILIES = {
    "pairs": (random_switch, 200),
    "groups or ages": (wider_switch, 100),
    "real memories": (memory_switch, 50),
}
LARGE = {
    **{f"`{name}`": load_switch(name) for name in ("fragile-24", "ghz-24", "aging-24", "k32")},
    "4 by 4 grid (0.1, 0.1, 1)": uniform(nx.grid_2d_graph(4, 4), 0.1, 0.1, 1),
    "cycle of 12 (0.1, 0.1, 2)": uniform(nx.cycle_graph(12), 0.1, 0.1, 2),
    "K16 (0.02, 0.3, 1)": uniform(nx.complete_graph(16), 0.02, 0.3, 1),
    "K4,4 (0.1, 0.1, 2)": uniform(nx.complete_bipartite_graph(4, 4), 0.1, 0.1, 2),
    "40 mixed nodes of degree 3": mixed(40),
}


def over_priced(title):
    switch = LARGE[title]
    start = time.process_time()
    bounds = lp.pair_bound(switch).scale, lp.capacity_bound(switch).scale
    seconds = time.process_time() - start
    slots = 30_000 if "k32" in title else 300_000
    carried = np.mean(
        baselines.stability_limit("priced", switch, slots=slots, replications=2).samples
    )
    return [title, *(f"{bound / carried:.2f}" for bound in bounds), f"{seconds:.2f}"]


if __name__ == "__main__":
    rows = []
    parallel = joblib.Parallel(-1)
    for title, (draw, count) in FAMILIES.items():
        found = np.array(parallel(joblib.delayed(ratios)(draw, seed) for seed in range(count)))
        for name, values in zip(("pair bound", "the paper's LP"), found.T, strict=True):
            figures = np.quantile(values, [0, 0.5, 0.9, 1])
            rows.append([f"{count} with {title}", name, *(f"{x:.4f}" for x in figures)])
    print(markdown(["switches", "bound", "least", "median", "nine in ten", "greatest"], rows))
    rows = parallel(map(joblib.delayed(over_priced), LARGE))
    print(markdown(["switch", "pair bound", "the paper's LP", "seconds"], rows))
