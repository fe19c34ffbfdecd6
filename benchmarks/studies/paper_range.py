"""The paper's algorithms in the range that it studies. Writes the first section of the results.

Every load here is a share of the LP's bound, as the guarantees are.
"""

import itertools
import math

import pandas as pd

import baselines
from baselines import lp
from baselines.measure.capacity import quick_upper_bound
from baselines.support.plots import POLICY_COLOURS, figure, log_scale
from baselines.support.storage import replacing
from benchmarks.measuring import DOCS, markdown, put_between_marks
from qswitch_gym import load_switch

SWITCHES = ("k4", "k8")
LOADS = (0.1, 0.3, 0.45, 0.55, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95)
STYLES = {
    policy: {"color": POLICY_COLOURS[policy], "marker": marker}
    for policy, marker in zip(
        ("lp1", "lp2", "lp-priced", "max-weight", "generalist"), "sD^v.", strict=True
    )
}
PROVED = ("lp1", "lp2", "lp-priced")
SLOTS = 100_000


def curve(name, policy):
    """The backlog at each load, up to the first at which the runs do not show it to be stable."""
    switch = load_switch(name)
    bound = lp.capacity_bound(switch).scale
    for load in LOADS:
        found = baselines.evaluate(policy, switch.scaled(load * bound), slots=SLOTS, replications=4)
        if not found.stable:
            return
        yield name, policy, load, found.backlog.mean, found.backlog.low, found.backlog.high


def curves():
    rows = [row for pair in itertools.product(SWITCHES, STYLES) for row in curve(*pair)]
    return pd.DataFrame(rows, columns=["switch", "policy", "load", "backlog", "low", "high"])


def draw(table):
    path = DOCS / "images" / "paper_range.png"
    with figure([replacing(path)], len(SWITCHES), (10, 4.8), sharey=True) as panels:
        for axes, name in zip(panels, SWITCHES, strict=True):
            for policy, style in STYLES.items():
                own = table[(table["switch"] == name) & (table["policy"] == policy)]
                axes.plot(own["load"], own["backlog"], label=policy, markersize=4, **style)
            for policy in PROVED:
                share = lp.guarantee(name, policy)
                axes.axvline(share, color=STYLES[policy]["color"], linewidth=0.8)
            axes.axvspan(
                quick_upper_bound(load_switch(name)) / lp.capacity_bound(name).scale, 1, fc="0.9"
            )
            axes.set(xlim=(0, 1), xlabel="load, as a share of the LP's bound")
            axes.set_title(name, loc="left")
            log_scale(axes)
        panels[0].set_ylabel("backlog (lower is better)")
        handles = panels[0].get_legend_handles_labels()
        panels[0].figure.legend(*handles, loc="outside lower center", ncols=len(STYLES))


def corner(rate, loss_share, size):
    """A line of the table, and the greatest margin in it."""
    hardware = {"entanglement_rate": rate, "decoherence": loss_share * rate, "buffer_size": size}
    switch = load_switch("k4").replace(**hardware)
    switch = switch.scaled(lp.capacity_bound(switch).scale)
    cells = [rate, f"{loss_share:g} λ", size]
    margins = []
    for policy in (*PROVED, "max-weight"):
        carried = baselines.stability_limit(policy, switch, slots=round(20_000 / rate))
        proved = f" ({lp.guarantee(switch, policy):.2f})" if policy in PROVED else ""
        cells.append(f"{carried.mean:.2f}{proved}")
        margins.append(carried.margin)
    return cells, max(margins)


def corners_text():
    corners = itertools.product((0.1, 0.5), (0.05, 0.1), (5, 25))
    rows, margins = zip(*itertools.starmap(corner, corners), strict=True)
    header = ["λ", "μ", "B", *(f"`{policy}`" for policy in PROVED), "`max-weight`"]
    widest = math.ceil(100 * max(margins)) / 100
    return f"{markdown(header, rows)}\nEach measured value is good to ± {widest:g} or better.\n"


if __name__ == "__main__":
    measured = curves()
    measured.to_csv(DOCS / "paper_range.csv", index=False, float_format="%.4g")
    draw(measured)
    put_between_marks(DOCS / "results.md", "corners", corners_text())
