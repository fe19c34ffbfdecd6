"""Draws the learning curves of the shipped ``ppo`` and ``dqn`` on the tasks of suite 2."""

import pandas as pd

from baselines.learned.shipped import FOLDER
from baselines.support.plots import PALETTE, figure, log_scale
from baselines.support.storage import replacing
from benchmarks.measuring import DOCS
from qswitch_gym.scenarios.suites import SUITES

COLOURS = {"ppo": PALETTE[6], "dqn": "0.45"}
TASKS = [task.scenario for task in SUITES[2] if (FOLDER / f"{task.scenario}-ppo").is_dir()]


def draw(axes, task):
    for algo, colour in COLOURS.items():
        curve = pd.read_csv(FOLDER / f"{task}-{algo}" / "learning_curve.csv")
        axes.plot(curve["steps"] / 1e6, curve["validation_cost"], color=colour, label=algo)
    axes.set_title(task, loc="left")
    log_scale(axes)


def publish():
    with figure([replacing(DOCS / "images" / "learning_curves.png")], 1, (9, 7)) as (whole,):
        (canvas := whole.figure).clear()
        panels = list(canvas.subplots(3, 3).flat)
        for axes, task in zip(panels, TASKS, strict=True):
            draw(axes, task)
        panels[0].legend()
        canvas.supxlabel("million training steps")
        canvas.supylabel("backlog of the checkpoint (lower is better)")
