"""Scores every entry of the leaderboard on suite 2, into results/leaderboard. It resumes.

Name entries on the command line to score only those. The learners must have been trained.
"""

import sys
import warnings
from pathlib import Path

from learner_training import SEEDS, path_of

import baselines

FOLDER = Path("results/leaderboard")
GROUPS = {
    "Knows the rates": [
        "lp1", "lp2", "mdp", "online-vi", "optimal", "mew", "priced", "graph-ppo", "graph-pi",
        "graph-es",
    ],
    "Can rewind the simulator": ["ppo", "dqn"],
    "Sees only the env": ["random", "greedy", "max-weight", "afterstate", "MaskablePPO", "DQN"],
}  # fmt: skip
BUILT_IN = baselines.policy_names()
ENTRIES = [name for names in GROUPS.values() for name in names]
# On larger chains the two MDP policies would take days.
OPTIONS = dict.fromkeys(("mdp", "online-vi"), ":max_states=2000")
OPTIONS |= dict.fromkeys(("ppo", "dqn"), ":handover=false")


def runs_of(name):
    """One policy for each training run."""
    if name in SEEDS:
        return [str(path_of(name, "{task}", seed)) for seed in range(SEEDS[name])]
    return [name + OPTIONS.get(name, "")]


def scores_of(name):
    """The score of all its runs, and that of the first, with what a built-in policy carries."""
    runs, folder = runs_of(name), FOLDER / f"{name}-{len(runs_of(name))}"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the score counts 0")
        warnings.filterwarnings("ignore", "carries is unknown")
        first = baselines.score(runs[:1], suite=2, carries=name in BUILT_IN, out=folder)
        return baselines.score(runs, suite=2, out=folder), first


if __name__ == "__main__":
    for entry in sys.argv[1:] or ENTRIES:
        print(entry, scores_of(entry)[0], flush=True)
