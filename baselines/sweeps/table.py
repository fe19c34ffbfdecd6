"""From a sweep's cells to its rows, and to a DataFrame."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from qswitch_gym import InputError, Switch
from qswitch_gym.switch.derived import has_costs

from ..measure.coarsening import error_weight, nearer_factor
from ..measure.evaluation import summarise
from ..measure.limit import TooFewEventsError, within
from ..measure.replication import Replication, in_true_slots
from ..measure.result import Evaluation
from ..measure.slot_error import (
    REMEDY,
    checked,
    contradicts,
    is_contradicted,
    with_checked_edges,
    with_slot_error,
)
from ..measure.statistics import UNKNOWN, Estimate, estimate, scaled
from ..measure.yardsticks import Yardsticks
from ..support.storage import switch_from_record
from .config import LIMIT, Cell
from .folder import Outcome, read_cells, read_manifest
from .status import VERDICTS, Status

_FIGURES = ("backlog", "delay", "throughput", "median_wait", "p99_wait", "wasted", "growth")
_WIDER_FIGURES = ("fidelity", "key_rate")
_TIMES = ("delay", "median_wait", "p99_wait")
_RATES = ("throughput", "key_rate")


@dataclass
class Row:
    """One policy on one scenario at one load."""

    scenario: str
    policy: str
    built_in: str | None
    load: float
    own_rates: bool
    yardsticks: Yardsticks
    edges: list[tuple[str, ...]]
    switch: Switch  # at this load
    coarsening: int
    varied: list[str]  # the scenario, key and value that it is one of; or empty
    status: Status  # a verdict, or why there is none
    note: str
    evaluation: Evaluation | None
    carried: Estimate  # the stability limit, as a load
    reference: str = ""
    difference: Estimate = UNKNOWN  # of backlog, from the reference
    cost_difference: Estimate = UNKNOWN
    optimal_gap: Estimate = UNKNOWN  # in cost, which is the backlog unless the switch has costs
    nodes: list[str] = field(default_factory=list)
    runs: list[Replication] = field(default_factory=list)

    @property
    def guarantee(self) -> float:
        return self.yardsticks.guarantees.get(self.built_in or "", math.nan)

    @property
    def objective(self) -> str:
        """The figure that policies are ranked by."""
        return "cost" if has_costs(self.switch) else "backlog"

    @property
    def over_ceiling(self) -> bool:
        """No policy can carry this load."""
        return self.load > self.yardsticks.ceiling


class Results:
    def __init__(self, manifest: dict[str, Any], outcomes: dict[str, Outcome]) -> None:
        self.manifest = manifest
        self._config = manifest["config"]
        self.rows: list[Row] = []
        for scenario in range(len(self._config["scenarios"])):
            loads = range(len(self._config["loads"]))
            groups = [rows_at(manifest, outcomes, scenario, load) for load in loads]
            for group in sorted(filter(None, groups), key=lambda rows: rows[0].load):
                self.rows += group

    def frame(self) -> pd.DataFrame:
        settings = {"slots": self._config["slots"], "replications": len(self._config["seeds"])}
        return pd.DataFrame(
            [
                _columns(row) | settings | {"note": row.note} | _wider_columns(row)
                for row in self.rows
            ]
        )

    def edge_frame(self) -> pd.DataFrame:
        names = ["scenario", "policy", "load", "from", "to", "backlog", "delay", "throughput"]
        records = []
        for row, run in ((row, row.evaluation) for row in self.rows if row.evaluation):
            figures = zip(run.edge_backlog, run.edge_delay, run.edge_throughput, strict=True)
            for edge, own in zip(row.edges, figures, strict=True):
                record = dict(
                    zip(names, (row.scenario, row.policy, row.load, *edge[:2], *own), strict=True)
                )
                if row.switch.edge_sizes.max() > 2:
                    record["other_members"] = " + ".join(edge[2:])
                if slot := row.switch.slot_seconds:
                    record |= {"delay_seconds": own[1] * slot, "throughput_hz": own[2] / slot}
                records.append(record)
        return pd.DataFrame(records, columns=None if records else names)


def rows_at(
    manifest: dict[str, Any], outcomes: dict[str, Outcome], scenario: int, load: int
) -> list[Row]:
    """The row of each policy. Figures are in true slots, however long the simulated ones were."""
    config = manifest["config"]
    record = config["scenarios"][scenario]
    wanted = config["loads"][load]
    measures = Yardsticks(**manifest["yardsticks"][scenario])
    factor = record.get("coarsening", 1)
    switch = switch_from_record({k: record[k] for k in record if k not in ("coarsening", "varied")})
    if wanted is not None:
        switch = switch.scaled(wanted * measures.scale)

    def cells_of(policy: int, which: int | str) -> list[Outcome]:
        keys = (Cell(scenario, policy, which, seed).key for seed in config["seeds"])
        return [outcomes[key] for key in keys if key in outcomes]

    rows = []
    for position, policy in enumerate(config["policies"]):
        if record["name"] not in policy.get("only", [record["name"]]):
            continue
        status, note, evaluation, runs = _measured(switch, config, factor, cells_of(position, load))
        carried, why_not = _carried(cells_of(position, LIMIT), measures, factor)
        if evaluation and why_not:
            note = "; ".join(filter(None, [note, f"no stability limit: {why_not}"]))
        rows.append(
            Row(
                scenario=record["name"],
                policy=policy["name"],
                built_in=policy["built_in"],
                load=wanted or (1 / measures.scale if measures.scale else math.inf),
                own_rates=wanted is None,
                yardsticks=measures,
                edges=[tuple(record["nodes"][node] for node in edge) for edge in record["edges"]],
                switch=switch,
                coarsening=factor,
                varied=record.get("varied", []),
                status=status,
                note=note,
                evaluation=evaluation,
                carried=carried,
                nodes=record["nodes"],
                runs=runs,
            )
        )
    _pair(rows)
    return rows


def _measured(
    switch: Switch, config: dict[str, Any], factor: int, cells: list[Outcome]
) -> tuple[Status, str, Evaluation | None, list[Replication]]:
    """A row's status and note and, if all its cells have run, its figures and its runs."""
    if trouble := [cell for cell in cells if cell["status"] != Status.OK]:
        return Status(trouble[0]["status"]), trouble[0]["note"], None, []
    if len(cells) < len(config["seeds"]):
        return Status.PENDING, "not every cell has run", None, []
    runs = [in_true_slots(Replication(**cell["run"]), factor) for cell in cells]
    evaluation, withheld = _evaluated(switch, config["slots"], factor, runs, cells)
    note = "; ".join(filter(None, [evaluation.too_few or withheld, cells[0].get("note")]))
    return VERDICTS[evaluation.stable], note, evaluation, runs


def _checks(cells: list[Outcome]) -> list[tuple[Any, ...]]:
    """For each run with another slot, what every seed gave."""
    return list(zip(*(cell["checks"] for cell in cells), strict=False))


def _evaluated(
    switch: Switch, slots: int, factor: int, runs: list[Replication], cells: list[Outcome]
) -> tuple[Evaluation, str]:
    """The figures, and what is withheld."""
    found = summarise(switch, slots * factor, runs)
    other = cells[0].get("check_factor")
    if other is None:
        unmeasured = "an earlier release did not measure its longer slot's error"
        return found, unmeasured if factor > 1 else ""
    checks = [[in_true_slots(Replication(**run), other) for run in own] for own in _checks(cells)]
    if all("nearer" in cell for cell in cells):
        nearer = [in_true_slots(Replication(**c["nearer"]), nearer_factor(factor)) for c in cells]
        if contradicts(found, summarise(switch, slots * factor // 2, nearer)):
            checks = []  # so that all is withheld
    weight = error_weight(factor, other)
    found, note = with_slot_error(
        found, [summarise(switch, slots * factor, own) for own in checks], weight, factor
    )
    return with_checked_edges(found, runs, checks, weight), note


def _carried(cells: list[Outcome], measures: Yardsticks, factor: int) -> tuple[Estimate, str]:
    """The stability limit as a load, or why there is none."""
    if trouble := [cell["note"] for cell in cells if cell["status"] != Status.OK]:
        return UNKNOWN, trouble[0]
    if not cells or not measures.scale:
        return UNKNOWN, ""
    limit = estimate([cell["factor"] for cell in cells])
    if other := cells[0].get("check_factor"):
        limit = checked(limit, list(map(estimate, _checks(cells))), error_weight(factor, other))
        nearer = estimate([cell.get("nearer", math.nan) for cell in cells])
        if math.isnan(limit.mean) or is_contradicted(limit, nearer):
            return UNKNOWN, f"the longer slot changes it too much; {REMEDY}"
    try:
        return within(scaled(limit, 1 / measures.scale), measures.ceiling), ""
    except TooFewEventsError as error:
        return UNKNOWN, str(error)


def _pair(rows: list[Row]) -> None:
    """The reference is ``max-weight`` where that is stable, else the first stable policy."""
    runs = [(row, row.evaluation) for row in rows if row.evaluation]
    bounded = [(row, run) for row, run in runs if math.isfinite(run.backlog.mean)]
    if not bounded:
        return
    reference, reference_run = min(
        bounded, key=lambda pair: (not pair[1].stable, pair[0].built_in != "max-weight")
    )
    optimal = next((run for row, run in bounded if row.built_in == "optimal"), None)
    for row, run in runs:
        row.reference = reference.policy
        row.difference = run.minus(reference_run)
        row.cost_difference = run.minus(reference_run, "cost")
        if optimal:
            row.optimal_gap = run.minus(optimal, "cost")


def interval(name: str, value: Estimate) -> dict[str, float]:
    """A value's three columns."""
    return {name: value.mean, f"{name}_low": value.low, f"{name}_high": value.high}


def _wider_columns(row: Row) -> dict[str, Any]:
    """They come last, for programs that read the others by position."""

    def figure(name: str) -> Estimate:
        return getattr(row.evaluation, name, UNKNOWN)

    columns: dict[str, Any] = {"ceiling": row.yardsticks.ceiling, "over_ceiling": row.over_ceiling}
    for name in _WIDER_FIGURES:
        columns |= interval(name, figure(name))
    if slot := row.switch.slot_seconds:
        for names, unit, factor in (_TIMES, "seconds", slot), (_RATES, "hz", 1 / slot):
            for name in names:
                columns |= interval(f"{name}_{unit}", scaled(figure(name), factor))
    if row.varied:
        columns |= {"varied_key": row.varied[1], "varied_value": row.varied[2]}
    handed_over = getattr(row.evaluation, "handed_over", math.nan)
    columns |= {"coarsening": row.coarsening, "handed_over": handed_over}
    if row.objective == "cost":
        columns |= interval("cost", figure("cost"))
        columns |= interval("cost_difference", row.cost_difference)
    return columns


def _columns(row: Row) -> dict[str, Any]:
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
    """The rows of a result folder, finished or not."""
    manifest = read_manifest(folder)
    try:
        return Results(manifest, read_cells(folder))
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{folder} is damaged: {type(error).__name__}: {error}") from None


def load_results(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """A result folder as the table that ``compare`` returns. Unfinished rows are ``pending``.

    Args:
        folder: The ``out`` of a sweep, from this release or an earlier one.

    Raises:
        InputError: If it is no result folder, is damaged, or is from a later release.
    """
    return open_results(Path(folder).expanduser()).frame()
