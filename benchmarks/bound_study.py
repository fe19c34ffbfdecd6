"""The pair bound and the paper's LP, over exact capacity and over what `priced` carries."""

import itertools
import time

import joblib
import networkx as nx
import numpy as np
from measuring import markdown

import baselines
from baselines import lp, mdp
from baselines.training.random_switches import memory_switch, random_switch, wider_switch
from qswitch_gym import Switch, TooLargeError, load_switch


def small_switch(draw, seed):
    """The first drawn that the exact solver handles in a moment."""
    for attempt in itertools.count():
        switch = draw(np.random.default_rng([seed, attempt]))
        try:
            return switch, mdp.capacity(switch, tolerance=1e-5, max_states=10_000)
        except TooLargeError:
            continue


def ratios(draw, seed):
    switch, exact = small_switch(draw, seed)
    return lp.pair_bound(switch).scale / exact.lower, exact.lp_bound / exact.lower


def uniform(graph, rate, loss, size):
    return Switch(
        graph, entanglement_rate=rate, decoherence=loss, buffer_size=size, request_rate=0.001
    )


def mixed(nodes):
    rng = np.random.default_rng(0)
    losses = np.where(
        rng.random(nodes) < 0.3, rng.uniform(0.3, 0.9, nodes), rng.uniform(0.003, 0.06, nodes)
    )
    return uniform(
        nx.random_regular_graph(3, nodes, 0),
        rng.uniform(0.1, 0.9, nodes),
        losses,
        rng.integers(1, 6, nodes),
    )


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
    switch, start = LARGE[title], time.process_time()
    bounds = lp.pair_bound(switch).scale, lp.capacity_bound(switch).scale
    seconds = time.process_time() - start
    slots = 30_000 if "k32" in title else 300_000
    carried = np.mean(
        baselines.stability_limit("priced", switch, slots=slots, replications=2).samples
    )
    return [title, *(f"{bound / carried:.2f}" for bound in bounds), f"{seconds:.2f}"]


if __name__ == "__main__":
    rows, parallel = [], joblib.Parallel(-1)
    for title, (draw, count) in FAMILIES.items():
        found = np.array(parallel(joblib.delayed(ratios)(draw, seed) for seed in range(count)))
        for name, values in zip(("pair bound", "the paper's LP"), found.T, strict=True):
            figures = np.quantile(values, [0, 0.5, 0.9, 1])
            rows.append([f"{count} with {title}", name, *(f"{x:.4f}" for x in figures)])
    print(markdown(["switches", "bound", "least", "median", "nine in ten", "greatest"], rows))
    rows = parallel(map(joblib.delayed(over_priced), LARGE))
    print(markdown(["switch", "pair bound", "the paper's LP", "seconds"], rows))
