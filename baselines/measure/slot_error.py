"""Widens what a longer slot gave by its measured error, or withholds it. See ``coarsening``."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qswitch_gym.switch.derived import has_costs

from .replication import Replication
from .result import Evaluation
from .statistics import UNBOUNDED, UNKNOWN, Estimate, estimate, widened

REMEDY = "use --true-slot, or coarsen=False"
_GREATEST_ERROR = 0.1  # of a value: past this, errors need not be proportional to the slot
_COARSEST = 0.25  # of a wait, which is counted in whole long slots
_MEANS = ("backlog", "cost", "delay", "throughput", "wasted", "fidelity", "key_rate")
_WAITS = ("median_wait", "p99_wait")


def _shifts(value: Estimate, checks: Sequence[Estimate]) -> tuple[float, float]:
    """The least and the most by which the checks differ from the value, given their noise."""
    if not checks or not all(math.isfinite(check.mean) for check in checks):
        return math.inf, math.inf
    found = [estimate(np.subtract(check.samples, value.samples)) for check in checks]
    shifts = [(abs(each.mean), float(np.nan_to_num(each.margin))) for each in found]
    return max(shift - noise for shift, noise in shifts), max(map(sum, shifts))


def checked(value: Estimate, checks: Sequence[Estimate], weight: float) -> Estimate:
    """The value with the slot's error in its interval; or unknown, if that error is large."""
    if not math.isfinite(value.mean):
        return value
    least, most = _shifts(value, checks)
    if weight * least > _GREATEST_ERROR * abs(value.mean):
        return UNKNOWN
    return widened(value, weight * most)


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
        name: checked(getattr(found, name), of_checks(name), weight) for name in _MEANS + _WAITS
    }
    for name in _WAITS:
        too_short = factor > _COARSEST * values[name].mean
        values[name] = UNKNOWN if too_short else widened(values[name], factor)
    growth = widened(found.growth, weight * _shifts(found.growth, of_checks("growth"))[1])
    verdicts = {check.stable for check in checks}
    agreed = bool(checks) and (growth.low > 0 if found.stable is False else False not in verdicts)
    if not agreed:
        values = {k: UNKNOWN if value == UNBOUNDED else value for k, value in values.items()}
    result = replace(found, stable=found.stable if agreed else None, growth=growth, **values)  # type: ignore[arg-type]
    lost = [
        name.replace("_", " ")
        for name, value in values.items()
        if math.isnan(value.mean) and not math.isnan(getattr(found, name).mean)
        if name != "cost" or has_costs(found.switch)
    ]
    note = f"{', '.join(lost)} withheld, as the longer slot changes that too much; {REMEDY}"
    return result, note if lost else ""


def with_checked_edges(
    found: Evaluation,
    runs: Sequence[Replication],
    checks: Sequence[Sequence[Replication]],
    weight: float,
) -> Evaluation:
    """An edge's or a node's values have no interval, so they are only withheld."""

    def trusted(field: str) -> list[bool]:
        own, *others = (
            list(map(estimate, np.transpose([getattr(run, field) for run in each])))
            for each in (runs, *checks)
        )
        return [
            not math.isnan(checked(value, [other[edge] for other in others], weight).mean)
            for edge, value in enumerate(own)
        ]

    queues = np.logical_and(trusted("queues"), not math.isnan(found.backlog.mean))
    return replace(
        found,
        edge_backlog=np.where(queues, found.edge_backlog, math.nan),
        edge_delay=np.where(queues, found.edge_delay, math.nan),
        edge_throughput=np.where(trusted("served"), found.edge_throughput, math.nan),
        stock=np.where(trusted("stock"), found.stock, math.nan),
    )
