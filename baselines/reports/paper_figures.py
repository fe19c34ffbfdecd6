"""The paper's two figures, Theorem 2's convergence, and backlog against frame length."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from ..lp import availability
from ..lp.guarantees import SCALES
from ..measure.evaluation import check_slots
from ..support.plots import figure, log_scale, png_and_pdf
from ..support.storage import replacing
from .comparison import compare

_RATES = (0.1, 0.2, 0.3, 0.4, 0.5)
_RATIOS = (0.05, 0.1)  # decoherence over entanglement rate
_FRAMES = (1, 2, 5, 10, 20, 50, 100, 200)
_FRAME_LOAD = 0.5  # inside both guarantees on k4
_ROUNDING = 1e-14


def draw_paper_figures(folder: Path, slots: int) -> list[Path]:
    slots = check_slots(slots)
    return [
        _guarantees(folder, "figure1", "lp1", "Algorithm I: Γ"),
        _guarantees(folder, "figure2", "lp2", "Algorithm II: (2/3)Γ'"),
        _convergence(folder),
        _frames(folder, slots),
    ]


def _save(table: pd.DataFrame, folder: Path, name: str) -> list[Path]:
    with replacing(folder / f"{name}.csv") as draft:
        table.to_csv(draft, index=False)
    return png_and_pdf(folder, name)


def _chains(sizes: range, scale: float) -> pd.DataFrame:
    rows = [
        (rate, ratio, ratio * rate, size, availability(rate, ratio * rate, size, scale * rate))
        for ratio in _RATIOS
        for rate in _RATES
        for size in sizes
    ]
    names = ["entanglement_rate", "ratio", "decoherence", "buffer_size", "availability"]
    return pd.DataFrame(rows, columns=names)


def _panels(panels: list[Any], table: pd.DataFrame, column: str, label: str) -> None:
    for axes, (ratio, part) in zip(panels, table.groupby("ratio"), strict=True):
        for rate, line in part.groupby("entanglement_rate"):
            axes.plot(line["buffer_size"], line[column], marker=".", label=f"λ = {rate}")
        axes.set(title=f"μ = {ratio}λ", xlabel="buffer size B", xticks=range(5, 26, 5))
    panels[0].set_ylabel(label)
    panels[0].figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")


def _guarantees(folder: Path, name: str, policy: str, label: str) -> Path:
    table = _chains(range(5, 26), SCALES[policy])
    table["guarantee"] = SCALES[policy] * (2 * table["availability"] - 1).clip(lower=0)
    paths = _save(table, folder, name)
    with figure(paths, 2, (9, 3.8), sharey=True) as panels:
        _panels(panels, table, "guarantee", label)
    return paths[0]


def _convergence(folder: Path) -> Path:
    table = _chains(range(1, 26), 1.0)
    nodes = zip(table["entanglement_rate"], table["decoherence"], strict=True)
    table["limit"] = [availability(rate, loss, math.inf, rate) for rate, loss in nodes]
    table["shortfall"] = table["limit"] - table["availability"]
    paths = _save(table, folder, "convergence")
    with figure(paths, 2, (9, 3.8), sharey=True) as panels:
        shown = table[table["shortfall"] > _ROUNDING]
        _panels(panels, shown, "shortfall", "availability short of an infinite buffer's")
        log_scale(panels[0])
    return paths[0]


def _frames(folder: Path, slots: int) -> Path:
    settings = [(policy, frame) for policy in SCALES for frame in (*_FRAMES, "adaptive")]
    names = [f"{policy}:frame={frame}" for policy, frame in settings]
    results = compare(names, "k4", [_FRAME_LOAD], slots=slots, replications=4)
    figures = ["scenario", "load", "status", "backlog", "backlog_low", "backlog_high", "slots"]
    table = pd.DataFrame(settings, columns=["policy", "frame"]).join(results[figures])
    paths = _save(table, folder, "frame_length")
    with figure(paths) as (axes,):
        for (policy, part), colour in zip(table.groupby("policy"), ("C0", "C1"), strict=True):
            fixed, adaptive = part.iloc[:-1], part["backlog"].iloc[-1]
            margins = (fixed["backlog_high"] - fixed["backlog"]).fillna(0)
            style = {"color": colour, "marker": "o", "capsize": 2}
            axes.errorbar(_FRAMES, fixed["backlog"], margins, label=policy, **style)
            axes.axhline(adaptive, color=colour, linestyle="--", label=f"{policy}, adaptive frame")
        log_scale(axes, "x")
        log_scale(axes)
        axes.set(title=f"k4 at load {_FRAME_LOAD}", xlabel="frame length", ylabel="mean backlog")
        axes.legend()
    return paths[0]
