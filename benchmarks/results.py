"""Scores every policy, runs each on every scenario, and writes docs/results.md with its CSV file.

The sweeps are kept under results/, so the script resumes. Delete them to measure afresh.
"""

import math
import shutil
from pathlib import Path

import pandas as pd
from measuring import SMALL, WIDER, hardware, markdown

import baselines
from baselines.measure.yardsticks import LP_BOUND
from baselines.reports import formatting
from baselines.reports.report import write_outputs
from baselines.sweeps.config import new_config, new_scenarios
from baselines.sweeps.runner import run_sweep

ROOT = Path(__file__).parent.parent
# On larger chains the two MDP policies would take hours.
LIMITED = {name: f"{name}:max_states=2000" for name in ("mdp", "online-vi")}
POLICIES = {name: LIMITED.get(name, name) for name in baselines.policy_names()}
SWEEPS = {  # scenarios, slots, slots for a stability limit
    "small": ([*SMALL, *WIDER, "k8"], 50_000, 100_000),
    "large": (["fragile-24", "ghz-24", "aging-24"], 25_000, 50_000),
    "k32": (["k32"], 5_000, 20_000),
}
PAGE = """# Results

`make results` writes this page and [results.csv](results.csv), which has every figure with its
interval. Measured on {hardware}. No policy was trained or tuned on
these seeds. `mdp` and `online-vi` run only where there are at most 2,000 buffer states.

## Leaderboard

The [score](suite.md) on suite 1, with its 95% bootstrap interval. `optimal` fits three tasks, and
`ppo` and `dqn` ship for nine.

{leaderboard}
The backlog on each task. ∞ is unstable, and a dash is a policy that does not fit.

{tasks}
## Each scenario at its own rates

Each cell is the backlog, and after the dot the load carried: the
[stability limit](benchmarking.md#the-stability-limit) over the ceiling. The ceiling is exact
capacity or, for the scenarios marked \\*, the [pair bound](yardsticks.md#the-pair-bound). A backlog
is 8 replications of 50,000 slots (25,000 on 24 nodes, 5,000 on `k32`), and ? marks a run too short
to tell whether it is stable. A limit is 4 replications of twice that length (20,000 on `k32`),
shown with its 95% interval.

{scenarios}
![Backlog against load on fragile-path](images/backlog.png)
"""


def backlog(status, mean):
    if math.isnan(mean):
        return "-"
    return "∞" if status == "unstable" else f"{mean:.3g}" + "?" * (status == "inconclusive")


def cell(row):
    if row.evaluation is None:
        return "-"
    mean, high = (value / row.yardsticks.ceiling for value in (row.carried.mean, row.carried.high))
    limit = "" if math.isnan(mean) else f" · {mean:.2f}±{max(high - mean, 0.01):.2f}"
    return backlog(row.status, row.evaluation.backlog.mean) + limit


def scores():
    found = {
        n: baselines.score(p, out=ROOT / "results" / f"score-{n}") for n, p in POLICIES.items()
    }
    ranked = sorted(found, key=lambda name: -found[name].mean)
    board = [
        [
            f"`{name}`",
            f"{own.mean:.3f}",
            f"{own.low:.3f} to {own.high:.3f}",
            (own.tasks["score"] > 0).sum(),
        ]
        for name, own in zip(ranked, map(found.get, ranked), strict=True)
    ]
    tasks = [
        [
            f"`{rows[0].task}`",
            f"{rows[0].reference:.3g}",
            *(backlog(row.status, row.backlog) for row in rows),
        ]
        for rows in zip(*(found[name].tasks.itertuples() for name in ranked), strict=True)
    ]
    return {
        "leaderboard": markdown(["policy", "score", "interval", "tasks that count"], board),
        "tasks": markdown(["task", "reference", *(f"`{name}`" for name in ranked)], tasks),
    }


def sweep(name, scenarios, policies, loads, slots, limit_slots):
    config = new_config(
        new_scenarios(scenarios), policies, loads, slots, 8, 0, bool(limit_slots), limit_slots
    )
    return run_sweep(config, ROOT / "results" / name)


def scenarios():
    policies = {name: spec for name, spec in POLICIES.items() if name != "optimal"}
    results = [
        sweep(name, listed, policies, None, *slots) for name, (listed, *slots) in SWEEPS.items()
    ]
    table = pd.concat([each.frame() for each in results]).drop(columns="note")
    table.to_csv(ROOT / "docs" / "results.csv", index=False, float_format="%.5g")
    lines = [
        [
            f"`{rows[0].scenario}`" + "\\*" * (rows[0].yardsticks.basis == LP_BOUND),
            f"{rows[0].load / rows[0].yardsticks.ceiling:.2f}",
            *map(cell, rows),
        ]
        for each in results
        for rows in formatting.by_load(each.rows)
    ]
    return markdown(["scenario", "demand over ceiling", *(f"`{name}`" for name in policies)], lines)


def figure():
    policies = ["lp1", "lp2", "max-weight", "priced", "ppo", "graph-es"]
    results = sweep(
        "figure", "fragile-path", policies, [0.2, 0.35, 0.5, 0.7, 0.8, 0.9], 30_000, None
    )
    write_outputs(results, ROOT / "results" / "figure")
    (drawn,) = ROOT.glob("results/figure/figures/*-backlog.png")
    shutil.copy(drawn, ROOT / "docs" / "images" / "backlog.png")


if __name__ == "__main__":
    page = PAGE.format(hardware=hardware(), **scores(), scenarios=scenarios())
    (ROOT / "docs" / "results.md").write_text(page, encoding="utf-8")
    figure()
