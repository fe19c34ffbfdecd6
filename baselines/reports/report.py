"""Writes a sweep's CSV files, figures and self-contained report."""

import base64
import csv
import itertools
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from ..support.ownership import OwnedFolder
from ..support.plots import Draft
from ..sweeps.folder import EDGE_TABLE, REPORT, TABLE, figure_prefix, trace_files
from ..sweeps.results.rows import Row
from ..sweeps.results.table import Results
from . import formatting, legend, variation
from .charts import draw_charts


def write_outputs(results: Results, path: Path) -> None:
    """Write the two CSV files, the figures and the report into a result folder."""
    folder = OwnedFolder(path)
    _write_csv(results.frame(), folder.writing(TABLE))
    _write_csv(results.edge_frame(), folder.writing(EDGE_TABLE))

    prefixes = {}
    sections = []
    by_scenario = itertools.groupby(results.rows, lambda row: row.scenario)
    for number, (name, rows) in enumerate(by_scenario, 1):
        prefixes[name] = figure_prefix(number, name)
        sections.append(_section(list(rows), folder, prefixes[name]))
    for name, series in variation.series(results.rows).items():
        sections.append(_overview(name, series, folder, prefixes[series[0].scenario]))

    source = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
    with folder.writing(REPORT) as draft:
        page = template.render(
            sections=sections,
            columns=legend.column_lines(results.rows),
            policies=legend.policy_lines(results.rows),
            traces=list(trace_files(results.manifest).values()),
            **results.manifest,
        )
        draft.write_text(page, encoding="utf-8", errors="replace")


def _section(rows: list[Row], folder: OwnedFolder, prefix: str) -> dict[str, Any]:
    """What the report shows of one scenario. Draws its figures."""
    tables = formatting.by_load(rows)
    return {
        "name": rows[0].scenario,
        "finding": legend.finding(rows),
        "yardsticks": rows[0].yardsticks,
        "basis": formatting.basis_of(rows[0]),
        "edges": rows[0].edges,
        "charts": _embedded(draw_charts(rows, folder, prefix)),
        "tables": [(formatting.title(same[0]), formatting.table(same)) for same in tables],
        "notes": formatting.notes(rows),
        "coarsening": rows[0].coarsening,
    }


def _overview(name: str, rows: list[Row], folder: OwnedFolder, prefix: str) -> dict[str, Any]:
    """The same for a scenario against the key of ``--vary``."""
    return {
        "name": name,
        "yardsticks": None,
        "charts": _embedded(variation.draw_varied(rows, folder, prefix)),
        "tables": [(f"Against {rows[0].varied[1]}", variation.table(rows))],
        "notes": [],
    }


def _embedded(charts: list[tuple[str, Path]]) -> list[tuple[str, str]]:
    return [(caption, base64.b64encode(path.read_bytes()).decode()) for caption, path in charts]


def _write_csv(frame: pd.DataFrame, target: Draft) -> None:
    def as_text(value: Any) -> Any:
        """A spreadsheet would run a name that begins like a formula."""
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    with target as draft:
        # The byte-order mark makes Excel read UTF-8; plain ASCII goes without, for other readers.
        text = frame.map(as_text).to_csv(
            index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC
        )
        draft.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))
