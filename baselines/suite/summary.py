"""``Score``: what ``score`` returns, and how it follows from the tasks' rows."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from qswitch_gym import InputError
from qswitch_gym.scenarios.suites import VALIDATION, Suite
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Floats
from qswitch_gym.support.errors import show

from ..measure.statistics import UNKNOWN, Estimate, clipped, estimate, interval
from ..sweeps.results.rows import Row
from ..sweeps.status import Status
from .intervals import across_tasks, mean_score, score_difference, scores_of
from .protocols import PROTOCOLS, Protocol, references

_TIE = 1e-9
Rows = dict[str, Row]  # those of one training run, by task


@dataclass(frozen=True)
class ScoreDifference(Estimate):
    """One score less another, with the tasks on which the first is higher and those where lower."""

    wins: int = 0
    losses: int = 0

    def __str__(self) -> str:
        return f"{super().__str__()}; ahead on {self.wins} tasks, behind on {self.losses}"


@dataclass(frozen=True, eq=False)
class Score:
    """The mean over tasks of the best known value over the policy's, with a 95% interval.

    That interval covers the luck of the runs on these very tasks; see ``across_tasks``.

    ``tasks`` has a row for each task. Its column ``stable`` is False if the queues grew without
    end in any training run, and missing where the runs cannot tell. Except on suite 2,
    ``families`` and ``sizes`` have the same mean for parts of the suite.
    """

    mean: float
    low: float
    high: float
    suite: Suite
    tasks: pd.DataFrame = field(repr=False)
    runs: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)  # scores, runs by tasks
    partial: bool = False  # whether some of the suite's tasks were left out
    carries: float | None = None  # the mean share of the ceiling that it carries, if asked for
    handed_over: float = 0.0  # in a score of 0.5.0 or earlier: the slots left to `priced`
    _ratios: Floats | None = field(default=None, repr=False)  # see `intervals`
    _is_published: bool = field(default=False, repr=False)

    @property
    def across_tasks(self) -> Estimate:
        """The score, with an interval that also covers which switches were drawn as its tasks.

        A claim about other switches of the same kind needs this one.
        """
        within = Estimate(self.mean, self.low, self.high)
        ratios = [] if self._ratios is None else [self._ratios]
        return clipped(across_tasks(self.tasks["score"].to_numpy(), within, *ratios))

    @property
    def families(self) -> pd.DataFrame:
        """A row for each family of suite 3, with ``score``, ``score_low`` and ``score_high``."""
        return self._by("family")

    @property
    def sizes(self) -> pd.DataFrame:
        """The same for its ``small`` and its ``large`` switches."""
        return self._by("size")

    def _by(self, column: str) -> pd.DataFrame:
        """Empty on a suite whose tasks lack the column."""
        if self._ratios is None or column not in self.tasks:
            return pd.DataFrame()
        rows = {}
        for part in self.tasks[column].unique():
            chosen = (self.tasks[column] == part).to_numpy()
            found = mean_score(self._ratios[:, chosen], PROTOCOLS[self.suite].shares_seeds)
            rows[part] = interval("score", found) | {"tasks": int(chosen.sum())}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(column)

    def minus(self, other: "Score", across: str = "seeds") -> ScoreDifference:
        """This score less the other, paired on their common arrivals, with its 95% interval.

        Args:
            other: A score on the same tasks. A published one may have more, which are left out.
            across: With ``"tasks"``, the interval also covers which switches were drawn.

        Raises:
            InputError: If the two are not scores on the same tasks of the same suite.
        """
        is_across_tasks = checks.choice("across", across, {"seeds": False, "tasks": True})
        if not isinstance(other, Score):
            raise InputError(f"minus takes two results of score(); it got {show(other)}")
        if self.suite != other.suite:
            raise InputError(f"the scores are on suites {self.suite} and {other.suite}; use one")
        ratios, others = self._ratios_beside(other), other._ratios_beside(self)
        if other is self:
            return ScoreDifference(0.0, 0.0, 0.0)
        found = score_difference(ratios, others, PROTOCOLS[self.suite].shares_seeds)
        leads = scores_of(ratios).mean(axis=0) - scores_of(others).mean(axis=0)
        if is_across_tasks:
            found = across_tasks(leads, found, ratios, others)
        wins, losses = (int((sign * leads > _TIE).sum()) for sign in (1, -1))
        return ScoreDifference(found.mean, found.low, found.high, wins=wins, losses=losses)

    def _ratios_beside(self, other: "Score") -> Floats:
        """Those on the tasks of the other."""
        if self._ratios is None:
            raise InputError("minus takes two results of score()")
        is_shared = self.tasks["task"].isin(other.tasks["task"]).to_numpy()
        if not (is_shared.all() or self._is_published):
            unshared = sorted(set(self.tasks["task"]) ^ set(other.tasks["task"]))
            raise InputError(
                f"only one of the scores has {', '.join(unshared)}; give both the same tasks=[...]"
            )
        return self._ratios[:, is_shared]

    def __float__(self) -> float:
        return self.mean

    def __format__(self, form: str) -> str:
        return format(self.mean, form) if form else str(self)

    def __str__(self) -> str:
        suite = "the validation suite" if self.suite == VALIDATION else f"suite {self.suite}"
        text = f"{self.mean:.3f} ({self.low:.3f} to {self.high:.3f}) on {suite}"
        zeros = int((self.tasks["status"] == Status.SKIPPED).sum())
        unstable = list(self.tasks.get("stable", pd.Series()).dropna()).count(False)
        remarks = {
            f"partial: {len(self.tasks)} of its {len(references(self.suite))} tasks": self.partial,
            f"over {len(self.runs)} training runs": len(self.runs) > 1,
            f"unstable on {unstable} of the tasks": unstable,
            f"with 0 for {zeros} tasks that it did not play": zeros,
            f"with {self.handed_over:.2%} of the slots handed over to priced": self.handed_over > 0,
            f"carrying {self.carries or 0:.3f} of the ceiling": self.carries is not None,
        }
        return ", ".join([text, *(remark for remark, applies in remarks.items() if applies)])


def summed(
    runs: list[Rows], carried: list[dict[str, float]], suite: Suite, names: list[str]
) -> Score:
    """The score on the named tasks. ``carried`` has each run's shares of the ceiling, if any."""
    protocol = PROTOCOLS[suite]
    best = references(suite)
    ratios = np.array(
        [[_ratios(protocol, run.get(name), best[name]) for name in names] for run in runs]
    )
    records = []
    for name, scores in zip(names, scores_of(ratios).T, strict=True):
        rows = [run.get(name) for run in runs]
        record = (
            {"task": name} | protocol.facts(name) | _figures(protocol, rows, scores, best[name])
        )
        if carried:
            record["carries"] = np.mean([shares.get(name, 0.0) for shares in carried])
        records.append(record | {"stable": _stable_in_all(rows)})
    return score_from(suite, records, ratios)


def score_from(suite: Suite, records: list[dict[str, Any]], ratios: Floats) -> Score:
    """From a row of ``Score.tasks`` for each task, and what ``intervals`` takes."""
    table = pd.DataFrame(records).astype({"stable": "boolean"})
    names = table["task"].tolist()
    found = mean_score(ratios, PROTOCOLS[suite].shares_seeds)
    return Score(
        mean=found.mean,
        low=found.low,
        high=found.high,
        suite=suite,
        tasks=table,
        runs=pd.DataFrame(scores_of(ratios), columns=names).rename_axis("run"),
        partial=len(names) < len(references(suite)),
        carries=float(table["carries"].mean(skipna=False)) if "carries" in table else None,
        handed_over=float(np.nan_to_num(np.mean(table.get("handed_over", 0.0)))),
        _ratios=ratios,
    )


def _ratios(protocol: Protocol, row: Row | None, reference: float) -> Floats:
    """Each seed's value over the reference."""
    value = protocol.measured(row)
    if 0 < value.mean < math.inf:
        return np.array([sample / reference for sample in value.samples])
    _, seeds = [*protocol.stages.values()][-1]
    return np.full(seeds, math.inf)


def _figures(
    protocol: Protocol, rows: list[Row | None], scores: Floats, reference: float
) -> dict[str, Any]:
    """Of one task, from its row and its score in each training run."""
    worst = rows[int(scores.argmin())]
    stored = [row.measured.runs.stored_columns for row in rows if row and row.measured]
    shares = [own["handed_over"] for own in stored if own]
    value = _over_runs(list(map(protocol.measured, rows)))
    highest = worst.objective.kind.highest if worst else math.inf
    return {
        "score": float(scores.mean()),
        "status": protocol.status(worst).value,
        "reference": reference,
        **interval(protocol.column, clipped(value, highest)),
        "note": worst.note if worst else "no policy was given for it",
    } | ({"handed_over": float(np.mean(shares))} if shares else {})


def _stable_in_all(rows: list[Row | None]) -> bool | None:
    verdicts = [row.evaluation.stable if row and row.evaluation else None for row in rows]
    if False in verdicts:
        return False
    return None if None in verdicts else True


def _over_runs(values: list[Estimate]) -> Estimate:
    means = [value.mean for value in values]
    if len(values) == 1:
        return values[0]
    return estimate(means) if np.isfinite(means).all() else UNKNOWN
