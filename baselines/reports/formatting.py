"""Rows as text, for the terminal, the report and the docs."""

import math
from collections.abc import Sequence

from qswitch_gym.switch.traffic import can_lose, patient_remark

from ..lp.guarantees import GUARANTEED, outside_the_proof
from ..measure.capacity import EXACT
from ..measure.figures import FIGURES, Figure, Kind
from ..measure.goal import goal_text
from ..measure.result import Evaluation
from ..measure.statistics import UNKNOWN, Estimate, interval_text, scaled
from ..measure.units import Units
from ..sweeps.results.rows import Row
from ..sweeps.status import Status

_HIGHER_IS_BETTER = (
    *(figure.title for figure in FIGURES.values() if figure.higher_is_better),
    "within",
    "carries",
)
_ROUGH = 0.25  # a figure is shown without its interval only if that is within this share of it
_VERDICTS = {True: "yes", False: "no", None: "cannot tell"}


def microseconds(seconds: float) -> str:
    """With one decimal if it is under 100."""
    return f"{seconds * 1e6:.{int(seconds < 1e-4)}f}"


def basis_of(row: Row) -> str:
    """What a load is a share of."""
    return f"{row.yardsticks.basis} {patient_remark(row.switch)}".rstrip()


def title(row: Row) -> str:
    """The heading of a table: its scenario and its load."""
    if row.status == Status.TRACED and row.own_rates:
        return f"{row.scenario}, on the trace"
    own = ", its own rates" if row.own_rates else ""
    text = f"{row.scenario} at load {row.load:.3g} of the {basis_of(row)}{own}"
    if row.yardsticks.basis != EXACT:
        text += f"; no policy carries more than {row.yardsticks.ceiling:.3g}"
    if row.over_ceiling:
        text += "; no policy can carry this load" + " without loss" * can_lose(row.switch)
    return text


def where(*rows: Row) -> str:
    """The loads of these rows, for a sentence."""
    if rows[0].status == Status.TRACED and rows[0].own_rates:
        return "in the trace"
    return f"at load {', '.join(f'{row.load:.3g}' for row in rows)}"


def units_of(rows: Sequence[Row]) -> Units:
    """The units that suit all these rows, which are of one scenario."""
    slot = rows[0].switch.slot_seconds
    delays = (
        row.evaluation.delay.mean * (row.switch.slot_seconds or 1) / (slot or 1)
        for row in rows
        if row.evaluation
    )
    return Units(slot, delays)


def column_unit(figure: Figure, units: Units) -> tuple[float, str]:
    """The factor from slots to what tables and plots show, and their title for the figure."""
    factor, unit = (100.0, "%") if figure.kind is Kind.SHARE else figure.kind.unit(units)
    return factor, f"{figure.title} ({unit})" if unit else figure.title


def _stated(row: Row, value: Estimate, factor: float) -> str:
    is_unsure = row.coarsening > 1 or row.status == Status.INCONCLUSIVE
    return (
        "withheld" if is_unsure and math.isnan(value.mean) else interval_text(scaled(value, factor))
    )


def _figure_text(row: Row, run: Evaluation, figure: Figure, units: Units) -> str:
    value = getattr(run, figure.name)
    factor, _ = column_unit(figure, units)
    if figure.name == "backlog" and run.stable is False:
        return f"unstable, {run.growth.mean * units.rate:+.2g}/{'s' if units.hardware else 'slot'}"
    if figure.name == "backlog" and row.status == Status.INCONCLUSIVE:
        return f"{_stated(row, value, factor)} ?"
    # With a longer slot the interval holds that slot's error, so it is never left out.
    if not figure.is_rough or row.coarsening > 1 or value.margin > _ROUGH * value.mean + 1:
        return _stated(row, value, factor)
    form = ".1f" if figure.kind is Kind.SHARE else ".4g" if units.hardware else ".0f"
    return format(value.mean * factor, form) if math.isfinite(value.mean) else ""


def cells(row: Row, shared: Units) -> dict[str, str]:
    """Every column of a row that has run. ``shared`` sets the table's unit of time."""
    run = row.evaluation
    units = shared.for_slot(row.switch.slot_seconds)
    assert run is not None
    texts = {"policy": row.policy}
    if row.share is not None:
        texts[f"meets {100 * row.share:g}%"] = _VERDICTS[row.meets]
    if row.goal is not None:
        edge, share_on_time = row.worst_edge
        texts[on_time_title(row)] = _stated(row, share_on_time, 100)
        texts["worst edge"] = edge
    for figure in FIGURES.values():
        text = _figure_text(row, run, figure, units) if figure.is_shown(row.switch) else ""
        texts[column_unit(figure, units)[1]] = text
        if figure is row.objective:
            difference = row.differences.get(figure.name, UNKNOWN)
            difference = scaled(difference, column_unit(figure, units)[0])
            texts[f"minus {row.reference}"] = interval_text(difference, signed=True)
            texts["gap to optimal"] = interval_text(row.optimal_gap, signed=True)
    return texts | {
        "guard stepped in (%)": interval_text(scaled(run.stepped_in, 100)),
        "carries (load)": interval_text(row.carried),
        "decision (µs)": microseconds(run.decision_seconds),
    }


def on_time_title(row: Row) -> str:
    """Of the column with the worst edge's share on time."""
    return f"within {goal_text(row.goal)} (%)"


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
    better = list(map(_better, names[1:]))
    return [names, ["better is", *better], *([line[name] for name in names] for line in lines)]


def _better(column: str) -> str:
    if column.startswith(("worst edge", "meets")):
        return ""
    return "higher" if column.startswith(_HIGHER_IS_BETTER) else "lower"


def limit_table(rows: Sequence[Row]) -> list[list[str]]:
    """Of one scenario. A policy has the same limit at every load."""
    measured = {row.policy: row for row in rows if interval_text(row.carried)}
    lines = [
        ["policy", "carries (load)", "guarantee (of LP bound)"],
        ["better is", "higher", "higher"],
    ]
    for policy, row in measured.items():
        lines.append([policy, interval_text(row.carried), _guarantee_text(row)])
    columns = 3 if any(line[2] for line in lines[2:]) else 2
    return [line[:columns] for line in lines] if measured else []


def _guarantee_text(row: Row) -> str:
    if row.built_in not in GUARANTEED:
        return ""
    return "none" if math.isnan(row.guarantee) else f"{row.guarantee:.3f}"


def _outside_its_proof(row: Row) -> str:
    if row.has_fixed_frames:
        return "frames of a fixed length"
    return outside_the_proof(row.switch, str(row.built_in))


def _unproved_notes(rows: Sequence[Row]) -> list[str]:
    without = {(row.policy, row.scenario): row for row in rows if _guarantee_text(row) == "none"}
    return [
        f"{policy} on {scenario} has no guarantee: its proof does not cover {feature}"
        for (policy, scenario), row in without.items()
        if row.evaluation and (feature := _outside_its_proof(row))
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
        f"{policy} on {scenario} {where(*same)}: "
        + (same[0].note if same[0].evaluation else f"{status}: {same[0].note}")
        for (scenario, policy, status), same in found.items()
    ] + _unproved_notes(rows)
