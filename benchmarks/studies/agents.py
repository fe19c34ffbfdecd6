"""The graph agents on switches that they have not seen.

Further folders of graph agents, such as other seeds, may be given as arguments.
"""

import sys

import joblib
import numpy as np

import baselines
from baselines.training.random_switches import any_switch, tightened
from benchmarks.measuring import markdown
from benchmarks.switches import small_switch

SWITCHES = 40
DEMANDS = {"as drawn": any_switch, "tight": lambda rng: tightened(any_switch(rng), 1000)}


def limit(policy, switch, **options):
    return np.mean(baselines.stability_limit(policy, switch, replications=2, **options).samples)


def unseen(draw, seed, agents):
    """Each agent's backlog at load 0.88, and its limit, over those of `priced`."""
    switch, exact = small_switch(draw, 10**6 + seed)
    switch = switch.scaled(min(0.88 * exact.scale, 1 / switch.request_rate.max()))
    players = ["priced", *agents]
    backlogs = np.array(
        [baselines.evaluate(p, switch, replications=3).backlog.mean for p in players]
    )
    limits = np.array([limit(p, switch, slots=100_000) for p in players])
    return backlogs[1:] / backlogs[0], limits[1:] / limits[0]


def on_unseen(parallel, title, agents):
    jobs = (joblib.delayed(unseen)(DEMANDS[title], seed, agents) for seed in range(SWITCHES))
    backlogs, limits = np.transpose(parallel(jobs), (1, 2, 0))
    for name, own, carried in zip(agents, backlogs, limits, strict=True):
        mean = np.exp(np.log(own[np.isfinite(own)]).mean())
        figures = (f"{value:.3f}" for value in (np.nanmedian(carried), np.nanmin(carried)))
        yield [title, f"`{name}`", f"{mean:.3f}", np.sum(~np.isfinite(own)), *figures]


if __name__ == "__main__":
    parallel = joblib.Parallel(-1)
    agents = ["graph-ppo", "graph-pi", "graph-es", *sys.argv[1:]]
    rows = [row for title in DEMANDS for row in on_unseen(parallel, title, agents)]
    header = ["demand", "agent", "backlog", "unstable", "carries, median", "carries, least"]
    print(markdown(header, rows))
