"""Figures and tables against the key of ``--vary``."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qswitch_gym.switch.names import numeric

from ..analysis.findings import Analysis
from ..measure.capacity import EXACT
from ..measure.figures import FIGURES, Figure
from ..measure.statistics import Estimate, scaled
from ..measure.units import Units
from ..support.ownership import OwnedFolder
from ..support.plots import figure, log_scale, png_and_pdf
from ..support.storage import replacing
from ..sweeps.config import Scenario
from ..sweeps.results.rows import Row
from . import formatting
from .charts import add_legend, draw_intervals, styles_of

_DRAWN = ("loss", "throughput", "delay", "fidelity", "key_rate")


def _places(axes: Any, key: str, values: Sequence[str]) -> dict[str, float]:
    """Numbers stand at their size, and any other values side by side."""
    numbers = list(map(numeric, values))
    axes.set_xlabel(key)
    if not all(isinstance(number, float) for number in numbers):
        axes.set_xticks(range(len(values)), values)
        return {value: place for place, value in enumerate(values)}
    if min(numbers) > 0 and max(numbers) > 30 * min(numbers):
        log_scale(axes, "x")
    elif all(number.is_integer() for number in numbers):
        axes.xaxis.get_major_locator().set_params(integer=True)
    return dict(zip(values, numbers, strict=True))


def draw_capacities(
    scenarios: Sequence[Scenario], analyses: Sequence[Analysis], path: Path
) -> None:
    """Plot capacity and demand against the varied key."""
    names, keys, values = zip(*(each.varied for each in scenarios if each.varied), strict=True)
    rates = np.array([each.demand * Units(each.slot_seconds).rate for each in analyses])
    ends = np.array([(each.capacity_low, each.capacity_high) for each in analyses]).T * rates
    rough = any(each.high_basis != EXACT for each in analyses)
    with figure([replacing(path)]) as (axes,):
        places = np.array(list(_places(axes, keys[0], values).values()))
        order = places.argsort()
        axes.fill_between(places[order], *ends[:, order], alpha=0.25)
        axes.plot(
            places[order],
            ends[1, order],
            "o-",
            label="capacity, upper end" if rough else "capacity",
        )
        if rough:
            axes.plot(places[order], ends[0, order], "C0.:", label="capacity, lower end")
        axes.plot(places[order], rates[order], "k--", label="demand")
        unit = Units(analyses[0].slot_seconds).rate_name
        axes.set(ylabel=f"requests on all edges ({unit})", title=names[0])
        if ends[1].max() > 30 * ends[0].min() > 0:
            log_scale(axes)
        else:
            axes.set_ylim(bottom=0)
        axes.figure.legend(loc="outside right upper")


def series(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """For each varied scenario, its rows at its own rates or else at the highest load."""
    found: dict[str, list[Row]] = {}
    for group in formatting.by_load([row for row in rows if row.varied]):
        same = [row for row in rows if row.scenario == group[0].scenario]
        is_highest = same[-1].load <= group[0].load
        if group[0].own_rates or (is_highest and not any(row.own_rates for row in same)):
            found.setdefault(group[0].varied[0], []).extend(filter(formatting.has_figures, group))
    return {name: own for name, own in found.items() if own}


def table(rows: Sequence[Row]) -> list[list[str]]:
    """A line for each policy and value, under two lines of header."""
    rows = sorted(rows, key=lambda row: [each.policy for each in rows].index(row.policy))
    left_out = (
        "minus",
        "gap",
        "decision",
        *(each.title for each in FIGURES.values() if each.is_rough),
    )
    header, better, *lines = formatting.table(rows, left_out)
    loads = [[row.varied[2], f"{row.load:.3g}"] for row in rows]
    return [
        [rows[0].varied[1], "load", *header],
        [better[0], "", "", *better[1:]],
        *(a + b for a, b in zip(loads, lines, strict=True)),
    ]


def _figures(rows: Sequence[Row]) -> dict[str, Callable[[Row], Estimate]]:
    """What is drawn against the key, by the title of its axis."""
    units = formatting.units_of(rows)

    def converted(own: Figure, row: Row) -> Estimate:
        factor, _ = formatting.column_unit(own, units.for_slot(row.switch.slot_seconds))
        return scaled(getattr(row.evaluation, own.name), factor)

    figures: dict[str, Callable[[Row], Estimate]] = {}
    if rows[0].goal is not None:
        title = f"worst edge, {formatting.on_time_title(rows[0])}"
        figures[title] = lambda row: scaled(row.worst_edge[1], 100)
    for own in map(FIGURES.__getitem__, _DRAWN):
        if any(own.is_shown(row.switch) for row in rows):
            figures[formatting.column_unit(own, units)[1]] = functools.partial(converted, own)
    return figures


def draw_varied(rows: Sequence[Row], folder: OwnedFolder, prefix: str) -> list[tuple[str, Path]]:
    """Each figure against the key and, with ages, throughput against fidelity."""
    styles = styles_of(rows)
    figures = _figures(rows)
    name, key, _ = rows[0].varied
    values = list(dict.fromkeys(row.varied[2] for row in rows))
    if len(values) < 2:
        return []
    size = 1.5 + 3.2 * len(figures), 3.6
    with figure(png_and_pdf(folder, f"{prefix}-varied"), len(figures), size) as panels:
        for axes, (label, pick) in zip(panels, figures.items(), strict=True):
            places = _places(axes, key, values)
            for policy, style in styles.items():
                own = [(places[row.varied[2]], pick(row)) for row in rows if row.policy == policy]
                own.sort(key=lambda point: point[0])
                draw_intervals(axes, [x for x, _ in own], [y for _, y in own], style)
            axes.set_ylabel(label)
        panels[0].set_title(name, loc="left")
        add_legend(panels[0], styles)
    drawn = [(f"Against {key}", folder.path / f"{prefix}-varied.png")]
    if "fidelity" in figures:
        label = next(title for title in figures if title.startswith("throughput"))
        throughput = figures[label]
        with figure(png_and_pdf(folder, f"{prefix}-trade")) as (axes,):
            for policy, style in styles.items():
                line = [row for row in rows if row.policy == policy]
                trade = [(figures["fidelity"](row).mean, throughput(row).mean) for row in line]
                draw_trade(axes, trade, [row.varied[2] for row in line], style)
            axes.set(ylabel=label, title=f"{name}: each point is a value of {key}")
            add_legend(axes, styles)
        drawn.append(("Throughput against fidelity", folder.path / f"{prefix}-trade.png"))
    return drawn


def draw_trade(
    axes: Any, points: Sequence[tuple[float, float]], marks: Sequence[object], style: dict[str, Any]
) -> None:
    """One curve of throughput against fidelity, with a mark at each point."""
    side = 1 if len(axes.lines) % 2 else -1  # so that two close curves have their marks apart
    axes.plot(*zip(*points, strict=True), **style)
    for point, mark in zip(points, marks, strict=True):
        axes.annotate(
            str(mark),
            point,
            (8 * side, 7 * side),
            ha="center",
            va="center",
            textcoords="offset points",
            fontsize=8,
            color=style["color"],
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
        )
    axes.set_xlabel("mean fidelity of what is served")
