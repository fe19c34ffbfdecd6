"""The time to score a built-in policy on a whole suite, on two cores."""

import functools

import baselines
from benchmarks.measuring import best_seconds

MOST_SECONDS = {("priced", 2): 150, ("priced", 3): 60, ("generalist", 3): 240}


def measure(targets):
    for (policy, suite), most in MOST_SECONDS.items():
        score = functools.partial(baselines.score, policy, suite=suite, jobs=2, progress=False)
        (seconds,) = best_seconds(score, rounds=1)
        targets.add(f"seconds to score `{policy}`", f"all of suite {suite}", seconds, at_most=most)
