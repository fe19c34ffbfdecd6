"""The figure of each edge's waits: the share not yet served, against time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qswitch_gym.support.arrays import Floats

from ..core.times import slots_within
from ..lp.delay.summary import ProvedWaits
from ..measure.edges import shares_waiting
from ..measure.estimators import pooled_quantile
from ..measure.groups import Groups
from ..measure.runs import Runs
from ..measure.units import Units
from ..support.plots import PALETTE, Draft, figure, log_scale
from ..sweeps.results.rows import Row
from .formatting import by_load, where

_MOST_EDGES = 6
_MOST_POLICIES = 3
_POINTS = 200
_LEAST_SHARE = 1e-3
_NAME_WIDTH = 28


def rows_with_waits(rows: Sequence[Row]) -> list[Row]:
    """The best few policies, at the scenario's own load or else the highest that one carried.

    With a guarded policy, only the loads that have its bounds are chosen from.
    """
    known = [row for row in rows if _has_waits(row)]
    tables = by_load(known)
    tables = [table for table in tables if any(row.proved for row in table)] or tables
    if not tables:
        return []
    same = next((table for table in tables if table[0].own_rates), tables[-1])
    best = sorted(same, key=lambda row: getattr(row.evaluation, row.objective.name).mean)
    shown = best[:_MOST_POLICIES]
    if not any(row.proved for row in shown):  # the best guarded one is shown, with its bound
        shown += [row for row in best if row.proved][:1]
    return shown


def _has_waits(row: Row) -> bool:
    if not row.measured:
        return False
    found = row.measured.evaluation
    return math.isfinite(found.p99_wait.mean) and found.throughput.mean > 0


def _runs(row: Row) -> Runs:
    assert row.measured is not None
    return row.measured.runs


def draw_waits(rows: Sequence[Row], drafts: Sequence[Draft]) -> None:
    """A panel for each policy, with the same few edges in each: those that fare worst."""
    goal = None if rows[0].goal is None else slots_within(rows[0].goal, rows[0].switch)
    edges = [Groups(_runs(row), by_edge=True) for row in rows]
    longest = np.nan_to_num([pooled_quantile(own, 1 - _LEAST_SHARE) for own in edges]).max()
    proved = [np.nanmax(row.proved.waits) for row in rows if row.proved]
    end = 1.15 * max(longest, goal or 0, 5, *proved)
    times = np.unique(np.append(np.linspace(0, longest, _POINTS), np.linspace(0, end)).round())
    shares = [shares_waiting(_runs(row), times) for row in rows]
    badness = np.nan_to_num(np.log(np.maximum(shares, _LEAST_SHARE)).sum(axis=(0, 1)), nan=-np.inf)
    asked = np.flatnonzero(np.isfinite(badness) & (rows[0].demand > 0)).tolist()
    worst = sorted(asked, key=lambda edge: -badness[edge])[:_MOST_EDGES]

    units = Units(rows[0].switch.slot_seconds, [end / 10])
    size = max(7.0, 2.2 + 2.4 * len(rows)), 4.2
    with figure(drafts, len(rows), size, sharex=True, sharey=True) as panels:
        for axes, row, own in zip(panels, rows, shares, strict=True):
            _draw_panel(axes, times * units.time, own[:, worst], row)
            if row.proved:
                _draw_bounds(axes, row.proved, worst, units)
            axes.set_xlabel(f"wait in {units.time_name}")
            if goal is not None:
                axes.axvline(goal * units.time, color="0.3", linestyle=":")
        panels[0].set_ylabel("share of the requests not yet served")
        names = ["-".join(rows[0].edges[edge])[:_NAME_WIDTH] for edge in worst]
        title = "edge" if len(worst) == len(asked) else f"the worst {len(worst)} edges"
        canvas = panels[0].figure
        canvas.legend(panels[0].lines[: len(worst)], names, title=title, loc="outside right center")
        canvas.suptitle(f"Waits {where(rows[0])}", x=0.01, ha="left")


def _draw_panel(axes: Any, times: Floats, shares: Floats, row: Row) -> None:
    for own, colour in zip(shares.T, PALETTE, strict=False):
        axes.plot(times, np.maximum(own, _LEAST_SHARE / 10), color=colour)
    log_scale(axes)
    axes.set(xlim=(0, times[-1]), ylim=(_LEAST_SHARE, 1.1))
    axes.set_title(row.policy[-_NAME_WIDTH:], loc="left", fontsize=10)


def _draw_bounds(axes: Any, proved: ProvedWaits, edges: Sequence[int], units: Units) -> None:
    shares = 1 - np.array([0, *proved.levels])
    for edge, colour in zip(edges, PALETTE, strict=False):
        waits = np.append(0, np.array(proved.waits)[:, edge]) * units.time
        axes.plot(waits, shares, color=colour, linestyle="--", linewidth=1)
    axes.text(0.98, 0.98, "dashed: proved bounds", transform=axes.transAxes, ha="right", va="top")
