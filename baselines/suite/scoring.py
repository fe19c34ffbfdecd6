"""``score``: one value for a policy, over the tasks of a suite."""

import functools
import itertools
import math
import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from qswitch_gym import InputError, Switch
from qswitch_gym.scenarios.suites import Suite
from qswitch_gym.support import checks
from qswitch_gym.support.errors import warn

from ..core.policy import PolicyError
from ..measure.yardsticks import Yardsticks, rough_yardsticks
from ..support.locking import locked
from ..support.ownership import OwnedFolder
from ..sweeps.config import Config
from ..sweeps.players import listed
from ..sweeps.results.table import Results
from ..sweeps.runner import run_sweep
from ..sweeps.status import Status
from .entries import checked_suite, has_policy, require_a_policy, suite_config, task_names
from .protocols import LIMIT_SEEDS, LIMIT_SLOTS, PROTOCOLS, ceilings
from .stored import (
    LIMITS,
    RECORD,
    Record,
    discard_score,
    part_folder,
    read_record,
    run_folder,
    tasks_by_part,
    write_record,
)
from .summary import Rows, Score, summed

Sweep = Callable[..., Results]


def score(
    policy: Any,
    *,
    suite: Suite,
    tasks: Iterable[str] | None = None,
    carries: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    progress: bool = True,
) -> Score:
    """Score a policy on a suite. A task that it does not play counts 0, with a warning.

    Args:
        policy: Whatever ``evaluate`` takes; or a dict with one for each task's name; or text in
            which ``{task}`` stands for that name. A list holds one of those for each training run.
        suite: 3 for one policy on switches that it has not seen, or 2 for learning each switch.
            ``"validation"`` is a quicker one like suite 3, to choose checkpoints and settings by.
        tasks: The names of the tasks to score, if not all. The result then says that it is partial.
        carries: Also measure the share of each task's ceiling that the policy carries.
            Only suite 2 has ceilings.
        out: A folder for the cells. The same call resumes it, a call with other tasks adds
            those, and ``load_score`` reads them all.
        overwrite: Replace the results in ``out`` rather than resume or refuse.
        jobs: Worker processes; by default one for each core.
        scheduler: The address of a Dask scheduler, to run there instead.
        time_limit: Seconds after which a replication is stopped, and counts as a failure.
        progress: Show a bar on a terminal.

    Raises:
        PolicyError: If the policy fails on a task, or does not fit one that it was named for.
            Finished cells are kept in ``out``.
    """
    suite = checked_suite(suite)
    names = task_names(suite, tasks)
    several = isinstance(policy, list | tuple)
    entries = listed("policy", policy) if several else [policy]
    record = Record(suite, len(entries) if several else None, checks.flag("carries", carries))
    if carries and not ceilings().keys() >= set(names):
        raise InputError(f"carries needs each task's ceiling, and suite {suite} has none; use 2")
    for entry in entries:
        require_a_policy(entry, suite, names)
    options: dict[str, Any] = {
        "jobs": jobs,
        "scheduler": scheduler,
        "time_limit": time_limit,
        "progress": progress,
    }
    runs: list[Rows] = [{} for _ in entries]
    limits: list[dict[str, float]] = [{} for _ in entries if carries]
    home = None if out is None else Path(out).expanduser()
    with locked(home):
        if home:
            OwnedFolder(home).require([RECORD])
        discard_old = None
        if home and overwrite:
            first = run_folder(home, 0 if several else None) / next(iter(PROTOCOLS[suite].stages))
            discard_old = functools.cache(functools.partial(discard_score, home, first))
        parts = _parts(None if overwrite else home, record, names)
        for (part, own), (number, entry) in itertools.product(enumerate(parts), enumerate(entries)):
            # Resuming an earlier part shows that its policy was this one.
            if set(own).isdisjoint(names) and not has_policy(entry, suite, own):
                continue
            config = suite_config(entry, suite, own)
            folder = home and run_folder(part_folder(home, part), number if several else None)
            sweep = functools.partial(
                _sweep, folder, overwrite=overwrite, on_claim=discard_old, **options
            )
            rows = _rows_of(config, suite, sweep, named=set(names if tasks is not None else ()))
            runs[number] |= rows
            if carries:
                limits[number] |= _shares_carried(config, rows, sweep)
        if home:
            write_record(home, record._replace(parts=len(parts)))
    found = summed(runs, limits, suite, names)
    if idle := found.tasks.loc[found.tasks["status"] == Status.SKIPPED, "task"].tolist():
        warn(
            f"the score counts 0 for {', '.join(idle)}, where no policy was given or it does not "
            "fit; to score the other tasks alone, name them with tasks=[...] or --task"
        )
    return found


def _parts(home: Path | None, record: Record, names: list[str]) -> list[list[str]]:
    """The tasks of each part that the folder has, and then any that it lacks."""
    stored = read_record(home) if home else None
    if home is None or stored is None or stored.suite != record.suite:
        return [names]
    if (stored.runs is None) != (record.runs is None):
        return [names]
    parts = tasks_by_part(home, stored)
    added = [name for name in names if not any(name in part for part in parts)]
    return [*parts, added] if added else parts


def _sweep(folder: Path | None, stage: str, config: Config, **options: Any) -> Results:
    results = run_sweep(config, folder and folder / stage, **options)
    for row in results.rows:
        if row.status == Status.FAILED:
            raise PolicyError(f"{row.policy} failed on {row.scenario}: {row.note}")
    return results


def _only(config: Config, names: list[str]) -> Config:
    players = [each._replace(only=list(filter(each.plays, names))) for each in config.policies]
    return replace(config, policies=players)


def _rows_of(config: Config, suite: Suite, sweep: Sweep, named: set[str]) -> Rows:
    rows: Rows = {}
    named = named.union(*(each.only or () for each in config.policies))
    protocol = PROTOCOLS[suite]
    for stage, (slots, replications) in protocol.stages.items():
        playing = [each.name for each in config.scenarios if protocol.runs_in(stage, each.name)]
        own = replace(_only(config, playing), slots=slots, seeds=list(range(replications)))
        for row in sweep(stage, own, measure=rough_yardsticks).rows:
            if row.scenario in named and row.status == Status.SKIPPED:
                raise PolicyError(f"the policy for {row.scenario} does not fit it: {row.note}")
            rows[row.scenario] = row
    return rows


def _ceiling(switch: Switch, coarsening: int) -> Yardsticks:
    return Yardsticks(ceilings()[switch.name], "ceiling")


def _shares_carried(config: Config, rows: Rows, sweep: Sweep) -> dict[str, float]:
    played = _only(config, [name for name, row in rows.items() if row.evaluation])
    own = replace(played, seeds=list(range(LIMIT_SEEDS)), limits=True, limit_slots=LIMIT_SLOTS)
    found = sweep(LIMITS, own, measure=_ceiling).rows
    if unmeasured := [row for row in found if math.isnan(row.carried.mean)]:
        why = unmeasured[0].note.partition("no stability limit: ")[2] or "it fits only one load"
        warn(f"carries is unknown on {', '.join(row.scenario for row in unmeasured)}: {why}")
    return {row.scenario: row.carried.mean for row in found}
