"""``score``: one figure for a policy, over the tasks of the suite.

A short pilot first finds the tasks where a policy is plainly unstable or does not fit, so that
only the others need the long runs. The lengths and seeds are part of a suite's version.
"""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qswitch_gym import InputError
from qswitch_gym.scenarios.suites import SUITES
from qswitch_gym.support import checks
from qswitch_gym.support.errors import unknown

from ..core.policy import PolicyError
from ..loading.specs import label
from ..measure.statistics import UNKNOWN
from ..measure.yardsticks import rough_yardsticks
from ..sweeps.config import Config, new_config, new_scenarios
from ..sweeps.runner import run_sweep
from ..sweeps.status import Status
from ..sweeps.table import Row, interval

_STAGES = {"pilot": (20_000, 4), "full": (250_000, 8)}  # slots and replications
_RESAMPLES = 10_000
_PLACEHOLDER = "{task}"
_NO_SCORE = (Status.UNSTABLE, Status.SKIPPED)


@dataclass(frozen=True, eq=False)
class Score:
    """The mean over tasks of a reference backlog over the policy's, with a 95% interval."""

    mean: float
    low: float
    high: float
    suite: int
    tasks: pd.DataFrame = field(repr=False)  # a row for each

    def __str__(self) -> str:
        return f"{self.mean:.3f} ({self.low:.3f} to {self.high:.3f}) on suite {self.suite}"


def references(suite: int) -> dict[str, float]:
    """The best backlog known on each task when the suite was released."""
    frozen: dict[str, float] = json.loads(Path(__file__).with_name("references.json").read_text())[
        str(suite)
    ]
    return frozen


def score(
    policy: Any,
    *,
    suite: int = 1,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    progress: bool = True,
) -> Score:
    """Score a policy on the suite. A task counts 0 where it is unstable or does not fit.

    Args:
        policy: Whatever ``evaluate`` takes; or a dict with one for each task's name; or text
            in which ``{task}`` stands for that name. A task without one counts 0.
        suite: The suite's version.
        out: A folder for the cells. The same call resumes it.
        overwrite: Replace the results in ``out`` rather than resume or refuse.
        jobs: Worker processes; by default one for each core.
        scheduler: The address of a Dask scheduler, to run there instead.
        time_limit: Seconds after which a replication is stopped, and counts as a failure.
        progress: Show a bar on a terminal.

    Raises:
        PolicyError: If the policy fails on a task. Finished cells are kept in ``out``.
    """
    config, rows = suite_config(policy, suite), dict[str, Row]()
    for stage, (slots, replications) in _STAGES.items():
        left = [
            name
            for name in references(suite)
            if name not in rows or rows[name].status not in _NO_SCORE
        ]
        players = [
            each._replace(only=[n for n in left if n in (each.only or left)])
            for each in config.policies
        ]
        results = run_sweep(
            replace(config, policies=players, slots=slots, seeds=list(range(replications))),
            None if out is None else Path(out).expanduser() / stage,
            overwrite=overwrite, jobs=jobs, scheduler=scheduler, time_limit=time_limit,
            progress=progress, measure=rough_yardsticks,
        )  # fmt: skip
        for row in results.rows:
            if row.status == Status.FAILED:
                raise PolicyError(f"{row.policy} failed on {row.scenario}: {row.note}")
            rows[row.scenario] = row
    return _summed(rows, suite)


def suite_config(policy: Any, suite: int) -> Config:
    if checks.integer("suite", suite) not in SUITES:
        raise unknown("suite", suite, SUITES)
    names = [task.scenario for task in SUITES[suite]]
    if isinstance(policy, str | os.PathLike) and _PLACEHOLDER in (text := label(policy)):
        policy = {name: text.replace(_PLACEHOLDER, name) for name in names}
        # A path that is not there is a task without an agent.
        policy = {name: own for name, own in policy.items() if _is_there(own, text)}
        if not policy:
            raise InputError(f"{text} names nothing for any task, such as {names[0]}")
    for name in policy if isinstance(policy, Mapping) else ():
        if name not in names:
            raise unknown("task", name, names)
    scenarios = new_scenarios([f"suite{suite}/{name}" for name in names])
    config = new_config(
        scenarios, policy if isinstance(policy, Mapping) else [policy], None, 100, 1, 0, False
    )
    if not isinstance(policy, Mapping):
        return config
    return replace(config, policies=[each._replace(only=[each.name]) for each in config.policies])


def _is_there(text: str, pattern: str) -> bool:
    in_options = ":" in os.path.splitdrive(pattern.partition(_PLACEHOLDER)[0])[1]
    drive, rest = os.path.splitdrive(os.path.expanduser(text))
    return in_options or os.path.exists(drive + rest.partition(":")[0])


def _summed(rows: dict[str, Row], suite: int) -> Score:
    """Each resample draws the same seeds on every task, since tasks may share their arrivals."""
    replications = _STAGES["full"][1]
    draws = np.random.default_rng(0).integers(replications, size=(_RESAMPLES, replications))
    records, resampled = [], np.zeros(_RESAMPLES)
    for name, reference in references(suite).items():
        row = rows.get(name)
        backlog = row.evaluation.backlog if row and row.evaluation else UNKNOWN
        counts = 0 < backlog.mean < math.inf
        if counts:
            resampled += reference / np.array(backlog.samples)[draws].mean(axis=1)
        records.append(
            {"task": name, "score": reference / backlog.mean if counts else 0.0}
            | {"status": (row.status if row else Status.SKIPPED).value, "reference": reference}
            | interval("backlog", backlog)
            | {"note": row.note if row else "no policy was given for it"}
        )
    tasks = pd.DataFrame(records)
    low, high = np.quantile(resampled / len(tasks), [0.025, 0.975]).tolist()
    return Score(float(tasks["score"].mean()), low, high, suite, tasks)
