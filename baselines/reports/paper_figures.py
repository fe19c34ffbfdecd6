"""The paper's two figures, Theorem 2's convergence, the cost of a frame, and that of a cut-off."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from qswitch_gym import load_switch

from ..lp import availability
from ..lp.guarantees import SCALES
from ..measure.evaluation import check_slots
from ..support.ownership import OwnedFolder
from ..support.plots import Draft, figure, log_scale, png_and_pdf
from .comparison import compare
from .variation import draw_trade

_RATES = (0.1, 0.2, 0.3, 0.4, 0.5)
_RATIOS = (0.05, 0.1)  # decoherence over entanglement rate
_FRAMES = (1, 2, 5, 10, 20, 50, 100, 200)
_FRAME_LOAD = 0.5  # inside both guarantees on k4
_CUTOFFS = (0, 1, 2, 3, 5, 8, 12, 20)
_ROUNDING = 1e-14

_NAMES = ("figure1", "figure2", "convergence", "frame_length", "cutoff")


def draw_paper_figures(path: Path, slots: int) -> list[Path]:
    """Write each figure into the folder, with its CSV. Returns the PNG files."""
    slots = check_slots(slots)
    folder = OwnedFolder(path)
    folder.require(_files(_NAMES))
    _guarantees(folder, "figure1", "lp1", "Algorithm I: Γ")
    _guarantees(folder, "figure2", "lp2", "Algorithm II: (2/3)Γ'")
    _convergence(folder)
    _frames(folder, slots)
    _cutoffs(folder, slots)
    return [path / f"{name}.png" for name in _NAMES]


def _files(names: Iterable[str]) -> list[str]:
    return [f"{name}.{kind}" for name in names for kind in ("csv", "png", "pdf")]


def _save(table: pd.DataFrame, folder: OwnedFolder, name: str) -> list[Draft]:
    with folder.writing(f"{name}.csv") as draft:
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


def _guarantees(folder: OwnedFolder, name: str, policy: str, label: str) -> None:
    table = _chains(range(5, 26), SCALES[policy])
    table["guarantee"] = SCALES[policy] * (2 * table["availability"] - 1).clip(lower=0)
    drafts = _save(table, folder, name)
    with figure(drafts, 2, (9, 3.8), sharey=True) as panels:
        _panels(panels, table, "guarantee", label)


def _convergence(folder: OwnedFolder) -> None:
    table = _chains(range(1, 26), 1.0)
    nodes = zip(table["entanglement_rate"], table["decoherence"], strict=True)
    table["limit"] = [availability(rate, loss, math.inf, rate) for rate, loss in nodes]
    table["shortfall"] = table["limit"] - table["availability"]
    drafts = _save(table, folder, "convergence")
    with figure(drafts, 2, (9, 3.8), sharey=True) as panels:
        shown = table[table["shortfall"] > _ROUNDING]
        _panels(panels, shown, "shortfall", "availability short of an infinite buffer's")
        log_scale(panels[0])


def _frames(folder: OwnedFolder, slots: int) -> None:
    settings = [(policy, frame) for policy in SCALES for frame in (*_FRAMES, "adaptive")]
    names = [f"{policy}:frame={frame}" for policy, frame in settings]
    results = compare(names, "k4", [_FRAME_LOAD], slots=slots, replications=4)
    figures = ["scenario", "load", "status", "backlog", "backlog_low", "backlog_high", "slots"]
    table = pd.DataFrame(settings, columns=["policy", "frame"]).join(results[figures])
    drafts = _save(table, folder, "frame_length")
    with figure(drafts) as (axes,):
        for (policy, part), colour in zip(table.groupby("policy"), ("C0", "C1"), strict=True):
            fixed = part.iloc[:-1]
            adaptive = part["backlog"].iloc[-1]
            margins = (fixed["backlog_high"] - fixed["backlog"]).fillna(0)
            style = {"color": colour, "marker": "o", "capsize": 2}
            axes.errorbar(_FRAMES, fixed["backlog"], margins, label=policy, **style)
            axes.axhline(adaptive, color=colour, linestyle="--", label=f"{policy}, adaptive frame")
        log_scale(axes, "x")
        log_scale(axes)
        axes.set(title=f"k4 at load {_FRAME_LOAD}", xlabel="frame length", ylabel="mean backlog")
        axes.legend()


def _cutoffs(folder: OwnedFolder, slots: int) -> None:
    """One link with requests always waiting."""
    hardware = {"entanglement_rate": 0.15, "decoherence": 0, "buffer_size": 3, "request_rate": 1}
    busy = load_switch({"edges": [[0, 1]], "defaults": hardware}).replace(
        link_fidelity=0.97, fidelity_decay=0.015
    )
    settings = [(pick, cutoff) for pick in ("youngest", "oldest") for cutoff in _CUTOFFS]
    switches = [busy.replace(pick=pick, cutoff=cutoff) for pick, cutoff in settings]
    results = compare("max-weight", switches, slots=slots, replications=4, jobs=1)
    figures = [
        f"{name}{end}"
        for name in ("throughput", "fidelity", "key_rate")
        for end in ("", "_low", "_high")
    ]
    table = pd.DataFrame(settings, columns=["pick", "cutoff"]).join(results[figures])
    with figure(_save(table, folder, "cutoff")) as (axes,):
        for (pick, part), colour in zip(table.groupby("pick"), ("C0", "C1"), strict=True):
            points = list(zip(part["fidelity"], part["throughput"], strict=True))
            draw_trade(
                axes, points, _CUTOFFS, {"color": colour, "marker": "o", "label": f"{pick} first"}
            )
        axes.set(title="A saturated link: each point is a cut-off", ylabel="throughput per slot")
        axes.legend()
