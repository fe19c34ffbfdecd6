"""The paper's two figures, Theorem 2's convergence, the cost of a frame, and that of a cut-off."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from qswitch_gym import load_switch
from qswitch_gym.support import checks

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


class Sweeps(NamedTuple):
    """For the figures that simulate."""

    slots: int
    jobs: int | None


def draw_paper_figures(
    path: Path, slots: int, names: Sequence[str] = (), jobs: int | None = None
) -> Iterator[Path]:
    """Write each figure into the folder, with its CSV; or only the named ones. Yields the PNGs."""
    sweeps = Sweeps(check_slots(slots), None if jobs is None else checks.integer("jobs", jobs, 1))
    drawings: dict[str, Callable[[OwnedFolder], None]] = {
        "figure1": partial(_guarantees, name="figure1", policy="lp1", label="Algorithm I: Γ"),
        "figure2": partial(
            _guarantees, name="figure2", policy="lp2", label="Algorithm II: (2/3)Γ'"
        ),
        "convergence": _convergence,
        "frame_length": partial(_frames, sweeps=sweeps),
        "cutoff": partial(_cutoffs, sweeps=sweeps),
    }
    chosen = {name: checks.choice("figure", name, drawings) for name in names or drawings}
    folder = OwnedFolder(path)
    folder.require(_files(chosen))
    for name, draw in chosen.items():
        draw(folder)
        yield path / f"{name}.png"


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


def _frames(folder: OwnedFolder, sweeps: Sweeps) -> None:
    settings = [(policy, frame) for policy in SCALES for frame in (*_FRAMES, "adaptive")]
    names = [f"{policy}:frame={frame}" for policy, frame in settings]
    results = compare(
        names, "k4", [_FRAME_LOAD], slots=sweeps.slots, replications=4, jobs=sweeps.jobs
    )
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


def _cutoffs(folder: OwnedFolder, sweeps: Sweeps) -> None:
    """One link with requests always waiting."""
    hardware = {"entanglement_rate": 0.15, "decoherence": 0, "buffer_size": 3, "request_rate": 1}
    busy = load_switch({"edges": [[0, 1]], "defaults": hardware}).replace(
        link_fidelity=0.97, fidelity_decay=0.015
    )
    settings = [(pick, cutoff) for pick in ("youngest", "oldest") for cutoff in _CUTOFFS]
    switches = [busy.replace(pick=pick, cutoff=cutoff) for pick, cutoff in settings]
    results = compare("max-weight", switches, slots=sweeps.slots, replications=4, jobs=sweeps.jobs)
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
