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
from ..sweeps.edits import written_before
from ..sweeps.folder import EDGE_TABLE, REPORT, TABLE, figure_prefix
from ..sweeps.table import Results
from . import formatting, legend, variation
from .charts import draw_charts


def write_outputs(results: Results, path: Path) -> None:
    folder = OwnedFolder(path, written_before)
    _write_csv(results.frame(), folder.writing(TABLE))
    _write_csv(results.edge_frame(), folder.writing(EDGE_TABLE))
    sections: list[dict[str, Any]] = []
    by_scenario = itertools.groupby(results.rows, lambda row: row.scenario)
    for number, (name, group) in enumerate(by_scenario, 1):
        rows = list(group)
        charts = draw_charts(rows, folder, figure_prefix(number, name))
        sections.append(
            {
                "name": name,
                "finding": legend.finding(rows),
                "yardsticks": rows[0].yardsticks,
                "edges": rows[0].edges,
                "charts": _embedded(charts),
                "tables": [
                    (formatting.title(same[0]), formatting.table(same))
                    for same in formatting.by_load(rows)
                ],
                "notes": formatting.notes(rows),
                "coarsening": rows[0].coarsening,
            }
        )
    names, overviews = [section["name"] for section in sections], []
    for name, rows in variation.series(results.rows).items():
        prefix = figure_prefix(names.index(rows[0].scenario) + 1, rows[0].scenario)
        images = _embedded(variation.draw_varied(rows, folder, prefix))
        tables = [(f"Against {rows[0].varied[1]}", variation.table(rows))]
        overviews.append(
            {"name": name, "yardsticks": None, "charts": images, "tables": tables, "notes": []}
        )
    source = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
    with folder.writing(REPORT) as draft:
        page = template.render(
            sections=sections + overviews,
            columns=legend.column_lines(results.rows),
            policies=legend.policy_lines(results.rows),
            **results.manifest,
        )
        draft.write_text(page, encoding="utf-8", errors="replace")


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
