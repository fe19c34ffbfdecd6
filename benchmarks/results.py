"""Runs every policy on every scenario, and writes docs/results.md and its figure.

The sweeps are kept under results/, so the script resumes. Delete them to measure afresh.
"""

import math
import shutil
from pathlib import Path

from measuring import SMALL, hardware, markdown

from baselines import policy_names
from baselines.reports import formatting
from baselines.reports.report import write_outputs
from baselines.sweeps.config import new_config
from baselines.sweeps.runner import run_sweep

ROOT = Path(__file__).parent.parent
LOADS = [None, 0.3, 0.5, 0.8, 0.95]
SWEEPS = {  # scenarios, slots, slots for a stability limit
    "small": (SMALL, 100_000, None),
    "medium": (["k8", "fragile-24"], 100_000, None),
    "large": (["k32"], 20_000, 20_000),
}
OPENING = """# Results

Every policy on every scenario. `make results` writes this page, and leaves the CSV files and
reports under `results/`. Measured on {hardware}.

Each figure is 8 replications on seeds 0 to 7, of 100,000 slots (20,000 on `k32`). No policy was
trained or tuned on those seeds. ± is a 95% interval, and ? marks a run too short to tell whether
it is stable. A dash is a policy that does not fit the switch or does not ship for it.
[Benchmarking](benchmarking.md) defines the figures.

## Load carried

The stability limit as a fraction of exact capacity or, for the scenarios marked \\*, of the LP's
upper bound. Each is 4 replications, and only intervals wider than ±0.02 are shown. The runs
on `k32` are short, and a figure above 1 is their error. `optimal` is solved for one load, so it
has no limit.

{carried}
## Backlog by scenario

The first three columns of figures are at the scenario's own rates. `ppo` and `dqn` were trained
at those rates only, so the other loads show how they generalise.
"""


def backlog(row):
    if row.evaluation is None:
        return "-"
    return "unstable" if row.status == "unstable" else formatting.cells(row)["backlog"]


def carried(row):
    mean, margin = row.carried.mean, row.carried.high - row.carried.mean
    return "-" if math.isnan(mean) else f"{mean:.2f}" + f" ± {margin:.2f}" * (margin > 0.02)


def carried_table(own):
    lines = []
    for same in zip(*own, strict=True):
        if same[0].policy != "optimal":
            lines.append([f"`{same[0].policy}`", *map(carried, same)])
        if not math.isnan(same[0].guarantee):
            lines.append(["its guarantee", *(f"{row.guarantee:.2f}" for row in same)])
    marks = ["\\*" * (rows[0].yardsticks.basis == "LP bound") for rows in own]
    names = (f"`{rows[0].scenario}`{mark}" for rows, mark in zip(own, marks, strict=True))
    return markdown(["policy", *names], lines)


def section(own, groups):
    others = [rows for rows in groups if rows[0].scenario == own[0].scenario and rows is not own]
    figures = ["delay", "99% wait"]
    header = ["policy", "backlog", *figures, *(f"load {rows[0].load:g}" for rows in others)]
    lines = [
        [f"`{row.policy}`", backlog(row)]
        + [formatting.cells(row)[name] if row.evaluation else "-" for name in figures]
        + [backlog(rest) for rest in at_other_loads]
        for row, *at_other_loads in zip(own, *others, strict=True)
        if any(each.evaluation for each in (row, *at_other_loads))
    ]
    basis = f"Its own rates are load {own[0].load:.2f} of the {own[0].yardsticks.basis}."
    return f"\n### `{own[0].scenario}`\n\n{basis}\n\n{markdown(header, lines)}"


if __name__ == "__main__":
    rows = []
    for name, (scenarios, slots, limit_slots) in SWEEPS.items():
        config = new_config(scenarios, policy_names(), LOADS, slots, 8, 0, True, limit_slots)
        results = run_sweep(config, ROOT / "results" / name)
        write_outputs(results, ROOT / "results" / name)
        rows += results.rows
    groups = formatting.by_load(rows)
    own = [group for group in groups if group[0].own_rates]
    page = OPENING.format(hardware=hardware(), carried=carried_table(own))
    page += "".join(section(group, groups) for group in own)
    (ROOT / "docs" / "results.md").write_text(page, encoding="utf-8")
    (figure,) = ROOT.glob("results/small/figures/*-fragile-path-backlog.png")
    shutil.copy(figure, ROOT / "docs" / "images" / "backlog.png")
