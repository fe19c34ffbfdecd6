"""From a sweep's rows to its DataFrames."""

import math
import os
from pathlib import Path
from typing import Any

import pandas as pd

from qswitch_gym import InputError

from ...measure.edges import ON_TIME
from ...measure.figures import FIGURES, RANKING_FIGURES
from ...measure.statistics import UNKNOWN, Estimate, interval, scaled
from ..folder import TABLE, Outcome, of_one_length, read_cells, read_manifest
from ..migrations import POOLED_SINCE, as_written
from .rows import Row, rows_at

_ROW_NAMES = ("scenario", "policy", "load")
_IN_EVERY_TABLE = ("fidelity", "key_rate")  # which the paper's model has too, if trivially
_MEETS = "meets"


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
        replications = len(self._config["seeds"])
        return _frame_of([_columns(row, replications) for row in self.rows])

    def edge_frame(self) -> pd.DataFrame:
        records = [record for row in self.rows if row.measured for record in _edge_records(row)]
        return _frame_of(records) if records else pd.DataFrame(columns=[*_ROW_NAMES, "from", "to"])


def _frame_of(records: list[dict[str, Any]]) -> pd.DataFrame:
    frame = pd.DataFrame(records)
    return frame.astype({_MEETS: "boolean"}) if _MEETS in frame else frame


def _figure_columns(row: Row, name: str, value: Estimate) -> dict[str, float]:
    """A figure with its interval, and the same in hardware units if it has any."""
    slot = row.switch.slot_seconds
    if not (slot and name in FIGURES and (unit := FIGURES[name].kind.in_hardware_units(slot))):
        return interval(name, value)
    factor, ending = unit
    return interval(name, value) | interval(f"{name}_{ending}", scaled(value, factor))


def _columns(row: Row, replications: int) -> dict[str, Any]:
    columns: dict[str, Any] = {name: getattr(row, name) for name in _ROW_NAMES}
    columns |= {"load_basis": row.yardsticks.basis, "status": row.status.value}
    if row.varied:
        columns |= {"varied_key": row.varied[1], "varied_value": row.varied[2]}
    if row.share is not None:
        columns[_MEETS] = row.meets
    if row.goal is not None:
        edge, share = row.worst_edge
        columns |= interval(ON_TIME, share) | {"worst_edge": edge}
    columns["reference"] = row.reference
    for name, figure in FIGURES.items():
        if figure.is_shown(row.switch) or name in _IN_EVERY_TABLE:
            columns |= _figure_columns(row, name, getattr(row.evaluation, name, UNKNOWN))
            if name in RANKING_FIGURES:
                columns |= interval(f"{name}_difference", row.differences.get(name, UNKNOWN))
    columns |= interval("growth", getattr(row.evaluation, "growth", UNKNOWN))
    if row.proved:
        columns["proved_backlog"] = row.proved.backlog
    if row.evaluation and not math.isnan(row.evaluation.stepped_in.mean):
        columns |= interval("stepped_in", row.evaluation.stepped_in)
    columns |= interval("optimal_gap", row.optimal_gap) | interval("carried", row.carried)
    columns |= {
        "guarantee": row.guarantee,
        "ceiling": row.yardsticks.ceiling,
        "over_ceiling": row.over_ceiling,
        "decision_seconds": getattr(row.evaluation, "decision_seconds", math.nan),
        "slots": row.slots,
        "replications": replications,
        "coarsening": row.coarsening,
        "note": row.note,
    }
    return columns | (row.measured.runs.stored_columns if row.measured else {})


def _edge_records(row: Row) -> list[dict[str, Any]]:
    has_groups = row.switch.edge_sizes.max() > 2
    records = []
    for place, edge in enumerate(row.edges):
        record = {name: getattr(row, name) for name in _ROW_NAMES}
        record |= {"from": edge[0], "to": edge[1]}
        if has_groups:
            record["other_members"] = " + ".join(edge[2:])
        if row.share is not None:
            record[_MEETS] = row.edge_verdicts.get(place)
        for name, values in row.edge_values.items():
            record |= _figure_columns(row, name, values[place])
        records.append(record)
    return records


def open_results(folder: Path) -> Results:
    """The rows of a result folder, finished or not."""
    manifest = read_manifest(folder)
    try:
        return Results(manifest, of_one_length(read_cells(folder)))
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{folder} is damaged: {type(error).__name__}: {error}") from None


def load_results(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """A result folder as the table that ``compare`` returns. Unfinished rows are ``pending``.

    Args:
        folder: The ``out`` of a sweep, from this release or an earlier one.

    Raises:
        InputError: If it is no result folder, is damaged, or is from a later release.
    """
    path = Path(folder).expanduser()
    results = open_results(path)
    if results.manifest["version"] < POOLED_SINCE:
        return as_written(results.frame(), path, TABLE)
    return results.frame()
