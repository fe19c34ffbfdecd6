"""Widens what a longer slot gave by its measured error, or withholds it. See ``coarsening``."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..edges import EdgeValues
from ..figures import FIGURES, Kind, shown_figures
from ..result import Evaluation
from ..statistics import UNBOUNDED, UNKNOWN, Estimate, clipped, estimate, widened

REMEDY = "use --true-slot, or coarsen=False"
_GREATEST_ERROR = 0.1  # of a value: past this, errors need not be proportional to the slot
_COARSEST = 0.25  # of a wait, which is counted in whole long slots


def _shifts(value: Estimate, checks: Sequence[Estimate]) -> tuple[float, float]:
    """The least and the most by which the checks differ from the value, given their noise."""
    if not checks or not all(math.isfinite(check.mean) and check.samples for check in checks):
        return math.inf, math.inf
    found = [estimate(np.subtract(check.samples, value.samples)) for check in checks]
    shifts = [(abs(each.mean), float(np.nan_to_num(each.margin))) for each in found]
    return max(shift - noise for shift, noise in shifts), max(map(sum, shifts))


def checked(value: Estimate, checks: Sequence[Estimate], weight: float) -> Estimate:
    """The value with the slot's error in its interval; or unknown, if that error is large."""
    if not (math.isfinite(value.mean) and value.samples):
        return value
    least, most = _shifts(value, checks)
    if weight * least > _GREATEST_ERROR * abs(value.mean):
        return UNKNOWN
    return widened(value, weight * most)


def _checked_figure(
    value: Estimate, checks: Sequence[Estimate], weight: float, kind: Kind, factor: int
) -> Estimate:
    value = checked(value, checks, weight)
    if kind is Kind.WAIT:
        value = UNKNOWN if factor > _COARSEST * value.mean else widened(value, factor / 2)
    return value


def is_contradicted(value: Estimate, nearer: Estimate) -> bool:
    """Whether a run nearer to the true slot gives another value, beyond the noise of both."""
    if not (math.isfinite(value.mean) and math.isfinite(nearer.mean)):
        return False
    noise = math.hypot(*np.nan_to_num([value.margin, nearer.margin], nan=math.inf))
    return abs(nearer.mean - value.mean) - noise > _GREATEST_ERROR * abs(value.mean)


def contradicts(found: Evaluation, nearer: Evaluation) -> bool:
    """Whether a run nearer to the true slot gives another verdict, backlog or throughput."""
    pairs = ((getattr(found, name), getattr(nearer, name)) for name in ("backlog", "throughput"))
    is_overturned = nearer.stable is not None and (nearer.stable is False) != (
        found.stable is False
    )
    return is_overturned or any(is_contradicted(*pair) for pair in pairs)


def with_slot_error(
    found: Evaluation, checks: Sequence[Evaluation], weight: float, factor: int
) -> tuple[Evaluation, str]:
    """All in true slots. Returns a note too, if anything is withheld."""

    def of_checks(name: str) -> list[Estimate]:
        return [getattr(check, name) for check in checks]

    values = {
        name: _checked_figure(getattr(found, name), of_checks(name), weight, figure.kind, factor)
        for name, figure in FIGURES.items()
    }
    if found._runs:
        values = {name: clipped(values[name], FIGURES[name].kind.highest) for name in values}
    growth = widened(found.growth, weight * _shifts(found.growth, of_checks("growth"))[1])
    verdicts = {check.stable for check in checks}
    agreed = bool(checks) and (growth.low > 0 if found.stable is False else False not in verdicts)
    if not agreed:
        values = {k: UNKNOWN if value == UNBOUNDED else value for k, value in values.items()}
    result = replace(found, stable=found.stable if agreed else None, growth=growth, **values)  # type: ignore[arg-type]
    lost = [
        figure.name.replace("_", " ")
        for figure in shown_figures(found.switch)
        if math.isnan(values[figure.name].mean) and not math.isnan(getattr(found, figure.name).mean)
    ]
    note = f"{', '.join(lost)} withheld, as the longer slot changes that too much; {REMEDY}"
    return result, note if lost else ""


def checked_edges(
    found: EdgeValues, checks: Sequence[EdgeValues], weight: float, factor: int
) -> EdgeValues:
    """Each edge's figures, widened or withheld as those of the whole switch are."""
    values: EdgeValues = {}
    for name, own in found.items():
        kind = FIGURES[name].kind if name in FIGURES else Kind.SHARE
        values[name] = []
        for edge, value in enumerate(own):
            others = [check[name][edge] for check in checks]
            value = _checked_figure(value, others, weight, kind, factor) if checks else UNKNOWN
            values[name].append(clipped(value, kind.highest))
    return values
