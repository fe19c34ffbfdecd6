"""Rows as text, for the terminal, the report and the docs."""

import math
from collections.abc import Sequence

from ..measure.statistics import Estimate, scaled
from ..measure.units import Units
from ..measure.yardsticks import EXACT
from ..sweeps.table import Row


def interval(value: Estimate, signed: bool = False) -> str:
    """``mean ± margin``, with no more digits than the margin supports."""
    if not math.isfinite(value.mean):
        return ""
    margin, sign = value.high - value.mean, "+" * signed
    if not margin > 1e-9:
        return f"{value.mean:{sign}.4g}" if value.mean else "0"
    digits = min(8 if abs(value.mean) < 0.01 else 4, max(0, 1 - math.floor(math.log10(margin))))
    return f"{value.mean:{sign}.{digits}f} ± {margin:.{digits}f}"


def microseconds(seconds: float) -> str:
    return f"{seconds * 1e6:.{int(seconds < 1e-4)}f}"


def title(row: Row) -> str:
    own = ", its own rates" if row.own_rates else ""
    limit = (
        f"; the ceiling is {row.yardsticks.ceiling:.3g}" if row.yardsticks.basis != EXACT else ""
    )
    limit += "; no policy can carry this load" * row.over_ceiling
    return f"{row.scenario} at load {row.load:.3g} of the {row.yardsticks.basis}{own}{limit}"


def units_of(rows: Sequence[Row]) -> Units:
    delays = (row.evaluation.delay.mean for row in rows if row.evaluation)
    return Units(rows[0].switch.slot_seconds, delays)


def cells(row: Row, units: Units | None = None) -> dict[str, str]:
    """Every column of a row that has run."""
    run, units = row.evaluation, units or units_of([row])
    assert run is not None
    mark, aged = " ?" if run.stable is None else "", row.switch.has_ages
    growth = f"{run.growth.mean * units.rate:+.2g}/{'s' if units.hardware else 'slot'}"
    wait = ".4g" if units.hardware else ".0f"
    return {
        "policy": row.policy,
        "backlog": f"unstable, {growth}" if run.stable is False else interval(run.backlog) + mark,
        f"minus {row.reference}": interval(row.difference, signed=True),
        "gap to optimal": interval(row.optimal_gap, signed=True),
        units.time_column("delay"): interval(scaled(run.delay, units.time)),
        units.time_column("median wait"): _plain(run.median_wait.mean * units.time, wait),
        units.time_column("99% wait"): _plain(run.p99_wait.mean * units.time, wait),
        units.rate_column("throughput"): interval(scaled(run.throughput, units.rate)),
        "fidelity": interval(run.fidelity) * aged,
        "key rate" + " (bit/s)" * units.hardware: interval(scaled(run.key_rate, units.rate)) * aged,
        "wasted": _plain(run.wasted.mean, ".1%"),
        "carries": interval(row.carried),
        "µs/decision": microseconds(run.decision_seconds),
    }


def has_figures(row: Row) -> bool:
    return row.evaluation is not None and not row.evaluation.too_few


def _plain(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else ""


def table(rows: Sequence[Row], left_out: Sequence[str] = ()) -> list[list[str]]:
    """A header, then a line for each row that has run. Empty columns are dropped."""
    lines = [cells(row, units_of(rows)) for row in rows if has_figures(row)]
    if not lines:
        return []
    names = [
        n for n in lines[0] if not n.startswith(tuple(left_out)) and any(line[n] for line in lines)
    ]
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
