"""What the tables mean: a line on each column and on each policy, and what was found."""

import math
from collections.abc import Sequence

from ..core.policies import POLICIES
from ..measure.figures import FIGURES
from ..measure.result import Evaluation
from ..sweeps.results.rows import Row
from ..sweeps.status import Status
from . import formatting

_COLUMNS = {
    "meets": "whether every edge has at least that share of its requests served in time",
    "within": "the least share of any edge's requests that were served so soon; a lost one is late",
    "worst edge": "the edge with that share",
    **{figure.title: figure.legend for figure in FIGURES.values()},
    "minus": "the column before, less that policy's, on the same arrivals",
    "gap to optimal": "the backlog, or any cost, less that of the best possible policy",
    "guard stepped in": "the share of the slots in which the guard changed the policy's matching",
    "carries": "the highest load at which the queues stay bounded",
    "decision": "the time that one call of the policy takes on this machine",
}
_SIGNS = [
    ["load", "the demand, as a share of the most that any policy can carry, or of a bound on it"],
    ["±", "half the width of a 95% confidence interval"],
]
_FINDINGS = {
    "backlog": ("the shortest queues, with ", "{:.3g} requests waiting on average"),
    "cost": ("the lowest cost, with ", "holding costs of {:.3g} a slot"),
    "loss": ("the least loss, with ", "{:.2%} of the requests lost"),
}
_MARKS = {
    Status.UNSTABLE: ["unstable", "the queues grow without end, at the rate shown"],
    Status.INCONCLUSIVE: [
        "?",
        "the run was too short to tell whether the queues have settled; raise --slots",
    ],
}


def column_lines(rows: Sequence[Row], left_out: Sequence[str] = ()) -> list[list[str]]:
    """What each column and each sign in these rows' tables means."""
    tables = (formatting.table(same, left_out) for same in formatting.by_load(rows))
    shown = [name for table in tables if table for name in table[0]]
    lines = [[k, text] for k, text in _COLUMNS.items() if any(n.startswith(k) for n in shown)]
    statuses = {row.status for row in rows}
    marks = [line for status, line in _MARKS.items() if status in statuses]
    return lines + _SIGNS + marks


def policy_lines(rows: Sequence[Row]) -> list[list[str]]:
    """What each policy in these rows is."""
    kinds = {row.policy: row.built_in for row in rows if formatting.has_figures(row)}
    return [
        [name, POLICIES[kind].summary if kind in POLICIES else "your own policy or agent"]
        for name, kind in kinds.items()
    ]


def finding(rows: Sequence[Row]) -> str:
    """One scenario's result at the highest load that some policy carried."""
    for same in reversed(formatting.by_load(rows)):
        runs = {row.policy: row.evaluation for row in same if formatting.has_figures(row)}
        ran = {name: run for name, run in runs.items() if run}
        bounded = {name: run for name, run in ran.items() if _is_known(run, same[0])}
        if not bounded:
            continue
        objective = same[0].objective.name
        means = {name: getattr(run, objective).mean for name, run in bounded.items()}
        best = min(means, key=means.__getitem__)
        others = {n: run.minus(bounded[best], objective) for n, run in bounded.items() if n != best}
        close = [name for name, difference in others.items() if not difference.low > 0]
        unstable = [name for name, run in ran.items() if run.stable is False]
        lowest, figure = _FINDINGS[objective]
        stated = figure.format(means[best])
        where = formatting.where(same[0]).capitalize()
        text = f"{where}, {best} had {lowest if others else ''}{stated}."
        if close:
            text += f" These runs cannot tell it from {', '.join(close)}."
        if unstable:
            text += f" The queues of {', '.join(unstable)} grew without end."
        return text
    return "No run gave a figure that can be stated; the tables and notes say why."


def _is_known(run: Evaluation, row: Row) -> bool:
    """Whether the run supports a value of the figure that its row is ranked by."""
    is_open = run.cost.high == math.inf
    return not is_open and math.isfinite(getattr(run, row.objective.name).mean)


def what_each_carries(rows: Sequence[Row]) -> str:
    """One scenario's stability limits in a sentence, the greatest first; or empty."""
    measured = {row.policy: row for row in rows if math.isfinite(row.carried.mean)}
    parts: list[str] = []
    for row in sorted(measured.values(), key=lambda row: -row.carried.mean):
        proved = f" (proved: at least {row.guarantee:.0%})" if row.guarantee >= 0 else ""
        verb = "" if parts else " carries"
        parts.append(f"{row.policy}{verb} {row.carried.mean:.0%}{proved}")
    return f"Of the {formatting.basis_of(rows[0])}, {', '.join(parts)}." if parts else ""
