"""The entries of the leaderboard, and their scores on suite 2."""

import warnings
from pathlib import Path
from typing import NamedTuple

import baselines
from benchmarks.leaderboard.training import GENERALIST_ANEW, SEEDS, TASKS_OF, trained

FOLDER = Path("results/leaderboard")


class Entry(NamedTuple):
    label: str  # what it is, in a few words
    told: str  # beside the stocks and the queues
    steps: str = ""  # of training, in millions
    options: str = ""


_TOLD_GENERALIST = "the universal observation; the rule of service; the next stock's odds"
LEARNED = {
    "generalist": Entry("without having seen the tasks", _TOLD_GENERALIST, "40*"),
    GENERALIST_ANEW: Entry("anew on each task", _TOLD_GENERALIST, "2"),
    "graph_ppo.py": Entry("the example", "the universal observation; what each edge served", "2"),
    "ppo": Entry("SB3's MaskablePPO", "the flat observation, masks and `net_drift`", "2"),
    "dqn": Entry("SB3's DQN", "the flat observation and `net_drift`", "2"),
}
BY_HAND = {
    "lp1": Entry("the paper's Algorithm I", "the supply"),
    "lp-priced": Entry("our step from Algorithm I", "the hardware and the request rates"),
    "lp2": Entry("the paper's Algorithm II", "the supply"),
    "priced": Entry("our heuristic", "the hardware"),
    "mew": Entry("MaxWeight that allots memories", "the hardware"),
    "max-weight": Entry("longest queues first", "how often swaps fail"),
    "greedy": Entry("the longest queue, then the next", "nothing"),
    "random": Entry("any order", "nothing"),
    # On larger chains these two would take days.
    "mdp": Entry("the paper's exact MDP", "the hardware", options=":max_states=2000"),
    "online-vi": Entry("that MDP, a sweep a slot", "the hardware", options=":max_states=2000"),
    "optimal": Entry("the least backlog", "the hardware and the request rates"),
}
GROUPS = {"Learned": LEARNED, "Not learned": BY_HAND}
ENTRIES = LEARNED | BY_HAND


def runs_of(name):
    """One policy for each training run."""
    if name in TASKS_OF:
        return [trained(name, seed) for seed in SEEDS]
    return [name + ENTRIES[name].options]


def score_of(name):
    """With what it carries, unless it has an agent for each task."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the score counts 0")
        warnings.filterwarnings("ignore", "carries is unknown")
        carries = name not in TASKS_OF
        return baselines.score(runs_of(name), suite=2, carries=carries, out=FOLDER / name)
