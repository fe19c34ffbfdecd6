"""The time to score a built-in policy on a whole suite, on two cores."""

import baselines
from benchmarks.measuring import seconds_of

MOST_SECONDS = {("priced", 2): 150, ("priced", 3): 60, ("generalist", 3): 240}


def measure(targets):
    for (policy, suite), most in MOST_SECONDS.items():
        seconds = seconds_of(baselines.score, policy, suite=suite, jobs=2, progress=False)
        targets.add(f"seconds to score `{policy}`", f"all of suite {suite}", seconds, at_most=most)
