"""How often the score's 95% interval holds the true score.

A pool of 512 runs of `priced` on each of three tasks stands for all seeds. A trial draws as many
of those as a suite uses. Training runs are simulated, as a log-normal factor on each backlog.
"""

import joblib
import numpy as np

import baselines
from baselines.suite.intervals import mean_score
from benchmarks.measuring import Targets

TASKS = ["fragile-path", "ghz-five", "one-swap"]
POOL = 512
TRIALS = 2_000
CASES = {  # seeds, tasks, training runs
    "8 seeds, one task": (8, 1, 1),
    "8 seeds, three tasks": (8, 3, 1),
    "128 seeds, three tasks": (128, 3, 1),
    "8 seeds, three tasks, three training runs": (8, 3, 3),
    "8 seeds, one task, five training runs": (8, 1, 5),
}
SPREAD = 0.2  # of the log of a training run's backlog


def backlogs(task):
    runs = {"slots": 30_000, "replications": POOL, "seed": 10_000}
    return baselines.evaluate("priced", f"suite2/{task}", **runs).backlog.samples


def coverage(pool, seeds, tasks, runs):
    rng = np.random.default_rng(0)
    spread = SPREAD * (runs > 1)
    held = 0
    true = (1 / pool[:tasks].mean(axis=1)).mean() * np.exp(spread**2 / 2)
    for _ in range(TRIALS):
        factors = rng.lognormal(0, spread, (runs, tasks, 1))
        found = mean_score(pool[:tasks, rng.integers(POOL, size=seeds)] * factors)
        held += found.low <= true <= found.high
    return held / TRIALS


if __name__ == "__main__":
    targets = Targets()
    pool = np.array(joblib.Parallel(-1)(map(joblib.delayed(backlogs), TASKS)))
    for title, case in CASES.items():
        targets.add("coverage", title, coverage(pool, *case), at_least=0.93)
    targets.finish()
