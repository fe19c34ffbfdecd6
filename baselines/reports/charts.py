"""The figures of one scenario's results."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.lines import Line2D

from ..core.policy import POLICIES
from ..measure.evaluation import Evaluation
from ..measure.statistics import WARM_UP, Estimate
from ..measure.units import Units
from ..support.ownership import OwnedFolder
from ..support.plots import figure, log_scale, png_and_pdf
from ..sweeps.status import Status
from ..sweeps.table import Row
from .formatting import by_load, has_figures, interval, microseconds

# Their lengths have no common factor, so it takes 210 policies to repeat a pair.
_PALETTE = [*map(colormaps["tab10"], range(10)), "#000000", "#8c6d31", "#393b79", "#ad494a"]
_MARKERS = "osD^vP<>Xph*d8H"
_NAME_WIDTH = 36

Styles = dict[str, dict[str, Any]]


def styles_of(rows: Sequence[Row]) -> Styles:
    """A built-in policy has the same look in every report; the others are dashed."""
    names = list(dict.fromkeys(row.policy for row in rows))
    others = [name for name in names if name not in POLICIES]
    places = {name: index for index, name in enumerate(POLICIES) if name in names}
    spare = [index for index in range(len(POLICIES) + len(others)) if index not in places.values()]
    places |= dict(zip(others, spare, strict=False))
    return {
        name: {
            "color": _PALETTE[places[name] % len(_PALETTE)],
            "marker": _MARKERS[places[name] % len(_MARKERS)],
            "linestyle": "--" if name in others else "-",
            "markersize": 5,
        }
        for name in names
    }


def _run(row: Row) -> Evaluation:
    assert row.evaluation is not None
    return row.evaluation


def _short(name: str) -> str:
    return name if len(name) <= _NAME_WIDTH else "…" + name[1 - _NAME_WIDTH :]


def add_legend(axes: Any, styles: Styles) -> None:
    handles = [Line2D([], [], **style) for style in styles.values()]
    axes.figure.legend(handles, map(_short, styles), loc="outside right upper")


def _against_load(
    axes: Any, rows: Sequence[Row], styles: Styles, pick: Callable[[Row], Estimate]
) -> None:
    for name, style in styles.items():
        own = [row for row in rows if row.policy == name]
        loads, values = np.array([row.load for row in own]), list(map(pick, own))
        means = np.array([value.mean if value.mean < math.inf else math.nan for value in values])
        margins = np.nan_to_num([value.high - value.mean for value in values])
        axes.errorbar(loads, means, margins, capsize=2, **style)
        unsure = [row.status == Status.INCONCLUSIVE for row in own]
        hollow = style | {"linestyle": "none", "markerfacecolor": "white", "zorder": 3}
        axes.plot(loads[unsure], means[unsure], **hollow)
    # Unstable runs have no finite value, so they are marked above the plot, side by side.
    for same in by_load([row for row in rows if row.status == Status.UNSTABLE]):
        axes.update_datalim([(same[0].load, 1)], updatey=False)
        for place, row in enumerate(same):
            axes.annotate(
                "↑", (row.load, 1), xycoords=("data", "axes fraction"), fontsize=11,
                xytext=(4 * (place - len(same) / 2) - 3, 2), textcoords="offset points",
                color=styles[row.policy]["color"],
            )  # fmt: skip
    if any(row.over_ceiling for row in rows):
        last = max(row.load for row in rows)
        axes.axvspan(rows[0].yardsticks.ceiling, 1.02 * last, color="0.92", zorder=0)
    axes.autoscale_view()
    axes.set_xlabel(f"fraction of the {rows[0].yardsticks.basis}  (↑ unstable; hollow: undecided)")
    add_legend(axes, styles)


def _backlog(axes: Any, rows: Sequence[Row], styles: Styles) -> None:
    _against_load(axes, rows, styles, lambda row: _run(row).backlog)
    axes.set_ylabel("mean backlog")
    if means := [mean for row in rows if 0 < (mean := _run(row).backlog.mean) < math.inf]:
        log_scale(axes)
        axes.set_ylim(min(means) / 1.5, max(means) * 1.5)


def _fidelity(axes: Any, rows: Sequence[Row], styles: Styles) -> None:
    _against_load(axes, rows, styles, lambda row: _run(row).fidelity)
    axes.set_ylabel("mean fidelity of what is served")


def _gap(axes: Any, rows: Sequence[Row], styles: Styles) -> None:
    _against_load(axes, rows, styles, lambda row: row.optimal_gap)
    axes.set_yscale("symlog", linthresh=0.1)
    axes.yaxis.set_major_formatter(lambda value, position: f"{value:g}")
    axes.set_ylabel("backlog above that of optimal, paired")


def _bars(axes: Any, styles: Styles, values: Sequence[float], texts: Sequence[str]) -> None:
    colours = [style["color"] for style in styles.values()]
    bars = axes.barh(range(len(styles)), values, color=colours, alpha=0.7)
    axes.bar_label(bars, texts, padding=12)
    axes.set_yticks(range(len(styles)), map(_short, styles))
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)


def _carried(axes: Any, rows: Sequence[Row], styles: Styles) -> None:
    firsts = [next(row for row in rows if row.policy == name) for name in styles]
    means = [row.carried.mean for row in firsts]
    _bars(axes, styles, means, [interval(row.carried) for row in firsts])
    margins = np.nan_to_num([row.carried.high - row.carried.mean for row in firsts])
    axes.errorbar(means, range(len(firsts)), xerr=margins, fmt="none", color="black")
    if any(row.guarantee >= 0 for row in firsts):
        guarantees = [row.guarantee for row in firsts]
        (marks,) = axes.plot(guarantees, range(len(firsts)), "kD", clip_on=False)
        axes.figure.legend([marks], ["proven guarantee"], loc="outside right upper")
    axes.axvline(rows[0].yardsticks.ceiling, color="0.3", linestyle=":", zorder=0)
    axes.set(
        xlim=(0, 1.35),
        xlabel=f"fraction of the {rows[0].yardsticks.basis} that is carried (dotted: the ceiling)",
    )


def _traces(axes: Any, rows: Sequence[Row], styles: Styles) -> None:
    units = Units(rows[0].switch.slot_seconds, [_run(rows[0]).slots])
    for row in rows:
        trace, slots = _run(row).trace, _run(row).slots * units.time
        times = (np.arange(len(trace)) + 0.5) * slots / len(trace)
        axes.plot(times, trace, markevery=20, linewidth=1, **styles[row.policy])
    axes.axvspan(0, WARM_UP * slots, color="0.92", zorder=0)
    axes.set(
        xlabel=f"time in {units.time_name} (grey: warm-up)",
        ylabel=f"backlog at load {rows[0].load:.3g}",
    )
    if any(_run(row).trace.any() for row in rows):
        log_scale(axes)
    add_legend(axes, styles)


def _cost(axes: Any, rows: Sequence[Row], styles: Styles) -> None:
    times = [[_run(row).decision_seconds for row in rows if row.policy == name] for name in styles]
    seconds = [float(np.median(each)) for each in times]
    _bars(axes, styles, [1e6 * value for value in seconds], list(map(microseconds, seconds)))
    log_scale(axes, "x")
    axes.set(xlabel="microseconds for a call of act", xlim=(min(seconds) * 3e5, max(seconds) * 3e6))


def draw_charts(rows: Sequence[Row], folder: OwnedFolder, prefix: str) -> list[tuple[str, Path]]:
    """Save each figure that has data as PNG and PDF. Returns the captions and the PNG files."""
    styles = styles_of(rows)
    ran = [row for row in rows if has_figures(row)]
    loaded = [row for row in ran if math.isfinite(row.load)]
    charts = [
        ("backlog", "Backlog against load", _backlog, loaded),
        ("carried", "Stability limits", _carried, [r for r in rows if r.carried.mean >= 0]),
        ("gap", "Gap to optimal", _gap, [r for r in loaded if not math.isnan(r.optimal_gap.mean)]),
        ("fidelity", "Fidelity", _fidelity, [r for r in loaded if r.switch.has_ages]),
        ("traces", "Queue traces", _traces, by_load(ran)[-1] if ran else []),
        ("cost", "Decision cost", _cost, ran),
    ]
    drawn = []
    for name, caption, draw, shown in charts:
        if shown:
            present = {row.policy for row in shown}
            with figure(png_and_pdf(folder, f"{prefix}-{name}")) as (axes,):
                draw(axes, shown, {k: v for k, v in styles.items() if k in present})
                axes.set_title(f"{caption}: {_short(rows[0].scenario)}", loc="left", pad=18)
            drawn.append((caption, folder.path / f"{prefix}-{name}.png"))
    return drawn
