"""How far the proof of waits reaches, how loose it is, and what the guard costs.

It also draws the figure of the manual's page on proved waits.
"""

import itertools

import joblib
import networkx as nx
import numpy as np

import baselines
from baselines import lp
from baselines.support.plots import POLICY_COLOURS, figure, log_scale
from baselines.support.storage import replacing
from benchmarks.measuring import DOCS, Targets
from benchmarks.studies.lp_priced import SWITCHES, tight_switch
from benchmarks.switches import uniform
from qswitch_gym import load_switch

SLOTS = 100_000
DRAWN = ("k4", "fragile-path")
# Nodes, entanglement rate, decoherence over that rate, and buffer size.
PAPERS_RANGE = list(itertools.product((3, 4, 8), (0.1, 0.3, 0.5), (0.05, 0.1), (5, 10, 25)))


def backlogs(switch, load):
    """The bound, and what `guarded` and `priced` have, at this share of the LP's bound."""
    switch = switch.scaled(load * lp.capacity_bound(switch).scale)
    runs = (
        baselines.evaluate(p, switch, slots=SLOTS, replications=4) for p in ("guarded", "priced")
    )
    return lp.delay_guarantee(switch).edges["backlog"].sum(), *(run.backlog.mean for run in runs)


def on_a_random_switch(seed):
    switch, capacity = tight_switch(seed)
    of_capacity = lp.capacity_bound(switch).scale / capacity.scale
    shares = [lp.guarantee(switch, name) for name in ("guarded", "lp-priced", "lp1")]
    bound, guarded, free = backlogs(switch, 0.6 * shares[0])
    return *(share * of_capacity for share in shares), guarded / free, bound / free


def in_the_papers_range(nodes, rate, losing, size):
    switch = uniform(nx.complete_graph(nodes), rate, losing * rate, size)
    found = np.array([backlogs(switch, load) for load in (0.1, 0.3, 0.5)])
    return np.column_stack([found[:, 1] / found[:, 2], found[:, 0] / found[:, 2]])


def draw():
    styles = {
        "proved bound": {"color": "0.3", "linestyle": "--"},
        "guarded": {"color": POLICY_COLOURS["generalist"], "marker": "s"},
        "priced, free": {"color": POLICY_COLOURS["priced"], "marker": "o"},
    }
    with figure([replacing(DOCS / "images" / "proved_waits.png")], len(DRAWN), (9, 3.8)) as panels:
        for axes, name in zip(panels, DRAWN, strict=True):
            reach = lp.guarantee(name, "guarded")
            loads = reach * np.array([0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.9, 0.97])
            curves = np.transpose([backlogs(load_switch(name), load) for load in loads])
            for curve, (label, style) in zip(curves, styles.items(), strict=True):
                axes.plot(loads, curve, label=label, markersize=4, **style)
            axes.axvline(reach, color="0.3", linestyle=":", label="end of the proof")
            log_scale(axes)
            axes.set(xlabel="load, as a share of the LP bound", ylabel="backlog", xlim=(0, None))
            axes.set_title(name, loc="left")
        panels[0].legend()


if __name__ == "__main__":
    targets = Targets()
    parallel = joblib.Parallel(-1)
    found = np.array(parallel(map(joblib.delayed(on_a_random_switch), range(SWITCHES))))
    where = f"{SWITCHES} random switches"
    medians = np.median(found, axis=0)
    targets.add("proved share of capacity, median", where, medians[0], at_least=0.64)
    targets.add("the same, worst", where, found[:, 0].min())
    targets.add("that of `lp-priced`, median", where, medians[1])
    targets.add("that of `lp1`, median", where, medians[2])
    targets.add("guarded over free backlog, median", where, medians[3], at_most=2.5)
    targets.add("the same, worst", where, found[:, 3].max())
    targets.add("bound over free backlog, median", where, medians[4])
    targets.add("the same, worst", where, found[:, 4].max())

    found = np.vstack(
        parallel(itertools.starmap(joblib.delayed(in_the_papers_range), PAPERS_RANGE))
    )
    where = f"{len(PAPERS_RANGE)} switches in the paper's range"
    targets.add("guarded over free backlog, median", where, np.median(found[:, 0]))
    targets.add("the same, worst", where, found[:, 0].max(), at_most=1.5)
    targets.add("bound over free backlog, median", where, np.median(found[:, 1]))
    targets.add("the same, worst", where, found[:, 1].max())
    targets.add(
        "proved share of the LP bound", "`k4`", lp.guarantee("k4", "guarded"), at_least=0.75
    )
    draw()
    targets.finish()
