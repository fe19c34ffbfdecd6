"""Rows as text, for the terminal, the report and the docs."""

import math
from collections.abc import Sequence

from ..measure.statistics import Estimate
from ..sweeps.table import Row


def interval(value: Estimate, signed: bool = False) -> str:
    """``mean ± margin``, with no more digits than the margin supports."""
    if not math.isfinite(value.mean):
        return ""
    margin, sign = value.high - value.mean, "+" * signed
    if not margin > 1e-9:
        return f"{value.mean:{sign}.4g}" if value.mean else "0"
    digits = min(4, max(0, 1 - math.floor(math.log10(margin))))
    return f"{value.mean:{sign}.{digits}f} ± {margin:.{digits}f}"


def microseconds(seconds: float) -> str:
    return f"{seconds * 1e6:.{int(seconds < 1e-4)}f}"


def title(row: Row) -> str:
    own = ", its own rates" if row.own_rates else ""
    return f"{row.scenario} at load {row.load:.3g} of the {row.yardsticks.basis}{own}"


def cells(row: Row) -> dict[str, str]:
    """Every column of a row that has run."""
    run = row.evaluation
    assert run is not None
    mark = " ?" if run.stable is None else ""
    return {
        "policy": row.policy,
        "backlog": (
            f"unstable, {run.growth.mean:+.2g}/slot"
            if run.stable is False
            else interval(run.backlog) + mark
        ),
        f"minus {row.reference}": interval(row.difference, signed=True),
        "gap to optimal": interval(row.optimal_gap, signed=True),
        "delay": interval(run.delay),
        "median wait": _plain(run.median_wait.mean, ".0f"),
        "99% wait": _plain(run.p99_wait.mean, ".0f"),
        "throughput": interval(run.throughput),
        "wasted": _plain(run.wasted.mean, ".1%"),
        "carries": interval(row.carried),
        "µs/decision": microseconds(run.decision_seconds),
    }


def _plain(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else ""


def table(rows: Sequence[Row], left_out: Sequence[str] = ()) -> list[list[str]]:
    """A header, then a line for each row that has run. Empty columns are dropped."""
    lines = [cells(row) for row in rows if row.evaluation]
    if not lines:
        return []
    names = [n for n in lines[0] if n not in left_out and any(line[n] for line in lines)]
    if len(lines) == 1 or any(
        row.built_in == "optimal" and row.policy == row.reference for row in rows
    ):
        names = [name for name in names if not name.startswith("minus ")]
    return [names, *([line[name] for name in names] for line in lines)]


def by_load(rows: Sequence[Row]) -> list[list[Row]]:
    groups: dict[tuple[str, float, bool], list[Row]] = {}
    for row in rows:
        groups.setdefault((row.scenario, row.load, row.own_rates), []).append(row)
    return list(groups.values())


def notes(rows: Sequence[Row]) -> list[str]:
    """Why rows are missing, once for each policy and kind of cause."""
    found: dict[tuple[str, str, str], list[Row]] = {}
    for row in rows:
        if row.note:
            found.setdefault((row.scenario, row.policy, row.status), []).append(row)
    return [
        f"{policy} on {scenario} at load {', '.join(f'{row.load:.3g}' for row in same)}: "
        + (same[0].note if same[0].evaluation else f"{status}: {same[0].note}")
        for (scenario, policy, status), same in found.items()
    ]
