"""Scores on suite 3, then writes its leaderboard into the README and the results, and its figure.

Name entries on the command line to measure only those; the others keep their published rows. The
runs are kept under results/, so the script resumes. Delete that folder to measure afresh.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import baselines
from baselines.support.plots import POLICY_COLOURS, figure
from baselines.support.storage import replacing
from benchmarks.leaderboard.tables import margin_text, update
from benchmarks.measuring import DOCS, ROOT, markdown, put_between_marks
from qswitch_gym.scenarios.suites import FAMILIES

FOLDER = Path("results/suite3")
BY_TASK = DOCS / "suite3_tasks.csv"
BY_PART = DOCS / "suite3.csv"
TASK_COLUMNS = [
    "policy",
    "task",
    "objective",
    "value",
    "value_low",
    "value_high",
    "score",
    "stable",
]
ENTRIES = {
    "generalist": "our graph network, which learned from scratch on other switches",
    "priced": "our hand-made policy, which saves an entanglement that is worth more later",
    "lp-priced": "our improvement on Algorithm I, with a proof",
    "max-weight": "the classical rule: serve the longest queues",
    "earliest-deadline": "serve first the requests that are about to be lost",
    "lp1": "the paper's Algorithm I",
    "lp2": "the paper's Algorithm II",
}
DRAWN = ("generalist", "priced", "lp-priced", "max-weight", "lp1")


def score_of(name):
    """A finished folder is only read, so that it is scored against the present references."""
    folder = FOLDER / name
    if not (folder / "score.json").exists():
        with warnings.catch_warnings(action="ignore"):
            baselines.score(name, suite=3, out=folder)
    return baselines.load_score(folder)


def parts_of(name, score):
    whole = {"score": [score.mean], "score_low": [score.low], "score_high": [score.high]}
    table = pd.concat([pd.DataFrame(whole, index=["all"]), score.sizes, score.families])
    return table.rename_axis("part").reset_index().assign(policy=name)[["policy", "part", *whole]]


def measure(names):
    scores = {name: score_of(name) for name in names}
    tasks = [score.tasks.assign(policy=name)[TASK_COLUMNS] for name, score in scores.items()]
    update(BY_TASK, pd.concat(tasks), ENTRIES)
    update(BY_PART, pd.concat(parts_of(*each) for each in scores.items()), ENTRIES)


def board_text(parts, tasks, columns):
    """Best first."""
    lines = []
    for name, whole in parts.xs("all", level="part").sort_values("score")[::-1].iterrows():
        own = tasks[tasks["policy"] == name]
        line = {
            "policy": f"`{name}`",
            "what it is": ENTRIES[name],
            "score": margin_text(whole["score"], whole["score_high"] - whole["score"]),
            "worst task": f"{own['score'].min():.2f}",
            "unstable on": own["stable"].eq(False).sum(),
            **{part: f"{value:.2f}" for part, value in parts.loc[name, "score"].items()},
        }
        lines.append([line[column] for column in columns])
    return markdown(columns, lines)


def draw(parts):
    path = DOCS / "images" / "families.png"
    width = 0.84 / len(DRAWN)
    with figure([replacing(path)], 1, (10, 3.8)) as (axes,):
        for turn, name in enumerate(DRAWN):
            own = parts.loc[name].loc[list(FAMILIES)]
            places = np.arange(len(FAMILIES)) + (turn - (len(DRAWN) - 1) / 2) * width
            margins = own["score_high"] - own["score"]
            axes.bar(places, own["score"], width, color=POLICY_COLOURS[name], label=name)
            axes.errorbar(places, own["score"], margins, fmt="none", color="0.5", linewidth=1)
        axes.set_xticks(range(len(FAMILIES)), FAMILIES)
        axes.set(ylabel="score on suite 3 (higher is better)", ylim=(0, 1.08))
        axes.grid(False, axis="x")
        axes.figure.legend(loc="outside lower center", ncols=len(DRAWN))


def publish():
    parts = pd.read_csv(BY_PART, index_col=["policy", "part"])
    tasks = pd.read_csv(BY_TASK)
    draw(parts)
    short = ["policy", "what it is", "score", "unstable on"]
    put_between_marks(ROOT / "README.md", "suite 3", board_text(parts, tasks, short))
    full = [*short, "small", "large", "worst task"]
    put_between_marks(DOCS / "results.md", "suite 3", board_text(parts, tasks, full))


if __name__ == "__main__":
    measure(sys.argv[1:] or list(ENTRIES))
    publish()
