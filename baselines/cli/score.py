"""``qswitch score``."""

import hashlib
import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd

from qswitch_gym import InputError
from qswitch_gym.scenarios.suites import SUITES

from ..measure.statistics import Estimate, interval_text
from ..reports.formatting import share
from ..suite.entries import suite_config, task_names
from ..suite.scoring import score
from ..suite.summary import Score
from ..support.ownership import OwnedFolder
from ..support.storage import file_name
from ..support.tables import print_table
from ..sweeps.status import Status

_TABLE = "scores.csv"
_OPTIONS = ("suite", "carries", "overwrite", "jobs", "scheduler", "time_limit")


def run(arguments: Namespace) -> None:
    if arguments.out and len(arguments.policy) > 1 and not arguments.runs:
        raise InputError("--out holds the results of one policy; score them one at a time")
    if arguments.suite is None:
        arguments.suite = 1
        print(
            f"qswitch: note: this scores suite 1; for new work give --suite {max(SUITES)}",
            file=sys.stderr,
        )
    names = task_names(arguments.suite, arguments.task)
    marks = {
        policy: suite_config(policy, arguments.suite, names).default_folder().name[-8:]
        for policy in arguments.policy
    }
    options = {key: vars(arguments)[key] for key in _OPTIONS}
    scores = []
    for runs in [arguments.policy] if arguments.runs else [[each] for each in arguments.policy]:
        mark = hashlib.sha256(repr([arguments.suite, *map(marks.get, runs)]).encode()).hexdigest()
        folder = arguments.out or Path("results", f"score-{file_name(runs[0])}-{mark[:8]}")
        home = Path(folder).expanduser()
        OwnedFolder(home).require([_TABLE])
        found = score(runs if runs[1:] else runs[0], tasks=arguments.task, out=folder, **options)
        _print_tasks(found)
        print(f"{', '.join(runs)} scores {found}.")
        with OwnedFolder(home).writing(_TABLE) as draft:
            found.tasks.to_csv(draft, index=False)
        print(f"Wrote {Path(folder, _TABLE)}\n", flush=True)
        scores.append((", ".join(runs), found))
    first_name, first = scores[0]
    for name, later in scores[1:]:
        difference = interval_text(later.minus(first), signed=True)
        print(f"{name} minus {first_name}, on the same arrivals: {difference}")


def _print_tasks(found: Score) -> None:
    columns = {
        "task": ["better is", *found.tasks["task"]],
        "backlog (requests)": ["lower"],
        "queues": [""],
        "best known": ["", *(f"{value:g}" for value in found.tasks["reference"])],
        "score": ["higher", *(f"{value:.3f}" for value in found.tasks["score"])],
    }
    for row in found.tasks.itertuples():
        backlog = interval_text(Estimate(row.backlog, row.backlog_low, row.backlog_high))
        columns["backlog (requests)"].append(backlog or row.status)
        columns["queues"].append("" if row.status == Status.SKIPPED else _verdict(row.stable))
    if found.carries is not None:
        columns["carries"] = ["higher", *(f"{value:.3f}" for value in found.tasks["carries"])]
    if found.handed_over > 0:
        columns["handed over"] = ["lower", *map(share, found.tasks["handed_over"])]
    print_table([list(columns), *zip(*columns.values(), strict=True)])
    for note, rows in found.tasks[found.tasks["note"] != ""].groupby("note", sort=False):
        print(f"{', '.join(rows['task'])}: {note}")


def _verdict(stable: bool | None) -> str:
    if pd.isna(stable):
        return "cannot tell"
    return "stable" if stable else "unstable"
