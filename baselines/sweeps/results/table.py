"""From a sweep's rows to its DataFrames."""

import math
import os
from pathlib import Path
from typing import Any

import pandas as pd

from qswitch_gym import InputError

from ...measure.edges import EDGE_FIGURES, ON_TIME
from ...measure.figures import FIGURES, RANKING_FIGURES
from ...measure.statistics import UNKNOWN, Estimate, interval, scaled
from ..folder import Outcome, read_cells, read_manifest
from .rows import Row, rows_at

# Programs may read the released columns by position, so these keep theirs, and new ones come last.
_FIRST_FIGURES = ("backlog", "delay", "throughput", "median_wait", "p99_wait", "wasted", "growth")
_WIDER_FIGURES = ("fidelity", "key_rate")
_IN_HARDWARE_UNITS = ("delay", "median_wait", "p99_wait", "throughput", "key_rate")
_FIRST_OF_AN_EDGE = ("backlog", "delay", "throughput")
_LACKED = "unsorted_key_rate, on_time, and each edge's p99_wait and fidelity"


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
        records = [record for row in self.rows if row.measured for record in _edge_records(row)]
        names = ["scenario", "policy", "load", "from", "to", *_FIRST_OF_AN_EDGE]
        return pd.DataFrame(records, columns=None if records else names)


def _figure(row: Row, name: str) -> Estimate:
    return getattr(row.evaluation, name, UNKNOWN)


def _in_hardware_units(row: Row, name: str, value: Estimate) -> dict[str, float]:
    slot = row.switch.slot_seconds
    if not (slot and (unit := FIGURES[name].kind.in_hardware_units(slot))):
        return {}
    factor, ending = unit
    return interval(f"{name}_{ending}", scaled(value, factor))


def _columns(row: Row) -> dict[str, Any]:
    columns: dict[str, Any] = {
        "scenario": row.scenario,
        "policy": row.policy,
        "load": row.load,
        "load_basis": row.yardsticks.basis,
        "status": row.status.value,
    }
    for name in _FIRST_FIGURES:
        columns |= interval(name, _figure(row, name))
    columns |= {"reference": row.reference, **_difference(row, "backlog")}
    columns |= interval("optimal_gap", row.optimal_gap) | interval("carried", row.carried)
    seconds = getattr(row.evaluation, "decision_seconds", math.nan)
    return columns | {"guarantee": row.guarantee, "decision_seconds": seconds}


def _difference(row: Row, name: str) -> dict[str, float]:
    return interval(f"{name}_difference", row.differences.get(name, UNKNOWN))


def _wider_columns(row: Row) -> dict[str, Any]:
    columns: dict[str, Any] = {"ceiling": row.yardsticks.ceiling, "over_ceiling": row.over_ceiling}
    for name in _WIDER_FIGURES:
        columns |= interval(name, _figure(row, name))
    for name in _IN_HARDWARE_UNITS:
        columns |= _in_hardware_units(row, name, _figure(row, name))
    if row.varied:
        columns |= {"varied_key": row.varied[1], "varied_value": row.varied[2]}
    handed_over = getattr(row.evaluation, "handed_over", math.nan)
    columns |= {"coarsening": row.coarsening, "handed_over": handed_over}

    for name in dict.fromkeys([*RANKING_FIGURES, *FIGURES]):
        if name not in columns and FIGURES[name].is_shown(row.switch):
            columns |= interval(name, _figure(row, name))
            columns |= _in_hardware_units(row, name, _figure(row, name))
            columns |= _difference(row, name) if name in RANKING_FIGURES else {}
    if row.goal is not None:
        edge, share = row.worst_edge
        columns |= interval(ON_TIME, share) | {"worst_edge": edge}
    if row.measured and not row.measured.runs.know_each_edge:
        columns["lacks"] = _LACKED
    return columns


def _edge_records(row: Row) -> list[dict[str, Any]]:
    records = []
    for place, edge in enumerate(row.edges):
        values = {name: own[place] for name, own in row.edge_values.items()}
        record: dict[str, Any] = {"scenario": row.scenario, "policy": row.policy, "load": row.load}
        record |= {"from": edge[0], "to": edge[1]}
        record |= {name: values[name].mean for name in _FIRST_OF_AN_EDGE}
        if row.switch.edge_sizes.max() > 2:
            record["other_members"] = " + ".join(edge[2:])
        if slot := row.switch.slot_seconds:
            record["delay_seconds"] = values["delay"].mean * slot
            record["throughput_hz"] = values["throughput"].mean / slot
        for name, value in values.items():
            record |= interval(name, value)
        for name in EDGE_FIGURES:
            record |= _in_hardware_units(row, name, values[name])
        records.append(record)
    return records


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
