"""``qswitch score``."""

import hashlib
from argparse import Namespace
from pathlib import Path

import pandas as pd

from qswitch_gym import InputError

from ..measure.statistics import Estimate, interval_text
from ..suite.entries import suite_config, task_names
from ..suite.protocols import PROTOCOLS
from ..suite.scoring import score
from ..suite.stored import TABLE, load_score
from ..suite.summary import Score
from ..support.ownership import OwnedFolder
from ..support.storage import file_name
from ..support.tables import print_table
from ..sweeps.status import Status

_TITLES = {"backlog": "backlog (requests)"}
_OPTIONS = ("suite", "carries", "overwrite", "jobs", "scheduler", "time_limit")


def run(arguments: Namespace) -> None:
    if arguments.out and len(arguments.policy) > 1 and not arguments.runs:
        raise InputError("--out holds the results of one policy; score them one at a time")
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
        OwnedFolder(home).require([TABLE])
        found = score(runs if runs[1:] else runs[0], tasks=arguments.task, out=folder, **options)
        _print_tasks(found)
        _print_parts(found)
        print(f"{', '.join(runs)} scores {found}.")
        if not found.families.empty and len(found.tasks) > 1:
            print(f"For other switches of this kind, that is {interval_text(found.across_tasks)}.")
        with OwnedFolder(home).writing(TABLE) as draft:
            load_score(home).tasks.to_csv(draft, index=False)  # with any tasks that it had before
        print(f"Wrote {Path(folder, TABLE)}\n", flush=True)
        scores.append((", ".join(runs), found))
    first_name, first = scores[0]
    for name, later in scores[1:]:
        lead = later.minus(first)
        print(f"{name} minus {first_name}, on the same arrivals: {interval_text(lead, True)}")
        print(f"It is ahead on {lead.wins} tasks, and behind on {lead.losses}.")
        if not later.families.empty and len(later.tasks) > 1:
            across = interval_text(later.minus(first, across="tasks"), signed=True)
            print(f"For other switches of this kind, the difference is {across}.")


def _print_tasks(found: Score) -> None:
    tasks = found.tasks
    measured = PROTOCOLS[found.suite].column
    values = map(interval_text, _estimates(tasks, measured))
    verdicts = map(_verdict, tasks["stable"], tasks["status"])
    columns = {"task": ["better is", *tasks["task"]]}
    if "objective" in tasks:
        columns["objective"] = ["", *tasks["objective"]]
    columns |= {
        _TITLES.get(measured, measured): [
            "lower",
            *(text or status for text, status in zip(values, tasks["status"], strict=True)),
        ],
        "queues": ["", *verdicts],
        "best known": ["", *(f"{value:g}" for value in tasks["reference"])],
    }
    if "reference_from" in tasks:
        columns["from"] = ["", *tasks["reference_from"]]
    columns["score"] = ["higher", *(f"{value:.3f}" for value in tasks["score"])]
    if found.carries is not None:
        columns["carries"] = ["higher", *(f"{value:.3f}" for value in found.tasks["carries"])]
    print_table([list(columns), *zip(*columns.values(), strict=True)])
    for note, rows in found.tasks[found.tasks["note"] != ""].groupby("note", sort=False):
        print(f"{', '.join(rows['task'])}: {note}")


def _print_parts(found: Score) -> None:
    for table in (found.families, found.sizes):
        if not table.empty:
            scores = map(interval_text, _estimates(table, "score"))
            lines = zip(table.index, map(str, table["tasks"]), scores, strict=True)
            print()
            print_table([(str(table.index.name), "tasks", "score"), *lines])


def _estimates(table: pd.DataFrame, name: str) -> list[Estimate]:
    return list(map(Estimate, table[name], table[f"{name}_low"], table[f"{name}_high"]))


def _verdict(stable: bool | None, status: str) -> str:
    if status == Status.SKIPPED:
        return ""
    if pd.isna(stable):
        return "cannot tell"
    return "stable" if stable else "unstable"
