"""Publishes the stock learners' curves as docs/learning_curves.csv and as a plot."""

import pandas as pd
from matplotlib.lines import Line2D

from baselines.support.plots import figure, log_scale
from baselines.support.storage import replacing
from benchmarks.leaderboard.stock_learners import SETTINGS, validated_backlog
from benchmarks.leaderboard.training import SEEDS, SMALL_TASKS, path_of
from benchmarks.measuring import DOCS

COLOURS = {"MaskablePPO": "C0", "DQN": "C1"}
YARDSTICKS = {"max-weight": ":", "priced": "--"}


def curves():
    paths = {
        (learner, task.scenario, seed): path_of(learner, task.scenario, seed).with_suffix(".csv")
        for learner in SETTINGS
        for task in SMALL_TASKS
        for seed in SEEDS
    }
    found = {key: pd.read_csv(path) for key, path in paths.items() if path.exists()}
    return pd.concat(found, names=["learner", "task", "seed", None]).droplevel(3).reset_index()


def draw(axes, task, table):
    for learner, own in table[table["task"] == task].groupby("learner"):
        spread = own.groupby("steps")["backlog"].agg(["min", "median", "max"])
        steps = spread.index / 1e6
        colour = COLOURS[learner]
        axes.fill_between(steps, spread["min"], spread["max"], color=colour, alpha=0.2, lw=0)
        axes.plot(steps, spread["median"], color=colour)
    for policy, style in YARDSTICKS.items():
        axes.axhline(validated_backlog(policy, f"suite2/{task}"), color="0.2", linestyle=style)
    axes.set_title(task, loc="left")
    log_scale(axes)


def publish():
    (table := curves()).to_csv(DOCS / "learning_curves.csv", index=False, float_format="%.4g")
    with figure([replacing(DOCS / "images" / "learning_curves.png")], 1, (11, 9)) as (whole,):
        (canvas := whole.figure).clear()
        panels = list(canvas.subplots(4, 4).flat)
        for axes, task in zip(panels, SMALL_TASKS, strict=False):
            draw(axes, task.scenario, table)
        for axes in panels[len(SMALL_TASKS) :]:
            axes.set_axis_off()
        lines = [Line2D([], [], color=colour) for colour in COLOURS.values()]
        lines += [Line2D([], [], color="0.2", linestyle=style) for style in YARDSTICKS.values()]
        panels[-1].legend(lines, [*COLOURS, *YARDSTICKS], loc="center")
        canvas.supxlabel("million training steps")
        canvas.supylabel("backlog in runs of 10,000 slots (lower is better)")
