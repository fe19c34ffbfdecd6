"""``score``: one value for a policy, over the tasks of a suite."""

import functools
import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qswitch_gym import Switch
from qswitch_gym.support import checks
from qswitch_gym.support.errors import warn

from ..core.policy import PolicyError
from ..measure.statistics import UNKNOWN, Estimate, estimate
from ..measure.yardsticks import Yardsticks, rough_yardsticks
from ..sweeps.config import Config
from ..sweeps.players import listed
from ..sweeps.runner import run_sweep
from ..sweeps.status import Status
from ..sweeps.table import Results, Row, interval
from .entries import suite_config, task_names
from .intervals import mean_score
from .protocols import LIMIT_SEEDS, LIMIT_SLOTS, PROTOCOLS, ceilings, references

_NO_SCORE = (Status.UNSTABLE, Status.SKIPPED)
Rows = dict[str, Row]  # by task
Sweep = Callable[..., Results]


@dataclass(frozen=True, eq=False)
class Score:
    """The mean over tasks of a reference backlog over the policy's, with a 95% interval."""

    mean: float
    low: float
    high: float
    suite: int
    tasks: pd.DataFrame = field(repr=False)  # a row for each
    runs: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)  # scores, runs by tasks
    partial: bool = False  # whether some of the suite's tasks were left out
    carries: float | None = None  # the mean share of the ceiling that it carries, if asked for
    handed_over: float = 0.0  # the share of the slots that an agent left to `priced`

    def __float__(self) -> float:
        return self.mean

    def __format__(self, form: str) -> str:
        return format(self.mean, form) if form else str(self)

    def __str__(self) -> str:
        text = f"{self.mean:.3f} ({self.low:.3f} to {self.high:.3f}) on suite {self.suite}"
        zeros = int((self.tasks["status"] == Status.SKIPPED).sum())
        remarks = {
            f"partial: {len(self.tasks)} of its {len(references(self.suite))} tasks": self.partial,
            f"over {len(self.runs)} training runs": len(self.runs) > 1,
            f"with 0 for {zeros} tasks that it did not play": zeros,
            f"with {self.handed_over:.2%} of the slots handed over to priced": self.handed_over > 0,
            f"carrying {self.carries or 0:.3f} of the ceiling": self.carries is not None,
        }
        return ", ".join([text, *(remark for remark, applies in remarks.items() if applies)])


def score(
    policy: Any,
    *,
    suite: int = 1,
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
        suite: The suite's version. New work should use 2; on suite 1 an unstable policy scores 0.
        tasks: The names of the tasks to score, if not all. The result then says that it is partial.
        carries: Also measure the share of each task's ceiling that the policy carries.
        out: A folder for the cells. The same call resumes it.
        overwrite: Replace the results in ``out`` rather than resume or refuse.
        jobs: Worker processes; by default one for each core.
        scheduler: The address of a Dask scheduler, to run there instead.
        time_limit: Seconds after which a replication is stopped, and counts as a failure.
        progress: Show a bar on a terminal.

    Raises:
        PolicyError: If the policy fails on a task, or does not fit one that it was named for.
            Finished cells are kept in ``out``.
    """
    names, several = task_names(suite, tasks), isinstance(policy, list | tuple)
    entries = listed("policy", policy) if several else [policy]
    configs = [suite_config(entry, suite, names) for entry in entries]
    carries, runs, limits = checks.flag("carries", carries), [], []
    for number, config in enumerate(configs):
        folder = None if out is None else Path(out, f"run-{number}" * several).expanduser()
        sweep = functools.partial(
            _sweep, folder, overwrite=overwrite, jobs=jobs, scheduler=scheduler,
            time_limit=time_limit, progress=progress,
        )  # fmt: skip
        runs.append(_backlogs(config, suite, sweep, named=tasks is not None))
        limits += [_shares_carried(config, runs[-1], sweep)] if carries else []
    return _summed(runs, limits, suite, names)


def _sweep(folder: Path | None, stage: str, config: Config, **options: Any) -> Results:
    results = run_sweep(config, folder and folder / stage, **options)
    for row in results.rows:
        if row.status == Status.FAILED:
            raise PolicyError(f"{row.policy} failed on {row.scenario}: {row.note}")
    return results


def _only(config: Config, names: list[str]) -> Config:
    players = [each._replace(only=list(filter(each.plays, names))) for each in config.policies]
    return replace(config, policies=players)


def _backlogs(config: Config, suite: int, sweep: Sweep, named: bool) -> Rows:
    rows: Rows = {}
    named |= any(each.only for each in config.policies)
    left = [scenario.name for scenario in config.scenarios]
    for stage, (slots, replications) in PROTOCOLS[suite].stages.items():
        own = replace(_only(config, left), slots=slots, seeds=list(range(replications)))
        for row in sweep(stage, own, measure=rough_yardsticks).rows:
            if named and row.status == Status.SKIPPED:
                raise PolicyError(f"the policy for {row.scenario} does not fit it: {row.note}")
            rows[row.scenario] = row
        left = [name for name in left if name not in rows or rows[name].status not in _NO_SCORE]
    return rows


def _ceiling(switch: Switch, coarsening: int) -> Yardsticks:
    return Yardsticks(ceilings()[switch.name], "ceiling", {})


def _shares_carried(config: Config, rows: Rows, sweep: Sweep) -> dict[str, float]:
    played = _only(config, [name for name, row in rows.items() if row.evaluation])
    own = replace(played, seeds=list(range(LIMIT_SEEDS)), limits=True, limit_slots=LIMIT_SLOTS)
    found = sweep("limits", own, measure=_ceiling).rows
    if unmeasured := [row for row in found if math.isnan(row.carried.mean)]:
        why = unmeasured[0].note.partition("no stability limit: ")[2] or "it fits only one load"
        warn(f"carries is unknown on {', '.join(row.scenario for row in unmeasured)}: {why}")
    return {row.scenario: row.carried.mean for row in found}


def _summed(
    runs: list[Rows], limits: list[dict[str, float]], suite: int, names: list[str]
) -> Score:
    protocol, best = PROTOCOLS[suite], references(suite)
    ratios = np.full((len(runs), len(names), [*protocol.stages.values()][-1][1]), math.inf)
    records = []
    for place, name in enumerate(names):
        rows = [run.get(name) for run in runs]
        backlogs = list(map(protocol.backlog, rows))
        for own, backlog in zip(ratios[:, place], backlogs, strict=True):
            if 0 < backlog.mean < math.inf:
                own[:] = np.divide(backlog.samples, best[name])
        worst = rows[int(ratios[:, place].mean(axis=1).argmax())]
        shares = [row.evaluation.handed_over for row in rows if row and row.evaluation]
        records.append(
            {"task": name, "score": float((1 / ratios[:, place].mean(axis=1)).mean())}
            | {"status": protocol.status(worst).value, "reference": best[name]}
            | interval("backlog", _over_runs(backlogs))
            | {"note": worst.note if worst else "no policy was given for it"}
            | {"handed_over": float(np.mean(shares)) if shares else math.nan}
            | ({"carries": np.mean([each.get(name, 0.0) for each in limits])} if limits else {})
        )
    table, found = pd.DataFrame(records), mean_score(ratios)
    if idle := table.loc[table["status"] == Status.SKIPPED, "task"].tolist():
        warn(
            f"the score counts 0 for {', '.join(idle)}, where no policy was given or it does not "
            "fit; to score the other tasks alone, name them with tasks=[...] or --task"
        )
    return Score(
        found.mean, found.low, found.high, suite, table,
        runs=pd.DataFrame(1 / ratios.mean(axis=2), columns=names).rename_axis("run"),
        partial=len(names) < len(best),
        carries=float(table["carries"].mean(skipna=False)) if limits else None,
        handed_over=float(np.nan_to_num(table["handed_over"].mean())),
    )  # fmt: skip


def _over_runs(backlogs: list[Estimate]) -> Estimate:
    means = [backlog.mean for backlog in backlogs]
    if len(backlogs) == 1:
        return backlogs[0]
    return estimate(means) if np.isfinite(means).all() else UNKNOWN
