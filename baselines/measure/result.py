"""``Evaluation``: what a run found, also as text, as a DataFrame and as a plot."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from qswitch_gym import InputError, Switch
from qswitch_gym.files import task_remark
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Floats
from qswitch_gym.switch.derived import has_costs

from .statistics import (
    FEWEST_REQUESTS,
    UNKNOWN,
    WARM_UP,
    Estimate,
    estimate,
    interval_text,
    scaled,
    widened,
)
from .units import Units

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_VERDICTS = {
    True: "stable",
    False: "unstable: the queues grow without end",
    None: "too short to tell whether it is stable",
}
_MOST_EDGES = 15  # in the plot


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What a policy does after the warm-up. Times are in slots, rates per slot.

    If ``stable`` is False, backlog, cost, delay and waits are infinite and ``growth`` says how fast
    the backlog rises. If it is None, the run was too short to tell, and they may be too low.
    """

    stable: bool | None
    backlog: Estimate
    throughput: Estimate
    delay: Estimate  # by Little's law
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
    handed_over: float = 0.0  # the share of the slots that an agent left to `priced`
    assumed: str = ""  # how a user's model was run
    cost: Estimate = UNKNOWN  # the backlog, with each queue times its holding_cost
    stock: Floats = field(default_factory=lambda: np.zeros(0))  # each node's, at the end of a slot

    @property
    def requests(self) -> int:
        """How many requests the figures rest on: those expected in the measured slots."""
        demand = float(self.switch.request_rate.sum())
        return round(demand * self.slots * (1 - WARM_UP) * len(self.seeds))

    @property
    def too_few(self) -> str:
        """Why the figures are not to be trusted, with the remedy; or empty."""
        if self.requests >= FEWEST_REQUESTS or not self.switch.request_rate.any():
            return ""
        return (
            f"the runs hold only about {self.requests} requests, too few for any figure; use more "
            "slots or, on a mostly idle switch, a longer slot (Switch.coarsened)"
        )

    def minus(self, other: "Evaluation", figure: str = "backlog") -> Estimate:
        """This figure less the other's, paired on their common random numbers.

        Raises:
            InputError: If the two differ in their switch, slots or seeds.
        """
        if (self.switch, self.slots, self.seeds) != (other.switch, other.slots, other.seeds):
            raise InputError("a paired difference needs the same switch, slots and seeds in both")
        figures = {k: v for k, v in vars(self).items() if isinstance(v, Estimate)}
        own = checks.choice("figure", figure, figures)
        theirs = getattr(other, figure)
        if not (own.samples and theirs.samples):
            return Estimate(*[own.mean - theirs.mean] * 3)
        # What an interval holds beyond its samples' noise is the error of a longer slot.
        errors = [each.margin - estimate(each.samples).margin for each in (own, theirs)]
        paired = estimate(np.subtract(own.samples, theirs.samples))
        return widened(paired, sum(errors)) if other is not self and sum(errors) > 0 else paired

    def to_frame(self) -> "DataFrame":
        """A row for each value, with its interval and its unit."""
        return _frame_of(self)

    def plot(self) -> "Figure":
        """The backlog over time, and that of each edge."""
        return _plot_of(self)

    def __repr__(self) -> str:
        return _text_of(self)


def _values(result: Evaluation) -> dict[str, tuple[Estimate, str]]:
    units = Units(result.switch.slot_seconds, [result.delay.mean])
    times = ("delay", "median_wait", "p99_wait")
    values = {
        "backlog": (result.backlog, "requests"),
        **({"cost": (result.cost, "for each slot")} if has_costs(result.switch) else {}),
        "throughput": (scaled(result.throughput, units.rate), units.rate_name),
        **{name: (scaled(getattr(result, name), units.time), units.time_name) for name in times},
        "wasted": (result.wasted, "of the entanglements"),
    }
    if result.switch.has_ages:
        values["fidelity"] = result.fidelity, ""
        values["key_rate"] = scaled(result.key_rate, units.rate), units.key_name
    if result.stable is False:
        values["growth"] = scaled(result.growth, units.rate), units.rate_name
    if result.handed_over > 0:
        values["handed_over"] = Estimate(result.handed_over, np.nan, np.nan), "of the slots"
    return values


def _text_of(result: Evaluation) -> str:
    runs = f"{len(result.seeds)} replications of {result.slots:,} slots"
    lines = [f"{result.switch.name}, {runs}: {_VERDICTS[result.stable]}"]
    for name, (value, unit) in _values(result).items():
        lines.append(f"  {name:12}{interval_text(value) or str(value):>20}  {unit}".rstrip())
    remarks = [result.too_few, result.assumed, task_remark(result.switch)]
    return "\n".join([*lines, *filter(None, remarks)])


def _frame_of(result: Evaluation) -> "DataFrame":
    import pandas as pd

    rows = {name: (v.mean, v.low, v.high, unit) for name, (v, unit) in _values(result).items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "low", "high", "unit"])


def _plot_of(result: Evaluation) -> "Figure":
    from matplotlib import pyplot

    canvas, (trace, edges) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    units = Units(result.switch.slot_seconds, [result.slots])
    end = result.slots * units.time
    points = len(result.trace)
    trace.plot((np.arange(points) + 0.5) * end / points, result.trace)
    trace.axvspan(0, WARM_UP * end, color="0.92", zorder=0)
    trace.set(xlabel=f"time in {units.time_name} (grey: warm-up)", ylabel="backlog (requests)")
    trace.set_ylim(bottom=0)
    trace.set_title(result.switch.name, loc="left", parse_math=False)
    longest = np.argsort(-result.edge_backlog, kind="stable")[:_MOST_EDGES]
    lengths = result.edge_backlog[longest]
    bars = edges.barh(range(len(longest)), np.where(np.isfinite(lengths), lengths, 0))
    edges.bar_label(bars, [f"{x:.3g}" if x < np.inf else "grows" for x in lengths], padding=3)
    names = ["-".join(map(str, result.switch.edges[edge])) for edge in longest]
    edges.set_yticks(range(len(longest)), names, parse_math=False)
    edges.set(xlabel="mean queue (requests)", ylabel="edge")
    edges.margins(x=0.15)
    edges.invert_yaxis()
    if "inline" in pyplot.get_backend():  # a notebook shows what is returned, so not twice
        pyplot.close(canvas)
    return canvas
