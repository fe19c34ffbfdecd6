"""Finds the references of a suite. Those of suite 3 take about an hour on two cores. It resumes.

    python -m benchmarks.leaderboard.references 3 FILE
    python -m benchmarks.leaderboard.references validation FILE

On the validation suite, a reference is the least value of a built-in policy. On suite 3, where the
optimum can be computed, it is the reference. Elsewhere that is the least value, on the
suite's own seeds, of a built-in policy or of ``generalist`` after training on that very switch.
The released references never change, so this only writes them to a file of your choice. Twelve of
those came from ``graph-es``, an agent of release 0.5.0.
"""

import argparse
import json
import warnings
from pathlib import Path

import joblib
import pandas as pd

import baselines
from baselines import rl
from benchmarks.leaderboard import published
from benchmarks.sets.drawing import optimum_of
from qswitch_gym import load_switch
from qswitch_gym.scenarios.suites import SUITES, VALIDATION

FOLDER = Path("results/references")
EXACT = "exact optimum"
TRAINED = "generalist, trained on it"
# The paper's two algorithms and `random` are far behind these on every task.
BUILT_IN = [name for name in published.POLICIES if name not in ("lp1", "lp2", "random")]
NAMES = [task.scenario for task in SUITES[3]]
_kept = joblib.Memory(FOLDER / "optima", verbose=0).cache


@_kept
def optimum(task):
    return optimum_of(load_switch(f"suite3/{task}"))


def trained_on(task):
    """The agent's folder. Its last file says that it has finished."""
    folder = FOLDER / "agents" / task
    if not (folder / "learning_curve.png").exists():
        rl.train(f"suite3/{task}", "generalist", out=folder, overwrite=True, progress=False)
    return str(folder)


def values_of(score):
    return score.tasks.set_index("task")["value"]


def of_suite_3():
    parallel = joblib.Parallel(-1)
    optima = dict(zip(NAMES, parallel(map(joblib.delayed(optimum), NAMES)), strict=True))
    others = [name for name in NAMES if optima[name] is None]
    agents = dict(zip(others, parallel(map(joblib.delayed(trained_on), others)), strict=True))
    table = pd.DataFrame({name: values_of(published.score_of(3, name)) for name in BUILT_IN})
    table[TRAINED] = values_of(baselines.score(agents, suite=3, tasks=others, out=FOLDER / "score"))
    values = {name: optima[name] or table.loc[name].min() for name in NAMES}
    return {
        "3": {name: float(f"{value:.4g}") for name, value in values.items()},
        "sources": {name: EXACT if optima[name] else table.loc[name].idxmin() for name in NAMES},
    }


def of_the_validation_suite():
    table = pd.DataFrame(
        {name: values_of(published.score_of(VALIDATION, name)) for name in BUILT_IN}
    )
    return {
        VALIDATION: {name: float(f"{value:.4g}") for name, value in table.min(axis=1).items()},
        "sources": table.idxmin(axis=1).to_dict(),
    }


FINDERS = {"3": of_suite_3, VALIDATION: of_the_validation_suite}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=FINDERS)
    parser.add_argument("file", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    arguments.file.write_text(json.dumps(FINDERS[arguments.suite](), indent=1))
