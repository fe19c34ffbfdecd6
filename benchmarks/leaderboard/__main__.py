"""Trains and scores on suite 2, then writes its tables and plots.

Name entries on the command line to measure only those; the others keep their published rows. The
runs are kept under results/, so the script resumes. Delete that folder to measure afresh.
"""

import math
import sys

import numpy as np
import pandas as pd

from baselines.suite.intervals import mean_score
from baselines.support.plots import figure
from baselines.support.storage import replacing
from benchmarks.leaderboard import curves, training
from benchmarks.leaderboard.entries import ENTRIES, GROUPS, score_of
from benchmarks.leaderboard.tables import margin_text, update
from benchmarks.measuring import DOCS, markdown, put_between_marks
from qswitch_gym.scenarios.suites import SUITES

BY_TASK = DOCS / "results.csv"
BY_SET = DOCS / "leaderboard.csv"
ALL = "all 18"
TASK_SETS = {
    ALL: [task.scenario for task in SUITES[2]],
    "14 small": [task.scenario for task in training.SMALL_TASKS],
    "7 simplest": [
        "fragile-path", "fragile-star", "pentagon", "ghz-path", "ghz-square", "ghz-five",
        "one-swap",
    ],
}  # fmt: skip
TASK_COLUMNS = ["policy", "task", "runs", "score", "backlog", "backlog_low", "backlog_high"]


def played_tasks(name, score):
    table = score.tasks.assign(policy=name, runs=len(score.runs))
    return table[table["status"] != "skipped"].reindex(columns=[*TASK_COLUMNS, "carries"])


def widest_set(name, score):
    """The margin of its score on the widest set of tasks that it plays."""
    played = set(played_tasks(name, score)["task"])
    for title, tasks in TASK_SETS.items():
        if played >= set(tasks):
            found = mean_score(score._ratios[:, score.tasks["task"].isin(tasks)])
            return [{"policy": name, "tasks": title, "margin": found.high - found.mean}]
    return []


def measure(names):
    training.train_all([name for name in names if name in training.TASKS_OF])
    scores = {name: score_of(name) for name in names}
    update(BY_TASK, pd.concat([played_tasks(*each) for each in scores.items()]), ENTRIES)
    margins = [row for each in scores.items() for row in widest_set(*each)]
    update(BY_SET, pd.DataFrame(margins), ENTRIES)


def board():
    """A row for each policy. A mean over a set of tasks is missing unless it plays them all."""
    by_task = pd.read_csv(BY_TASK).pivot(index="policy", columns="task")
    table = pd.DataFrame(
        {name: by_task["score"][own].mean(axis=1, skipna=False) for name, own in TASK_SETS.items()}
    )
    table["carries"] = by_task["carries"].mean(axis=1, skipna=False)
    table = table.join(pd.read_csv(BY_SET, index_col="policy"), how="inner")
    return table.sort_values(list(TASK_SETS), ascending=False)


def score_text(row, tasks):
    if math.isnan(row[tasks]):
        return ""
    if tasks != row["tasks"] or math.isnan(row["margin"]):
        return f"{row[tasks]:.3f}"
    return margin_text(row[tasks], row["margin"])


def group_text(group, table):
    lines = []
    for name, row in table[table.index.isin(GROUPS[group])].iterrows():
        entry = ENTRIES[name]
        lines.append(
            {
                "policy": f"`{name}`: {entry.label}",
                "was told": entry.told,
                "million steps": entry.steps.replace("*", "\\*"),
                **{tasks: score_text(row, tasks) for tasks in TASK_SETS},
                "carries": "" if math.isnan(row["carries"]) else f"{row['carries']:.2f}",
            }
        )
    header = [column for column in lines[0] if any(line[column] for line in lines)]
    return f"## {group}\n\n" + markdown(header, [[line[c] for c in header] for line in lines])


def draw(table):
    """A panel for each set of tasks, so that no bar is beside one over other tasks."""
    names = [name for group in GROUPS.values() for name in table.index if name in group]
    path = DOCS / "images" / "leaderboard.png"
    with figure([replacing(path)], len(TASK_SETS), (10, 4.8), sharey=True) as panels:
        for axes, tasks in zip(panels, TASK_SETS, strict=True):
            for number, (group, entries) in enumerate(GROUPS.items()):
                scores = table.loc[table.index.isin(entries), tasks].dropna()
                places = [names.index(name) for name in scores.index]
                bars = axes.barh(places, scores, color=("0.25", "0.7")[number], label=group.lower())
                axes.bar_label(bars, fmt="%.2f", padding=3)
            for place in np.flatnonzero(table.loc[names, tasks].isna()):
                axes.text(0.02, place, "not played", va="center", color="0.5", style="italic")
            axes.set(xlim=(0, 1.18), ylim=(len(names) - 0.4, -0.6))
            axes.set_xlabel(f"score on {tasks if tasks == ALL else f'the {tasks}'} tasks")
            axes.tick_params(axis="y", length=0)
            axes.grid(False)
        panels[0].set_yticks(range(len(names)), names)
        handles = panels[-1].get_legend_handles_labels()
        panels[0].figure.legend(*handles, loc="outside lower center", ncols=len(GROUPS))


def publish():
    table = board()
    draw(table)
    text = "\n".join(group_text(group, table) for group in GROUPS)
    put_between_marks(DOCS / "suite2.md", "leaderboard", text)


if __name__ == "__main__":
    chosen = sys.argv[1:] or list(ENTRIES)
    measure(chosen)
    publish()
    curves.publish()
