"""Scores our policies, and writes the scores into the package, where `load_score` finds them.

    python -m benchmarks.leaderboard.published 3
    python -m benchmarks.leaderboard.published validation priced generalist

The runs are kept under results/, so the script resumes. Delete that folder to measure afresh.
"""

import argparse
import warnings
from pathlib import Path

import baselines
from baselines.cli.arguments import suite
from baselines.suite.published import publish
from qswitch_gym.scenarios.suites import prefix_of

# Those that play every switch.
POLICIES = (
    "priced",
    "generalist",
    "lp-priced",
    "max-weight",
    "earliest-deadline",
    "mew",
    "greedy",
    "random",
    "lp1",
    "lp2",
)


def score_of(suite, name):
    """A finished folder is only read, so that it is scored against the present references."""
    folder = Path("results", prefix_of(suite), name)
    if not (folder / "score.json").exists():
        with warnings.catch_warnings(action="ignore"):
            baselines.score(name, suite=suite, out=folder)
    return baselines.load_score(folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", type=suite)
    parser.add_argument("policies", nargs="*", default=POLICIES)
    arguments = parser.parse_args()
    for name in arguments.policies:
        score = score_of(arguments.suite, name)
        publish(name, score)
        print(f"{name}: {score}", flush=True)
