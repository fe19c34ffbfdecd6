"""The figures of one scenario's results."""

import itertools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from qswitch_gym.support.arrays import Floats

from ..measure.result import Evaluation, show_time
from ..measure.statistics import Estimate, interval_text, scaled
from ..measure.units import Units
from ..support.ownership import OwnedFolder
from ..support.plots import PALETTE, POLICY_COLOURS, figure, log_scale, png_and_pdf
from ..sweeps.results.rows import Row
from ..sweeps.status import Status
from .diagram import CAPTION, draw_switch
from .formatting import by_load, column_unit, has_figures, microseconds, where
from .wait_chart import draw_waits, rows_with_waits

_LINES = ("-", "--", ":", "-.")  # one for each time through the colours
_MARKERS = "osD^vP<>Xph*d8H"
_NAME_WIDTH = 36
_SPARE_FIRST = ("#882255", *PALETTE[::-1])  # the first three are no built-in policy's own

Styles = dict[str, dict[str, Any]]


def styles_of(rows: Sequence[Row]) -> Styles:
    """Few policies get distinct colours. Where they run out, the lines differ."""
    names = list(dict.fromkeys(row.policy for row in rows))
    taken = [POLICY_COLOURS[name] for name in names if name in POLICY_COLOURS]
    free = [(colour, line) for line in _LINES for colour in _SPARE_FIRST]
    looks = itertools.cycle(each for each in free if each[1] != "-" or each[0] not in taken)
    styles: Styles = {}
    for name in names:
        colour, line = (POLICY_COLOURS[name], "-") if name in POLICY_COLOURS else next(looks)
        uses = sum(style["color"] == colour for style in styles.values())
        marker = _MARKERS[(_SPARE_FIRST[::-1].index(colour) + 7 * uses) % len(_MARKERS)]
        styles[name] = {"color": colour, "marker": marker, "linestyle": line, "markersize": 5}
    return styles


def draw_intervals(
    axes: Any, places: Sequence[float], values: Sequence[Estimate], style: dict[str, Any]
) -> None:
    """A curve with error bars. Where an interval has no upper end, an arrow points up."""
    means = [value.mean if value.mean < math.inf else math.nan for value in values]
    is_open = [value.high == math.inf for value in values]
    axes.errorbar(places, means, _sides(values), lolims=is_open, capsize=2, **style)


def _sides(values: Sequence[Estimate]) -> Floats:
    """(2, values): how far each interval reaches below and above; 0 where it has no end."""
    sides = [(value.mean - value.low, value.high - value.mean) for value in values]
    return np.nan_to_num(np.reshape(sides, (-1, 2)).T, posinf=0.0).clip(min=0)


def _run(row: Row) -> Evaluation:
    assert row.evaluation is not None
    return row.evaluation


def _short(name: str) -> str:
    return name if len(name) <= _NAME_WIDTH else "…" + name[1 - _NAME_WIDTH :]


def add_legend(axes: Any, styles: Styles) -> None:
    """A legend of the policies, beside the plot."""
    handles = [Line2D([], [], **style) for style in styles.values()]
    axes.figure.legend(handles, map(_short, styles), loc="outside right upper")


def _against_load(
    axes: Any, rows: Sequence[Row], styles: Styles, pick: Callable[[Row], Estimate]
) -> None:
    for name, style in styles.items():
        own = [row for row in rows if row.policy == name]
        loads = np.array([row.load for row in own])
        values = list(map(pick, own))
        means = np.array([value.mean for value in values])
        draw_intervals(axes, loads.tolist(), values, style)
        unsure = [row.status == Status.INCONCLUSIVE for row in own]
        hollow = style | {"linestyle": "none", "markerfacecolor": "white", "zorder": 3}
        axes.plot(loads[unsure], means[unsure], **hollow)
    axes.update_datalim([(row.load, 1) for row in rows], updatey=False)
    if any(row.over_ceiling for row in rows):
        last = max(row.load for row in rows)
        axes.axvspan(rows[0].yardsticks.ceiling, 1.02 * last, color="0.92", zorder=0)
    axes.autoscale_view()
    axes.set_xlabel(f"load, as a share of the {rows[0].yardsticks.basis}  (hollow: undecided)")
    add_legend(axes, styles)


def _mark_unstable(axes: Any, rows: Sequence[Row], styles: Styles) -> None:
    """An unstable run has no finite value, so it stands in a band at the top, a line for each."""
    unstable = [row for row in rows if row.status == Status.UNSTABLE]
    names = list(dict.fromkeys(row.policy for row in unstable))
    if not names:
        return
    height = min(0.05 * (len(names) + 1.5), 0.4)
    low, high = axes.get_ylim()
    if axes.get_yscale() == "log":
        axes.set_ylim(top=low * (high / low) ** (1 / (1 - height)))
    band = {"transform": axes.transAxes}
    axes.fill_between([0, 1], 1 - height, 1, color="#fbe9e7", linewidth=0, zorder=2, **band)
    axes.text(0.01, 0.99, "unstable: the queues grow without end", va="top", **band)
    for place, name in enumerate(names, start=1):
        loads = [row.load for row in unstable if row.policy == name]
        heights = np.full(len(loads), 1 - height * (place + 0.8) / (len(names) + 1.5))
        style = styles[name] | {"markersize": 8}
        axes.plot(loads, heights, transform=axes.get_xaxis_transform(), **style)


def _by_policy(axes: Any, styles: Styles, values: Sequence[Estimate], texts: Sequence[str]) -> None:
    """A dot for each policy. The values are written in the margin, where no line crosses them."""
    for place, (style, value) in enumerate(zip(styles.values(), values, strict=True)):
        if math.isfinite(value.mean):
            dot = style | {"linestyle": "none", "markersize": 7}
            axes.errorbar(
                value.mean,
                place,
                xerr=_sides([value]),
                xlolims=value.high == math.inf,
                capsize=3,
                **dot,
            )
    axes.set_yticks(range(len(styles)), map(_short, styles))
    axes.set_ylim(len(styles) - 0.5, -0.5)
    margin = axes.secondary_yaxis("right")
    margin.set_yticks(range(len(styles)), texts)
    margin.tick_params(length=0)
    margin.spines["right"].set_visible(False)


def _values(
    axes: Any, rows: Sequence[Row], styles: Styles, pick: Callable[[Row], Estimate], label: str
) -> str:
    """Curves against the load or, at a single load, dots. Returns the axis of the values."""
    if len(by_load(rows)) > 1:
        _against_load(axes, rows, styles, pick)
        axes.set_ylabel(label)
        return "y"
    texts = [interval_text(pick(row)) or row.status.value for row in rows]
    _by_policy(axes, styles, list(map(pick, rows)), texts)
    axes.set_xlabel(f"{label}, {where(rows[0])}")
    return "x"


def _objective(axes: Any, rows: Sequence[Row], styles: Styles) -> None:
    objective = rows[0].objective
    factor, title = column_unit(objective, Units(None))

    def pick(row: Row) -> Estimate:
        return scaled(getattr(_run(row), objective.name), factor)

    axis = _values(axes, rows, styles, pick, f"{title}; lower is better")
    means = [mean for row in rows if 0 < (mean := pick(row).mean) < math.inf]
    if means := means + _mark_proved(axes, rows, axis):
        log_scale(axes, axis)
        axes.set(**{f"{axis}lim": (min(means) / 1.5, max(means) * 1.5)})
    if axis == "y":
        _mark_unstable(axes, rows, styles)


def _mark_proved(axes: Any, rows: Sequence[Row], axis: str) -> list[float]:
    """The bound that the guarded policies keep, on the axis of the values. Returns its values."""
    bounds = {row.load: row.proved.cost for row in rows if row.proved and row.proved.cost}
    style = {"color": "0.3", "linestyle": "--", "label": "proved bound, under the guard"}
    if bounds:
        if axis == "x":
            line = axes.axvline(*bounds.values(), **style)
        else:
            (line,) = axes.plot(list(bounds), list(bounds.values()), marker="_", ms=12, **style)
        axes.figure.legend(handles=[line], loc="outside lower center")
    return list(bounds.values())


def _fidelity(axes: Any, rows: Sequence[Row], styles: Styles) -> None:
    _values(axes, rows, styles, lambda row: _run(row).fidelity, "fidelity (higher is better)")


def _gap(axes: Any, rows: Sequence[Row], styles: Styles) -> None:
    label = f"{rows[0].objective.title} above that of optimal"
    axis = _values(axes, rows, styles, lambda row: row.optimal_gap, label)
    getattr(axes, f"set_{axis}scale")("symlog", linthresh=0.1)
    getattr(axes, f"{axis}axis").set_major_formatter(lambda value, position: f"{value:g}")


def _carried(axes: Any, rows: Sequence[Row], styles: Styles) -> None:
    firsts = [next(row for row in rows if row.policy == name) for name in styles]
    limits = [row.carried for row in firsts]
    _by_policy(axes, styles, limits, list(map(interval_text, limits)))
    marks = {"no policy passes": axes.axvline(rows[0].yardsticks.ceiling, color="0.3", ls=":")}
    if any(row.guarantee >= 0 for row in firsts):
        guarantees = [row.guarantee for row in firsts]
        (marks["proven guarantee"],) = axes.plot(guarantees, range(len(firsts)), "k|", ms=14, mew=2)
    axes.figure.legend(marks.values(), marks, loc="outside lower center", ncols=2)
    axes.set_xlim(left=-0.02)
    axes.set_xlabel(f"share of the {rows[0].yardsticks.basis} carried (higher is better)")


def _switch(axes: Any, rows: Sequence[Row], styles: Styles) -> None:
    draw_switch(axes, rows[0].switch, rows[0].nodes)
    axes.figure.supxlabel(CAPTION, fontsize=9)


def _traces(axes: Any, rows: Sequence[Row], styles: Styles) -> None:
    units = Units(rows[0].switch.slot_seconds, [_run(rows[0]).slots])
    for row in rows:
        trace = _run(row).trace
        slots = _run(row).slots * units.time
        times = (np.arange(len(trace)) + 0.5) * slots / len(trace)
        axes.plot(times, trace, markevery=20, linewidth=1, **styles[row.policy])
    show_time(axes, units, _run(rows[0])._warm_up * slots)
    axes.set_ylabel(f"backlog {where(rows[0])}")
    axes.set_ylim(bottom=0)  # on a logarithmic axis, endless growth would seem to level off
    add_legend(axes, styles)


def _cost(axes: Any, rows: Sequence[Row], styles: Styles) -> None:
    times = [[_run(row).decision_seconds for row in rows if row.policy == name] for name in styles]
    seconds = [float(np.median(each)) for each in times]
    values = [Estimate(1e6 * each, 1e6 * each, 1e6 * each) for each in seconds]
    _by_policy(axes, styles, values, list(map(microseconds, seconds)))
    log_scale(axes, "x")
    axes.set_xlabel("microseconds for one decision (lower is better)")
    axes.set_xlim(min(seconds) * 3e5, max(seconds) * 3e6)


def draw_charts(rows: Sequence[Row], folder: OwnedFolder, prefix: str) -> list[tuple[str, Path]]:
    """Save each figure that has data as PNG and PDF. Returns the captions and the PNG files."""
    styles = styles_of(rows)
    ran = [row for row in rows if has_figures(row)]
    loaded = [row for row in ran if math.isfinite(row.load)]
    traced = [row for row in ran if not math.isnan(_run(row).backlog.mean)]
    objective = rows[0].objective.name.capitalize()
    charts = [
        ("switch", "The switch", _switch, rows),
        ("backlog", objective, _objective, [row for row in traced if math.isfinite(row.load)]),
        ("carried", "Stability limits", _carried, [r for r in rows if r.carried.mean >= 0]),
        ("gap", "Gap to optimal", _gap, [r for r in loaded if not math.isnan(r.optimal_gap.mean)]),
        ("fidelity", "Fidelity", _fidelity, [r for r in loaded if r.switch.has_ages]),
        ("traces", "Queue traces", _traces, by_load(traced)[-1] if traced else []),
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
    if waited := rows_with_waits(traced):
        draw_waits(waited, png_and_pdf(folder, f"{prefix}-waits"))
        drawn.insert(2, ("Waits of each edge", folder.path / f"{prefix}-waits.png"))
    return drawn
