"""From a sweep's cells to its rows."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Floats
from qswitch_gym.switch.derived import members
from qswitch_gym.switch.traffic import has_deadlines

from ...core.times import slots_within
from ...lp.delay.summary import ProvedWaits
from ...measure.edges import ON_TIME, EdgeValues, edge_values, shares_on_time
from ...measure.evaluation import summarise
from ...measure.figures import RANKING_FIGURES, Figure, objective_of
from ...measure.goal import VERDICT_CONFIDENCE, all_meet, meets
from ...measure.limit import WITHOUT_WAITS, TooFewEventsError, within
from ...measure.longer_slot.coarsening import error_weight, nearer_factor
from ...measure.longer_slot.slot_error import (
    REMEDY,
    checked,
    checked_edges,
    contradicts,
    is_contradicted,
    with_slot_error,
)
from ...measure.replication import PARTS, Replication
from ...measure.result import Evaluation, never_served
from ...measure.runs import Runs, TracedRuns
from ...measure.statistics import CONFIDENCE, UNKNOWN, Estimate, estimate, scaled
from ...measure.yardsticks import Yardsticks
from ...support.storage import switch_from_record
from ..config import ABOUT_THE_RUNS, LIMIT, Cell
from ..folder import Outcome
from ..migrations import POOLED_SINCE, EarlierRuns
from ..status import VERDICTS, Status


class Measured(NamedTuple):
    """A row's figures."""

    evaluation: Evaluation
    runs: Runs
    # Takes a function that gives the edges' values of some runs. Adds any longer slot's error.
    of_edges: Callable[[Callable[[Runs], EdgeValues]], EdgeValues]


@dataclass
class Row:
    """One policy on one scenario at one load."""

    scenario: str
    policy: str
    built_in: str | None
    load: float
    own_rates: bool
    yardsticks: Yardsticks
    switch: Switch  # at this load, with positions as its nodes' labels
    coarsening: int
    varied: list[str]  # the scenario, key and value that it is one of; or empty
    status: Status  # a verdict, or why there is none
    note: str
    measured: Measured | None
    carried: Estimate  # the stability limit, as a load
    goal: str | float | None = None  # for waits, as it was given
    share: float | None = None  # of each edge's requests that should meet it
    has_fixed_frames: bool = False
    slots: int = 0  # of each replication, in the simulated slot
    reference: str = ""
    differences: dict[str, Estimate] = field(default_factory=dict)  # from it, by figure
    optimal_gap: Estimate = UNKNOWN  # in cost, which is the backlog unless the switch has costs
    nodes: list[str] = field(default_factory=list)
    proved: ProvedWaits | None = None  # if the policy was guarded

    @property
    def evaluation(self) -> Evaluation | None:
        return self.measured.evaluation if self.measured else None

    @property
    def edges(self) -> list[tuple[str, ...]]:
        """By their nodes' names."""
        return [tuple(self.nodes[node] for node in edge) for edge in members(self.switch)]

    @property
    def demand(self) -> Floats:
        """The requests in a slot on each edge."""
        return self.measured.runs.demand if self.measured else self.switch.request_rate

    @property
    def guarantee(self) -> float:
        if self.has_fixed_frames:
            return math.nan
        return self.yardsticks.guarantees.get(self.built_in or "", math.nan)

    @property
    def objective(self) -> Figure:
        return objective_of(self.switch)

    @property
    def over_ceiling(self) -> bool:
        """No policy can carry this load."""
        return self.load > self.yardsticks.ceiling and self.status != Status.TRACED

    @functools.cached_property
    def edge_values(self) -> EdgeValues:
        if self.measured is None:
            return {}
        on_time = {} if self.goal is None else {ON_TIME: self._on_time(CONFIDENCE)}
        return self.measured.of_edges(edge_values) | on_time

    def _on_time(self, confidence: float) -> list[Estimate]:
        if self.measured is None or self.goal is None:
            return []
        within = slots_within(self.goal, self.switch)
        shares = self.measured.of_edges(lambda runs: shares_on_time(runs, within, confidence))
        return shares[ON_TIME]

    @functools.cached_property
    def worst_edge(self) -> tuple[str, Estimate]:
        """The edge with the least share on time, and the least share of any edge.

        Its interval allows for another edge being the worst. An unknown share is worst of all.
        """
        shares = self._on_time(CONFIDENCE)
        asked = [edge for edge in range(len(shares)) if self.demand[edge]]
        if not asked:
            return "", UNKNOWN
        worst = min(asked, key=lambda edge: np.nan_to_num(shares[edge].mean, nan=-1.0))
        low, high = np.min([(shares[edge].low, shares[edge].high) for edge in asked], axis=0)
        return "-".join(self.edges[worst]), Estimate(shares[worst].mean, float(low), float(high))

    @functools.cached_property
    def edge_verdicts(self) -> dict[int, bool | None]:
        """Whether each edge with demand meets the goal."""
        if self.share is None:
            return {}
        shares = enumerate(self._on_time(VERDICT_CONFIDENCE))
        return {edge: meets(own, self.share) for edge, own in shares if self.demand[edge]}

    @property
    def meets(self) -> bool | None:
        """Whether every edge meets the goal; None if the runs cannot tell."""
        if self.evaluation is None:
            return None
        return (
            False if self.evaluation.stable is False else all_meet([*self.edge_verdicts.values()])
        )


def rows_at(
    manifest: dict[str, Any], outcomes: dict[str, Outcome], scenario: int, load: int
) -> list[Row]:
    """The row of each policy that plays the scenario, each paired with a reference."""
    config = manifest["config"]
    name = config["scenarios"][scenario]["name"]
    rows = [
        row_at(manifest, outcomes, scenario, position, load)
        for position, policy in enumerate(config["policies"])
        if name in policy.get("only", [name])
    ]
    _pair(rows)
    return rows


def row_at(
    manifest: dict[str, Any], outcomes: dict[str, Outcome], scenario: int, policy: int, load: int
) -> Row:
    """One row. Figures are in true slots, however long the simulated ones were."""
    config = manifest["config"]
    record = config["scenarios"][scenario]
    wanted = config["loads"][load]
    measures = Yardsticks(**manifest["yardsticks"][scenario])
    factor = record.get("coarsening", 1)
    switch = switch_from_record({key: record[key] for key in record if key not in ABOUT_THE_RUNS})
    if wanted is not None:
        switch = switch.scaled(wanted * measures.scale)

    def cells_of(which: int | str) -> list[Outcome]:
        keys = (Cell(scenario, policy, which, seed).key for seed in config["seeds"])
        return [outcomes[key] for key in keys if key in outcomes]

    cells = cells_of(load)
    traces = len(record.get("traces", ()))
    slots = max((cell.get("slots", 0) for cell in cells), default=0) or config["slots"]
    status, note, measured = _measured(switch, manifest, slots, factor, traces, cells)
    if measured and (dead := never_served(measured.runs, record["nodes"])):
        note = "; ".join(filter(None, [dead, note]))
    carried, why_not = _carried(cells_of(LIMIT), measures, factor)
    if measured and why_not:
        why_not = f"{WITHOUT_WAITS}: {why_not}" if has_deadlines(switch) else why_not
        note = "; ".join(filter(None, [note, f"no stability limit: {why_not}"]))
    return Row(
        scenario=record["name"],
        policy=config["policies"][policy]["name"],
        built_in=config["policies"][policy]["built_in"],
        load=wanted or (1 / measures.scale if measures.scale else math.inf),
        own_rates=wanted is None,
        yardsticks=measures,
        switch=switch,
        coarsening=factor,
        varied=record.get("varied", []),
        status=status,
        note=note,
        measured=measured,
        carried=carried,
        nodes=record["nodes"],
        goal=manifest.get("within"),
        share=manifest.get("share"),
        has_fixed_frames=config["policies"][policy].get("has_fixed_frames", False),
        slots=slots,
        proved=ProvedWaits(**cells[0]["proved"]) if measured and "proved" in cells[0] else None,
    )


def _measured(
    switch: Switch,
    manifest: dict[str, Any],
    slots: int,
    factor: int,
    traces: int,
    cells: list[Outcome],
) -> tuple[Status, str, Measured | None]:
    """A row's status and note and, if all its cells have run, its figures."""
    if trouble := [cell for cell in cells if cell["status"] != Status.OK]:
        return Status(trouble[0]["status"]), trouble[0]["note"], None
    if len(cells) < len(manifest["config"]["seeds"]):
        return Status.PENDING, "not every cell has run", None
    measured, withheld = _evaluated(switch, manifest["version"], slots, factor, traces, cells)
    notes = measured.evaluation.too_few or withheld, measured.runs.remark, cells[0].get("note")
    status = Status.TRACED if traces else VERDICTS[measured.evaluation.stable]
    return status, "; ".join(filter(None, notes)), measured


def _checks(cells: list[Outcome]) -> list[tuple[Any, ...]]:
    """For each run with another slot, what every seed gave."""
    return list(zip(*(cell["checks"] for cell in cells), strict=False))


def _evaluated(
    switch: Switch, version: int, slots: int, factor: int, traces: int, cells: list[Outcome]
) -> tuple[Measured, str]:
    """The figures, and what is withheld."""

    def runs_of(stored: Iterable[Any], own_factor: int, share_of_time: float = 1.0) -> Runs:
        own_slots = max(round(slots * factor * share_of_time / own_factor), 1 if traces else PARTS)
        if version < POOLED_SINCE:
            return EarlierRuns(switch, own_slots, list(stored), own_factor)
        played = list(map(Replication.from_stored, stored))
        if traces:
            return TracedRuns(switch, own_slots, played, own_factor, traces)
        return Runs(switch, own_slots, played, own_factor)

    runs = runs_of((cell["run"] for cell in cells), factor)
    found = summarise(runs)
    other = cells[0].get("check_factor")
    if other is None:
        unmeasured = "an earlier release did not measure its longer slot's error"
        measured = Measured(found, runs, lambda values_of: values_of(runs))
        return measured, unmeasured if factor > 1 else ""

    checks = [runs_of(own, other) for own in _checks(cells)]
    if all("nearer" in cell for cell in cells):
        nearer = runs_of((cell["nearer"] for cell in cells), nearer_factor(factor), 0.5)
        if contradicts(found, summarise(nearer)):
            checks = []  # so that all is withheld
    weight = error_weight(factor, other)
    found, note = with_slot_error(found, list(map(summarise, checks)), weight, factor)

    def of_edges(values_of: Callable[[Runs], EdgeValues]) -> EdgeValues:
        return checked_edges(values_of(runs), list(map(values_of, checks)), weight, factor)

    return Measured(found, runs, of_edges), note


def _carried(cells: list[Outcome], measures: Yardsticks, factor: int) -> tuple[Estimate, str]:
    """The stability limit as a load, or why there is none."""
    if trouble := [cell["note"] for cell in cells if cell["status"] != Status.OK]:
        return UNKNOWN, trouble[0]
    if not cells or not measures.scale:
        return UNKNOWN, ""
    limit = estimate([cell["factor"] for cell in cells])
    if other := cells[0].get("check_factor"):
        limit = checked(limit, list(map(estimate, _checks(cells))), error_weight(factor, other))
        nearer = estimate([cell.get("nearer", math.nan) for cell in cells])
        if math.isnan(limit.mean) or is_contradicted(limit, nearer):
            return UNKNOWN, f"the longer slot changes it too much; {REMEDY}"
    try:
        return within(scaled(limit, 1 / measures.scale), measures.ceiling), ""
    except TooFewEventsError as error:
        return UNKNOWN, str(error)


def _pair(rows: list[Row]) -> None:
    """The reference is ``max-weight`` where that is stable, else the first stable policy."""
    runs = [(row, row.evaluation) for row in rows if row.evaluation]
    bounded = [(row, run) for row, run in runs if math.isfinite(run.backlog.mean)]
    if not bounded:
        return
    reference, reference_run = min(
        bounded, key=lambda pair: (not pair[1].stable, pair[0].built_in != "max-weight")
    )
    optimal = next((run for row, run in bounded if row.built_in == "optimal"), None)
    for row, run in runs:
        row.reference = reference.policy
        row.differences = {name: run.minus(reference_run, name) for name in RANKING_FIGURES}
        if optimal:
            row.optimal_gap = run.minus(optimal, "cost")
