"""Rows as text, for the terminal, the report and the docs."""

import math
from collections.abc import Sequence

from ..lp.guarantees import GUARANTEED, outside_the_proof
from ..measure.capacity import EXACT
from ..measure.statistics import Estimate, interval_text, scaled
from ..measure.units import Units
from ..sweeps.table import Row

_HIGHER_IS_BETTER = ("throughput", "fidelity", "key rate", "carries")


def share(value: float) -> str:
    """Never 0 for a share that is not."""
    if not value > 0:
        return "0" if value == 0 else ""
    return f"{value:.1%}" if value >= 0.001 else "<0.1%"


def microseconds(seconds: float) -> str:
    """With one decimal if it is under 100."""
    return f"{seconds * 1e6:.{int(seconds < 1e-4)}f}"


def title(row: Row) -> str:
    """The heading of a table: its scenario and its load."""
    own = ", its own rates" if row.own_rates else ""
    text = f"{row.scenario} at load {row.load:.3g} of the {row.yardsticks.basis}{own}"
    if row.yardsticks.basis != EXACT:
        text += f"; no policy carries more than {row.yardsticks.ceiling:.3g}"
    if row.over_ceiling:
        text += "; no policy can carry this load"
    return text


def units_of(rows: Sequence[Row]) -> Units:
    """The units that suit all these rows, which are of one scenario."""
    slot = rows[0].switch.slot_seconds
    delays = (
        row.evaluation.delay.mean * (row.switch.slot_seconds or 1) / (slot or 1)
        for row in rows
        if row.evaluation
    )
    return Units(slot, delays)


def cells(row: Row, shared: Units) -> dict[str, str]:
    """Every column of a row that has run. ``shared`` sets the table's unit of time."""
    run = row.evaluation
    units = shared.for_slot(row.switch.slot_seconds)
    assert run is not None
    mark = " ?" if run.stable is None else ""
    aged = row.switch.has_ages
    growth = f"{run.growth.mean * units.rate:+.2g}/{'s' if units.hardware else 'slot'}"

    def stated(value: Estimate, factor: float = 1.0, signed: bool = False) -> str:
        withheld = row.coarsening > 1 and math.isnan(value.mean)
        return "withheld" if withheld else interval_text(scaled(value, factor), signed)

    def rough(value: Estimate, factor: float, form: str) -> str:
        """Without its interval, unless that holds the error of a longer slot."""
        if row.coarsening > 1:
            return stated(value, factor)
        return format(value.mean * factor, form) if math.isfinite(value.mean) else ""

    wait = ".4g" if units.hardware else ".0f"
    time = units.time_name
    return {
        "policy": row.policy,
        "backlog (requests)": f"unstable, {growth}"
        if run.stable is False
        else stated(run.backlog) + mark,
        "cost": stated(run.cost) if row.objective == "cost" and run.stable is not False else "",
        f"minus {row.reference}": interval_text(row.cost_difference, signed=True),
        "gap to optimal": interval_text(row.optimal_gap, signed=True),
        f"delay ({time})": stated(run.delay, units.time),
        f"median wait ({time})": rough(run.median_wait, units.time, wait),
        f"99% wait ({time})": rough(run.p99_wait, units.time, wait),
        f"throughput ({units.rate_name})": stated(run.throughput, units.rate),
        "fidelity": stated(run.fidelity) if aged else "",
        f"key rate ({units.key_name})": stated(run.key_rate, units.rate) if aged else "",
        "wasted (%)": rough(run.wasted, 100, ".1f"),
        "carries (load)": interval_text(row.carried),
        "handed over": share(run.handed_over) if run.handed_over else "",
        "decision (µs)": microseconds(run.decision_seconds),
    }


def has_figures(row: Row) -> bool:
    """Whether it has run, and on enough requests."""
    return row.evaluation is not None and not row.evaluation.too_few


def table(rows: Sequence[Row], left_out: Sequence[str] = ()) -> list[list[str]]:
    """Two lines of header, then a line for each row that has run. Empty columns are dropped."""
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
    better = ["higher" if name.startswith(_HIGHER_IS_BETTER) else "lower" for name in names[1:]]
    return [names, ["better is", *better], *([line[name] for name in names] for line in lines)]


def limit_table(rows: Sequence[Row]) -> list[list[str]]:
    """Of one scenario. A policy has the same limit at every load."""
    measured = {row.policy: row for row in rows if interval_text(row.carried)}
    lines = [["policy", "carries (load)", "guarantee"], ["better is", "higher", "higher"]]
    for policy, row in measured.items():
        lines.append([policy, interval_text(row.carried), _guarantee_text(row)])
    columns = 3 if any(line[2] for line in lines[2:]) else 2
    return [line[:columns] for line in lines] if measured else []


def _guarantee_text(row: Row) -> str:
    if row.built_in not in GUARANTEED:
        return ""
    return "none" if math.isnan(row.guarantee) else f"{row.guarantee:.3f}"


def _unproved_notes(rows: Sequence[Row]) -> list[str]:
    without = {(row.policy, row.scenario): row for row in rows if _guarantee_text(row) == "none"}
    return [
        f"{policy} on {scenario} has no guarantee: its proof does not cover {feature}"
        for (policy, scenario), row in without.items()
        if row.evaluation and (feature := outside_the_proof(row.switch, str(row.built_in)))
    ]


def by_load(rows: Sequence[Row]) -> list[list[Row]]:
    """The rows of each table."""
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
    ] + _unproved_notes(rows)
