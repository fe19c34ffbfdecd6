"""Trains the leaderboard's learners from scratch into results/learners, and resumes if stopped.

It takes about two hours on one core. Name learners on the command line to train only those.
"""

import sys
from pathlib import Path

import stock_learners

from baselines import rl
from qswitch_gym.scenarios.suites import SUITES

FOLDER = Path("results/learners")
SMALL_TASKS = [task for task in SUITES[2] if task.action_mode == "index"]
SEEDS = {"afterstate": 3, "MaskablePPO": 5, "DQN": 3}


def path_of(learner, task_name, seed):
    return FOLDER / learner / f"{task_name}-{seed}"


def train(learner, task, seed):
    path = path_of(learner, task.scenario, seed)
    path.parent.mkdir(parents=True, exist_ok=True)
    if learner == "afterstate":
        if not (path / "learning_curve.png").exists():
            name = f"suite2/{task.scenario}"
            rl.train(name, learner, seed=seed, out=path, overwrite=True, progress=False)
    elif stock_learners.fits(learner, task) and not path.with_suffix(".csv").exists():
        stock_learners.train(learner, task, seed, path)


def train_all(learners=SEEDS):
    for learner in learners:
        for seed in range(SEEDS[learner]):
            for task in SMALL_TASKS:
                train(learner, task, seed)
                print(learner, task.scenario, seed, flush=True)


if __name__ == "__main__":
    train_all(sys.argv[1:] or SEEDS)
