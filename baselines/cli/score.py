"""``qswitch score``."""

from argparse import Namespace
from pathlib import Path

from qswitch_gym import InputError

from ..measure.statistics import Estimate
from ..reports.formatting import interval
from ..suite.scoring import score, suite_config
from ..support.storage import file_name
from ..sweeps.status import Status
from .printing import print_table


def run(arguments: Namespace) -> None:
    if arguments.out and len(arguments.policy) > 1:
        raise InputError("--out holds the results of one policy; score them one at a time")
    configs = [suite_config(policy, arguments.suite) for policy in arguments.policy]
    options = {
        k: vars(arguments)[k] for k in ("suite", "overwrite", "jobs", "scheduler", "time_limit")
    }
    for policy, config in zip(arguments.policy, configs, strict=True):
        mark = config.default_folder().name.rpartition("-")[2]
        folder = arguments.out or Path("results", f"score-{file_name(policy)}-{mark}")
        found = score(policy, out=folder, **options)
        lines = [["task", "backlog", "reference", "score"]]
        for row in found.tasks.itertuples():
            backlog = interval(Estimate(row.backlog, row.backlog_low, row.backlog_high))
            doubt = " ?" * (row.status == Status.INCONCLUSIVE)
            lines.append(
                [row.task, backlog + doubt or row.status, f"{row.reference:g}", f"{row.score:.3f}"]
            )
        print_table(lines)
        for row in found.tasks[found.tasks["status"] == Status.SKIPPED].itertuples():
            print(f"{row.task}: {row.note}")
        print(f"{policy} scores {found}. The cells are in {folder}\n", flush=True)
