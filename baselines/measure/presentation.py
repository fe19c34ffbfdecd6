"""An ``Evaluation`` for people: as text, as a DataFrame and as a plot."""

from typing import TYPE_CHECKING

import numpy as np

from qswitch_gym.files import task_remark

from .statistics import WARM_UP, Estimate, interval_text, scaled
from .units import Units

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from .evaluation import Evaluation

_VERDICTS = {
    True: "stable",
    False: "unstable: the queues grow without end",
    None: "too short to tell whether it is stable",
}
_MOST_EDGES = 15  # in the plot


def _values(result: "Evaluation") -> dict[str, tuple[Estimate, str]]:
    units = Units(result.switch.slot_seconds, [result.delay.mean])
    times = ("delay", "median_wait", "p99_wait")
    values = {
        "backlog": (result.backlog, "requests"),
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


def text_of(result: "Evaluation") -> str:
    runs = f"{len(result.seeds)} replications of {result.slots:,} slots"
    lines = [f"{result.switch.name}, {runs}: {_VERDICTS[result.stable]}"]
    for name, (value, unit) in _values(result).items():
        lines.append(f"  {name:12}{interval_text(value) or str(value):>20}  {unit}".rstrip())
    remarks = [result.too_few, result.assumed, task_remark(result.switch)]
    return "\n".join([*lines, *filter(None, remarks)])


def frame_of(result: "Evaluation") -> "DataFrame":
    import pandas as pd

    rows = {name: (v.mean, v.low, v.high, unit) for name, (v, unit) in _values(result).items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "low", "high", "unit"])


def plot_of(result: "Evaluation") -> "Figure":
    from matplotlib import pyplot

    canvas, (trace, edges) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    units = Units(result.switch.slot_seconds, [result.slots])
    end, points = result.slots * units.time, len(result.trace)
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
