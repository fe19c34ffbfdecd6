"""Agents against their yardsticks, over training seeds, and `graph-ppo` before and after RL.

Seed 0 is the shipped agent. The others are trained into agents/seeds/ unless they are there.
"""

from pathlib import Path

import joblib
from measuring import SMALL, markdown

import baselines
from baselines.rl.shipped import FOLDER

SLOTS = {
    "k32": 30_000,
    "fragile-24": 200_000,
    Path(__file__).parent.parent / "examples" / "campus.toml": 400_000,
    "fragile-path": 400_000,
}


def trained(scenario, seed):
    folder = Path("agents", "seeds", f"{scenario}-ppo-{seed}")
    if not (folder / "learning_curve.png").exists():
        baselines.rl.train(scenario, seed=seed, out=folder, overwrite=True)
    return folder


def backlogs(policies, scenario, slots):
    def cell(row):
        mark = " ?" if row.status == "inconclusive" else ""
        text = f"{row.backlog:.2f} ± {row.backlog_high - row.backlog:.2f}{mark}"
        return "unstable" if row.status == "unstable" else text

    table = baselines.compare(policies, scenario, slots=slots)
    return [f"`{table['scenario'][0]}`", *map(cell, table.itertuples())]


def ratios(scenario):
    """Each policy's backlog over the yardstick's, with the interval of the paired difference."""
    rival = {"fragile-path": "optimal", "fragile-star": "priced"}.get(scenario, "max-weight")
    theirs, *own = (
        baselines.evaluate(policy, scenario, slots=1_000_000)
        for policy in (rival, "ppo", "dqn", "priced")
    )
    base, differences = theirs.backlog.mean, [result.minus(theirs) for result in own]
    shown = [f"{1 + d.mean / base:.3f} ± {(d.high - d.mean) / base:.3f}" for d in differences]
    return [f"`{scenario}`", f"`{rival}`: {base:.2f}", *shown]


if __name__ == "__main__":
    rows = joblib.Parallel(-1)(map(joblib.delayed(ratios), SMALL))
    print(markdown(["scenario", "yardstick", "`ppo`", "`dqn`", "`priced`"], rows))
    rows = []
    for scenario, rival in (("k4", "max-weight"), ("fragile-path", "optimal")):
        others = joblib.Parallel(-1)(
            joblib.delayed(trained)(scenario, seed) for seed in range(1, 5)
        )
        rows.append([*backlogs(["ppo", *others, rival], scenario, 1_000_000)])
        rows[-1][-1] += f" (`{rival}`)"
    print(markdown(["scenario", *(f"seed {seed}" for seed in range(5)), "yardstick"], rows))
    policies = [FOLDER / "graph-imitation", "graph-ppo", "priced", "max-weight"]
    header = ["scenario", "imitation alone", "after RL", "`priced`", "`max-weight`"]
    print(markdown(header, [backlogs(policies, *case) for case in SLOTS.items()]))
