"""From a sweep's cells to its rows, and to a DataFrame."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from qswitch_gym import InputError

from ..analysis.yardsticks import Yardsticks
from ..measure.evaluation import Evaluation, summarise
from ..measure.limit import TooFewEventsError, within
from ..measure.replication import Replication
from ..measure.statistics import UNKNOWN, Estimate, estimate
from ..support.storage import switch_from_record
from .config import LIMIT, Cell
from .folder import Outcome, read_cells, read_manifest
from .status import VERDICTS, Status

_FIGURES = ("backlog", "delay", "throughput", "median_wait", "p99_wait", "wasted", "growth")


@dataclass
class Row:
    """One policy on one scenario at one load."""

    scenario: str
    policy: str
    built_in: str | None
    load: float
    own_rates: bool
    yardsticks: Yardsticks
    edges: list[tuple[str, str]]
    status: Status  # a verdict, or why there is none
    note: str
    evaluation: Evaluation | None
    carried: Estimate  # the stability limit, as a load
    reference: str = ""
    difference: Estimate = UNKNOWN  # of backlog, from the reference
    optimal_gap: Estimate = UNKNOWN

    @property
    def guarantee(self) -> float:
        return self.yardsticks.guarantees.get(self.built_in or "", math.nan)


class Results:
    def __init__(self, manifest: dict[str, Any], outcomes: dict[str, Outcome]) -> None:
        self.manifest, self._config, self._outcomes = manifest, manifest["config"], outcomes
        self.rows: list[Row] = []
        for scenario in range(len(self._config["scenarios"])):
            loads = range(len(self._config["loads"]))
            groups = [list(self._group(scenario, load)) for load in loads]
            for group in sorted(groups, key=lambda rows: rows[0].load):
                _pair(group)
                self.rows += group

    def _group(self, scenario: int, load: int) -> Iterator[Row]:
        record, wanted = self._config["scenarios"][scenario], self._config["loads"][load]
        measures = Yardsticks(**self.manifest["yardsticks"][scenario])
        switch = switch_from_record(record)
        if wanted is not None:
            switch = switch.scaled(wanted * measures.scale)
        for position, policy in enumerate(self._config["policies"]):
            cells = self._cells(scenario, position, load)
            status, note, evaluation = Status.PENDING, "not every cell has run", None
            if trouble := [cell for cell in cells if cell["status"] != Status.OK]:
                status, note = Status(trouble[0]["status"]), trouble[0]["note"]
            elif len(cells) == len(self._config["seeds"]):
                runs = [Replication(**cell["run"]) for cell in cells]
                evaluation = summarise(switch, self._config["slots"], runs)
                status, note = VERDICTS[evaluation.stable], ""
            carried, why_not = _carried(self._cells(scenario, position, LIMIT), measures)
            if evaluation and why_not:
                note = f"no stability limit: {why_not}"
            yield Row(
                scenario=record["name"],
                policy=policy["name"],
                built_in=policy["built_in"],
                load=wanted or (1 / measures.scale if measures.scale else math.inf),
                own_rates=wanted is None,
                yardsticks=measures,
                edges=[(record["nodes"][u], record["nodes"][v]) for u, v in record["edges"]],
                status=status,
                note=note,
                evaluation=evaluation,
                carried=carried,
            )

    def _cells(self, scenario: int, policy: int, load: int | str) -> list[Outcome]:
        keys = (Cell(scenario, policy, load, seed).key for seed in self._config["seeds"])
        return [self._outcomes[key] for key in keys if key in self._outcomes]

    def frame(self) -> pd.DataFrame:
        settings = {"slots": self._config["slots"], "replications": len(self._config["seeds"])}
        return pd.DataFrame([_columns(row) | settings | {"note": row.note} for row in self.rows])

    def edge_frame(self) -> pd.DataFrame:
        names = ["scenario", "policy", "load", "from", "to", "backlog", "delay", "throughput"]
        records = [
            (row.scenario, row.policy, row.load, *edge, *figures)
            for row in self.rows
            if (run := row.evaluation)
            for edge, *figures in zip(
                row.edges, run.edge_backlog, run.edge_delay, run.edge_throughput, strict=True
            )
        ]
        return pd.DataFrame(records, columns=names)


def _carried(cells: list[Outcome], measures: Yardsticks) -> tuple[Estimate, str]:
    """The stability limit as a load, or why there is none."""
    if trouble := [cell["note"] for cell in cells if cell["status"] != Status.OK]:
        return UNKNOWN, trouble[0]
    if not cells or not measures.scale:
        return UNKNOWN, ""
    try:
        return within(estimate([cell["factor"] / measures.scale for cell in cells]), 1.0), ""
    except TooFewEventsError as error:
        return UNKNOWN, str(error)


def _pair(rows: list[Row]) -> None:
    """The reference is ``max-weight`` where that is stable, else the first stable policy."""
    runs = [(row, row.evaluation) for row in rows if row.evaluation]
    bounded = [(row, run) for row, run in runs if run.stable is not False]
    ranked = sorted(
        bounded, key=lambda pair: (not pair[1].stable, pair[0].built_in != "max-weight")
    )
    optimal = next((run for row, run in bounded if row.built_in == "optimal"), None)
    for row, run in runs if ranked else ():
        row.reference, row.difference = ranked[0][0].policy, run.minus(ranked[0][1])
        if optimal:
            row.optimal_gap = run.minus(optimal)


def _columns(row: Row) -> dict[str, Any]:
    def interval(name: str, value: Estimate) -> dict[str, float]:
        return {name: value.mean, f"{name}_low": value.low, f"{name}_high": value.high}

    columns: dict[str, Any] = {
        "scenario": row.scenario,
        "policy": row.policy,
        "load": row.load,
        "load_basis": row.yardsticks.basis,
        "status": row.status.value,
    }
    for name in _FIGURES:
        columns |= interval(name, getattr(row.evaluation, name, UNKNOWN))
    columns |= {"reference": row.reference, **interval("backlog_difference", row.difference)}
    columns |= interval("optimal_gap", row.optimal_gap) | interval("carried", row.carried)
    seconds = getattr(row.evaluation, "decision_seconds", math.nan)
    return columns | {"guarantee": row.guarantee, "decision_seconds": seconds}


def open_results(folder: Path) -> Results:
    manifest = read_manifest(folder)
    try:
        return Results(manifest, read_cells(folder))
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{folder} is damaged: {type(error).__name__}: {error}") from None


def load_results(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """A result folder as the table that ``compare`` returns. Unfinished rows are ``pending``."""
    return open_results(Path(folder).expanduser()).frame()
