"""``Evaluation``: what a run found, also as text, as a DataFrame and as a plot."""

import functools
import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qswitch_gym import InputError, Switch
from qswitch_gym.files import task_remark
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Floats
from qswitch_gym.switch.derived import edge_names, members

from ..core.times import slots_within
from .edges import ON_TIME, edge_values, shares_on_time
from .estimators import pooled_quantile
from .figures import objective_of, shown_figures
from .groups import Groups
from .runs import Runs
from .statistics import (
    FEWEST_REQUESTS,
    UNKNOWN,
    WARM_UP,
    Estimate,
    difference,
    interval,
    interval_text,
    scaled,
)
from .units import Units

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_VERDICTS = {
    True: "stable",
    False: "unstable: the queues grow without end",
    None: "too short to tell whether its queues have settled",
}
_MOST_EDGES = 15  # in the plot


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What a policy does after the warm-up. Times are in slots, rates per slot.

    If ``stable`` is False, backlog, cost, delay and waits are infinite and ``growth`` says how fast
    the backlog rises. If it is None, the run was too short to tell. Where a queue has not settled,
    their intervals have no upper end. A run of a trace has no warm-up, and ``stable`` is None.
    """

    stable: bool | None
    backlog: Estimate
    throughput: Estimate
    delay: Estimate  # by Little's law; where requests can be lost, that of the served ones
    median_wait: Estimate  # first in, first out
    p99_wait: Estimate
    wasted: Estimate  # the share of generated entanglements that decohered, expired or overflowed
    growth: Estimate
    decision_seconds: float  # one call of ``act`` from Python
    edge_backlog: Floats
    edge_throughput: Floats
    edge_delay: Floats
    trace: Floats  # the mean backlog in each hundredth of the whole run
    switch: Switch
    slots: int
    seeds: tuple[int, ...]
    fidelity: Estimate = UNKNOWN  # the mean over served requests; 1 in the paper's model
    key_rate: Estimate = UNKNOWN  # secret bits
    assumed: str = ""  # how a user's model was run
    cost: Estimate = UNKNOWN  # the backlog, with each queue times its holding_cost
    stock: Floats = field(default_factory=lambda: np.zeros(0))  # each node's, at the end of a slot
    loss: Estimate = UNKNOWN  # the share of the requests lost, each times its holding_cost
    unsorted_key_rate: Estimate = UNKNOWN  # secret bits, at each edge's mean error rate
    stepped_in: Estimate = UNKNOWN  # the share of the slots in which a guard changed the matching
    _runs: Runs | None = None

    @property
    def _known_runs(self) -> Runs:
        if self._runs is None:
            raise InputError("only a result of evaluate() has the figures of each edge")
        return self._runs

    @functools.cached_property
    def edges(self) -> "DataFrame":
        """A row for each edge, in the switch's order, with each figure and its interval.

        The figures are ``throughput``, ``backlog``, ``delay``, ``p99_wait``, ``fidelity`` and
        ``loss``. Times are in slots, and those of the served requests.
        """
        import pandas as pd

        columns: dict[str, list[float]] = {}
        for name, values in edge_values(self._known_runs).items():
            columns |= pd.DataFrame([interval(name, value) for value in values]).to_dict("list")
        return pd.DataFrame(columns, index=pd.Index(edge_names(self.switch), name="edge"))

    def wait_quantile(self, level: float) -> Floats:
        """For each edge, the slots within which this share of its served requests were served.

        It is NaN for an edge that served none, and infinite for one whose queue grows without end.
        """
        runs = self._known_runs
        found = pooled_quantile(Groups(runs, by_edge=True), checks.probability("level", level))
        return np.where(runs.is_growing, np.inf, found)

    def on_time(self, slots: float | str) -> Floats:
        """For each edge, the share of its requests that were served within so many slots.

        A time such as ``"50ms"`` will do too. ``edges_on_time`` also has the intervals.

        A lost request is late. It is NaN for an edge that had none, and 0 for one whose queue
        grows without end.
        """
        return np.array([share.mean for share in self.edges_on_time(slots)])

    def edges_on_time(self, slots: float | str) -> list[Estimate]:
        """``on_time``, with each share's interval."""
        within = slots_within(slots, self.switch, least=0)
        return shares_on_time(self._known_runs, within)[ON_TIME]

    @property
    def requests(self) -> int:
        """How many requests the figures rest on: those expected in the measured slots."""
        return round(self._demand * self.slots * (1 - self._warm_up) * len(self.seeds))

    @property
    def _demand(self) -> float:
        return float((self._runs.demand if self._runs else self.switch.request_rate).sum())

    @property
    def _warm_up(self) -> float:
        return self._runs.warm_up if self._runs else WARM_UP

    @property
    def objective(self) -> Estimate:
        """What the score would count: ``loss`` where requests can be lost, and else ``cost``.

        Without holding costs, the cost is the backlog.
        """
        value: Estimate = getattr(self, objective_of(self.switch).name)
        return value

    @property
    def too_few(self) -> str:
        """Why the figures are not to be trusted, with the remedy; or empty."""
        if self.requests >= FEWEST_REQUESTS or not self._demand:
            return ""
        return (
            f"the runs hold only about {self.requests} requests, too few for any figure; use more "
            "slots or, on a mostly idle switch, a longer slot (Switch.coarsened)"
        )

    def minus(self, other: "Evaluation", figure: str = "backlog") -> Estimate:
        """This figure less the other's, paired on their common random numbers.

        Raises:
            InputError: If the two differ in their switch or seeds.
        """
        if (self.switch, self.seeds) != (other.switch, other.seeds):
            raise InputError("a paired difference needs the same switch and seeds in both")
        figures = {k: v for k, v in vars(self).items() if isinstance(v, Estimate)}
        figures["objective"] = self.objective
        return difference(checks.choice("figure", figure, figures), getattr(other, figure))

    def to_frame(self) -> "DataFrame":
        """A row for each value, with its interval and its unit."""
        return _frame_of(self)

    def plot(self) -> "Figure":
        """The backlog over time, and that of each edge."""
        return _plot_of(self)

    def __repr__(self) -> str:
        return _text_of(self)


def never_served(runs: Runs, labels: Sequence[Hashable]) -> str:
    """The edges that no policy can serve, by these labels of the nodes, for a message; or empty."""
    dead = itertools.compress(members(runs.switch), runs.is_never_served)
    names = ["-".join(str(labels[node]) for node in edge) for edge in dead][:_MOST_EDGES]
    return f"no policy can serve the edge {', '.join(names)}; analyze says why" if names else ""


def _values(result: Evaluation) -> dict[str, tuple[Estimate, str]]:
    units = Units(result.switch.slot_seconds, [result.delay.mean])
    values = {}
    for figure in shown_figures(result.switch):
        factor, unit = figure.kind.unit(units)
        values[figure.name] = scaled(getattr(result, figure.name), factor), unit or figure.of_what
    if not np.isnan(result.stepped_in.mean):
        values["stepped_in"] = (
            result.stepped_in,
            "of the slots had their matching changed by the guard",
        )
    if result.stable is False:
        values["growth"] = scaled(result.growth, units.rate), units.rate_name
    return values


def _stated(value: Estimate) -> str:
    return "unknown" if np.isnan(value.mean) else interval_text(value) or str(value)


def _text_of(result: Evaluation) -> str:
    verdict = _VERDICTS[result.stable]
    if result.stable and result._runs and result._runs.is_bounded.all():
        verdict = "every queue is bounded"
    if result._runs and result._runs.is_traced:
        verdict = "a trace has no verdict on stability"
    runs = f"{len(result.seeds)} replications of {result.slots:,} slots"
    lines = [f"{result.switch.name}, {runs}: {verdict}"]
    for name, (value, unit) in _values(result).items():
        lines.append(f"  {name:18}{_stated(value):>18}  {unit}".rstrip())
    dead = never_served(result._runs, result.switch.nodes) if result._runs else ""
    of_runs = result._runs.remark if result._runs else ""
    remarks = [result.too_few, dead, of_runs, result.assumed, task_remark(result.switch)]
    return "\n".join([*lines, *filter(None, remarks)])


def _frame_of(result: Evaluation) -> "DataFrame":
    import pandas as pd

    rows = {name: (v.mean, v.low, v.high, unit) for name, (v, unit) in _values(result).items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "low", "high", "unit"])


def show_time(axes: Any, units: Units, warm_up_end: float) -> None:
    """Label the axis of a run's time, and shade any warm-up."""
    axes.set_xlabel(f"time in {units.time_name}" + " (grey: warm-up)" * bool(warm_up_end))
    if warm_up_end:
        axes.axvspan(0, warm_up_end, color="0.92", zorder=0)


def _plot_of(result: Evaluation) -> "Figure":
    from matplotlib import pyplot

    canvas, (trace, edges) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    units = Units(result.switch.slot_seconds, [result.slots])
    end = result.slots * units.time
    points = len(result.trace)
    trace.plot((np.arange(points) + 0.5) * end / points, result.trace)
    show_time(trace, units, result._warm_up * end)
    trace.set_ylabel("backlog (requests)")
    trace.set_ylim(bottom=0)
    trace.set_title(result.switch.name, loc="left", parse_math=False)
    longest = np.argsort(-result.edge_backlog, kind="stable")[:_MOST_EDGES]
    lengths = result.edge_backlog[longest]
    bars = edges.barh(range(len(longest)), np.where(np.isfinite(lengths), lengths, 0))
    edges.bar_label(bars, [f"{x:.3g}" if x < np.inf else "grows" for x in lengths], padding=3)
    names = np.take(edge_names(result.switch), longest)
    edges.set_yticks(range(len(longest)), names, parse_math=False)
    edges.set(xlabel="mean queue (requests)", ylabel="edge")
    edges.margins(x=0.15)
    edges.invert_yaxis()
    if "inline" in pyplot.get_backend():  # a notebook shows what is returned, so not twice
        pyplot.close(canvas)
    return canvas
