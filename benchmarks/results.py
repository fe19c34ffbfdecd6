"""Trains and scores all that is missing, then writes the results' tables, plots and task pages.

The runs are kept under results/, so the script resumes. Delete that folder to measure afresh.
"""

import math
import re
from pathlib import Path

import learner_training
import learning_curves
import pandas as pd
import task_pages
from leaderboard import ENTRIES, GROUPS, scores_of
from measuring import markdown

from baselines.support.plots import figure
from baselines.support.storage import replacing

DOCS = Path(__file__).parent.parent / "docs"
SMALL = [task.scenario for task in learner_training.SMALL_TASKS]
KINDS = {
    "the paper's algorithms": ("C3", ["lp1", "lp2"]),
    "exact solvers": ("C4", ["mdp", "online-vi", "optimal"]),
    "heuristics": ("C2", ["mew", "priced", "random", "greedy", "max-weight"]),
    "learners": ("C0", ENTRIES),
}


def by_task(name, whole, first):
    table = whole.tasks.assign(
        carries=first.tasks.get("carries", math.nan), policy=name, runs=len(whole.runs)
    )
    columns = ["policy", "task", "runs", "score", "backlog", "backlog_low", "backlog_high"]
    return table.loc[table["status"] != "skipped", [*columns, "carries"]]


def summary(scores, table):
    played = table.groupby("policy")
    return pd.DataFrame(
        {
            "score": {name: whole.mean for name, (whole, _) in scores.items()},
            "margin": {name: whole.high - whole.mean for name, (whole, _) in scores.items()},
            "small": {
                name: whole.runs[SMALL].mean(axis=None) for name, (whole, _) in scores.items()
            },
            "tasks": played.size(),
            "own": played["score"].mean(),
            "carries": played["carries"].mean(),
        }
    )


def board_text(board):
    header = ["policy", "score", "small tasks", "tasks played", "score on those", "carries"]
    parts = []
    for group, names in GROUPS.items():
        rows = [
            [
                f"`{row.Index}`", f"{row.score:.3f} ± {max(row.margin, 0.001):.3f}",
                f"{row.small:.3f}", row.tasks, f"{row.own:.3f}",
                f"{row.carries:.2f}".replace("nan", ""),
            ]
            for row in board.loc[names].sort_values("score", ascending=False).itertuples()
        ]  # fmt: skip
        parts.append(f"### {group}\n\n{markdown(header, rows)}")
    return "\n".join(parts)


def draw_board(board):
    order, path = [], DOCS / "images" / "leaderboard.png"
    for group, names in GROUPS.items():
        order += [group, *board.loc[names].sort_values("own", ascending=False).index]
    with figure([replacing(path)], 2, (9, 6), sharey=True) as panels:
        left = set(ENTRIES)
        for kind, (colour, names) in KINDS.items():
            own, left = board.loc[sorted(left & set(names))], left - set(names)
            for axes, column in zip(panels, ("own", "carries"), strict=True):
                values = own[column].dropna()
                bars = axes.barh(
                    list(map(order.index, values.index)), values, color=colour, label=kind
                )
                axes.bar_label(bars, fmt="%.3f" if column == "own" else "%.2f", padding=3)
        labels = [n if n in GROUPS else f"{n} ({board['tasks'][n]})" for n in order]
        panels[0].set_yticks(range(len(order)), labels)
        for label in panels[0].get_yticklabels():
            label.set_fontweight("bold" if label.get_text() in GROUPS else "normal")
        for axes, title in zip(panels, ("score", "share of the ceiling carried"), strict=True):
            axes.set(xlim=(0, 1.18), ylim=(len(order) - 0.4, -0.6), xlabel=title)
            axes.tick_params(axis="y", length=0)
            axes.grid(False)
        canvas = panels[0].figure
        canvas.suptitle(
            "Means over the tasks that each policy plays (in brackets); higher is better"
        )
        canvas.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)


def publish():
    scores = {name: scores_of(name) for name in ENTRIES}
    table = pd.concat([by_task(name, *both) for name, both in scores.items()])
    table.to_csv(DOCS / "results.csv", index=False, float_format="%.5g")
    draw_board(board := summary(scores, table))
    page = DOCS / "results.md"
    between = r"(?s)(?<=<!-- tables -->\n).*(?=<!-- end -->)"
    page.write_text(re.sub(between, f"\n{board_text(board)}\n", page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    learner_training.train_all()
    publish()
    learning_curves.publish()
    task_pages.publish()
