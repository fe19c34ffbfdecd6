"""Writes docs/tasks.md, with a picture of each task, from the code and docs/results.csv."""

import pandas as pd

from baselines.measure.capacity import EXACT
from baselines.measure.yardsticks import yardsticks
from baselines.reports.diagram import draw_switch
from baselines.suite.protocols import least_backlogs, references
from baselines.support.plots import figure
from baselines.support.storage import replacing
from benchmarks.measuring import DOCS, markdown
from qswitch_gym import load_switch
from qswitch_gym.scenarios.suites import SUITES

OPENING = """# The tasks of suite 2

A task is a switch with fixed request rates, on which policies are [scored](suite.md). `ghz-path`
loads as `suite2/ghz-path`, and has the env id `QuantumSwitch-GhzPath-v1`; the others are alike.
The action is the number of a matching, or on 24 nodes a score for each edge. Shared memories add an
entry for each node.

Each name links to a picture, in which a wider line has more requests and a diamond is a group. The
*load* is a share of exact capacity or, with \\*, of [the LP's bound](yardsticks.md). The
*difficulty* is `max-weight`'s backlog over the best known. In brackets is the least possible
backlog, where that can be computed. It is a long-run mean, so a score's runs can lie below it.

"""
HEADER = ["task", "what it tests", "nodes, edges", "load", "difficulty", "best known backlog"]


def load_text(switch):
    measures = yardsticks(switch)
    return f"{1 / measures.scale:.2f}" + ("" if measures.basis == EXACT else "\\*")


def line_of(name, backlogs):
    switch = load_switch(f"suite2/{name}")
    with figure([replacing(DOCS / "images" / "tasks" / f"{name}.png")], 1, (3.4, 2.8)) as (axes,):
        draw_switch(axes, switch, list(map(str, switch.nodes)))
    reference = references(2)[name]
    least = least_backlogs().get(name)
    return [
        f"[`{name}`](images/tasks/{name}.png)",
        f"{load_switch(name).description}.",
        f"{len(switch.nodes)}, {len(switch.edges)}",
        load_text(switch),
        f"{backlogs['max-weight', name] / reference:.1f}",
        f"{reference:g}" + (f" ({least})" if least else ""),
    ]


def publish():
    backlogs = pd.read_csv(DOCS / "results.csv", index_col=["policy", "task"])["backlog"]
    lines = [line_of(task.scenario, backlogs) for task in SUITES[2]]
    (DOCS / "tasks.md").write_text(OPENING + markdown(HEADER, lines), encoding="utf-8")
