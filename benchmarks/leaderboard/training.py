"""Trains the leaderboard's learners from scratch into results/learners, and resumes if stopped.

It takes hours. Name learners on the command line to train only those.
"""

import sys
from pathlib import Path

import joblib
import torch
from tqdm import tqdm

from baselines import rl
from baselines.support.storage import file_name
from examples import graph_ppo
from qswitch_gym.scenarios.suites import SUITES

FOLDER = Path("results/learners")
SEEDS = range(3)
SMALL_TASKS = [task for task in SUITES[2] if task.action_mode == "index"]
GENERALIST_ANEW = "generalist --from-scratch"
MOST_STEPS = 2_000_000  # that the protocol allows
TASKS_OF = {GENERALIST_ANEW: SUITES[2], "graph_ppo.py": SUITES[2]}
ANEW = {"algo": "generalist", "steps": MOST_STEPS, "settings": {"from_scratch": True}}


def path_of(learner, task_name, seed):
    return FOLDER / file_name(learner) / f"{task_name}-{seed}"


def train(learner, task, seed):
    """Each learner's last file says that it has finished."""
    torch.set_num_threads(1)
    path = path_of(learner, task.scenario, seed)
    path.parent.mkdir(parents=True, exist_ok=True)
    name = f"suite2/{task.scenario}"
    if learner == GENERALIST_ANEW:
        if not (path / "learning_curve.png").exists():
            rl.train(name, **ANEW, seed=seed, out=path, overwrite=True, progress=False)
    elif not path.with_suffix(".pt").exists():
        graph_ppo.save(graph_ppo.train(name, seed=seed), path.with_suffix(".pt"))


def trained(learner, seed):
    """One training run's policy for each task, as `baselines.score` takes it."""
    if learner != "graph_ppo.py":
        return str(path_of(learner, "{task}", seed))
    paths = {task.scenario: path_of(learner, task.scenario, seed) for task in TASKS_OF[learner]}
    return {task: graph_ppo.load(path.with_suffix(".pt")) for task, path in paths.items()}


def train_all(learners):
    """On all cores."""
    runs = [
        (learner, task, seed)
        for learner in learners
        for seed in SEEDS
        for task in TASKS_OF[learner]
    ]
    parallel = joblib.Parallel(-1, batch_size=1, return_as="generator_unordered")
    for _ in tqdm(parallel(joblib.delayed(train)(*run) for run in runs), total=len(runs)):
        pass


if __name__ == "__main__":
    train_all(sys.argv[1:] or TASKS_OF)
