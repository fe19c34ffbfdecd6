"""Draws the manual's pictures: what a switch is, one slot, and the line of loads."""

import itertools

import gymnasium as gym
from matplotlib.patches import FancyBboxPatch

import baselines
from baselines.support.plots import figure
from baselines.support.storage import replacing
from benchmarks.measuring import DOCS
from qswitch_gym import Switch, load_switch

IMAGES = DOCS / "images"
USERS = ["Alice", "Bob", "Carol"]
BLUE = "#0072b2"
ORANGE = "#e69f00"
PLACES = [(0, 0), (1, 1.3), (2, 0)]
EDGES = [(0, 1), (1, 2)]
STOCK = [2, 1, 1]
QUEUES = [3, 1]


def memories(axes, x, y, held):
    for place in range(2):
        colour = BLUE if place < held else "white"
        axes.plot(x + 0.24 * place - 0.12, y, "o", ms=10, mfc=colour, mec=BLUE, zorder=5)


def graph(axes, stock, queues, title, served=(0, 0)):
    for edge, waiting, used in zip(EDGES, queues, served, strict=True):
        (x0, y0), (x1, y1) = (PLACES[node] for node in edge)
        axes.plot([x0, x1], [y0, y1], color=ORANGE, linewidth=7 if used else 2)
        side = -1 if x0 < 1 else 1
        text = f"{waiting} waiting"
        axes.text(1 + 0.62 * side, 0.75, text, ha="left" if side > 0 else "right", va="center")
    for name, (x, y), held in zip(USERS, PLACES, stock, strict=True):
        box = FancyBboxPatch((x - 0.2, y - 0.06), 0.4, 0.12, "round,pad=0.1", fc="0.93", ec="0.5")
        axes.add_patch(box).set_zorder(4)
        memories(axes, x, y, held)
        axes.text(x, y + (0.32 if y else -0.36), name, ha="center", va="center")
    axes.set(xlim=(-0.6, 2.6), ylim=(-0.55, 1.85), aspect="equal", title=title)
    axes.set_axis_off()


def hardware(axes):
    axes.add_patch(FancyBboxPatch((1.3, -0.3), 1.2, 1.8, "round,pad=0.1", fc="0.93", ec="0.5"))
    for name, y, held in zip(USERS, (1.2, 0.6, 0), STOCK, strict=True):
        axes.text(-0.1, y, name, ha="right", va="center")
        axes.plot([0, 1.35], [y, y], color=BLUE, linestyle=":")
        memories(axes, 1.55, y, held)
    arrow = {"arrowstyle": "<->", "color": ORANGE, "lw": 2, "connectionstyle": "arc3,rad=0.6"}
    axes.annotate("", (1.82, 1.2), (1.82, 0.6), arrowprops=arrow)
    for x, y, text in (2.3, 0.9, "swap"), (0.6, 1.36, "fibre"), (1.9, 1.74, "the switch"):
        axes.text(x, y, text, ha="center", va="center")
    axes.text(1.62, -0.27, "memories", ha="center", va="center")
    axes.set(xlim=(-0.6, 2.7), ylim=(-0.55, 1.85), aspect="equal", title="The hardware")
    axes.set_axis_off()


def one_slot():
    """The first seed on which Carol's entanglement is lost, Bob gains one and one request comes."""
    switch = Switch(EDGES, entanglement_rate=0.5, decoherence=0.2, buffer_size=2, request_rate=0.2)
    env = gym.make("QuantumSwitch-v0", switch=switch)
    for seed in itertools.count():
        env.reset(seed=seed, options={"entanglement": STOCK, "requests": QUEUES})
        obs, *_, info = env.step([1, 0])
        events = [info[key].tolist() for key in ("decohered", "generated", "arrivals")]
        if events == [[0, 0, 1], [0, 1, 0], [0, 1]]:
            return obs, info


def load_line(axes):
    switch = load_switch("fragile-path")
    capacity = baselines.mdp.capacity(switch).scale
    proved = baselines.lp.guarantee(switch) * baselines.lp.capacity_bound(switch).scale
    marks = {
        "guarantee\nof lp1": proved,
        "lp1\ncarries": baselines.stability_limit("lp1", switch, slots=50_000).mean,
        "max-weight\ncarries": baselines.stability_limit("max-weight", switch).mean,
        "capacity,\nand ceiling": capacity,
    }
    end = 1.3
    axes.plot([0, 1], [0, 0], color=BLUE, linewidth=8, solid_capstyle="butt")
    axes.plot([1, end], [0, 0], color="0.8", linewidth=8, solid_capstyle="butt")
    axes.text(0.5, -0.45, "some policy keeps up", ha="center", color=BLUE)
    axes.text((1 + end) / 2, -0.45, "no policy keeps up", ha="center", color="0.4")
    for label, scale in marks.items():
        load = scale / capacity
        axes.plot([load, load], [0, 0.4], color="0.2", linewidth=1)
        axes.text(load, 0.45, label, ha="center", va="bottom")
    axes.set(xlim=(0, end), ylim=(-0.7, 1.2), yticks=[], xlabel="load")
    axes.spines["left"].set_visible(False)
    axes.grid(False)


def publish():
    with figure([replacing(IMAGES / "loads.png")], 1, (9, 2)) as (axes,):
        load_line(axes)
    with figure([replacing(IMAGES / "switch.png")], 2, (7.5, 3.4)) as (left, right):
        hardware(left)
        graph(right, STOCK, QUEUES, "The model: a node for each link")
    obs, info = one_slot()
    left = STOCK - info["used"]
    waiting = QUEUES - info["served"]
    with figure([replacing(IMAGES / "slot.png")], 4, (12, 2.8)) as panels:
        graph(panels[0], STOCK, QUEUES, "1. The policy looks")
        graph(panels[1], left, waiting, "2. Alice and Bob are served", info["served"])
        graph(panels[2], left - info["decohered"], waiting, "3. Carol's entanglement is lost")
        graph(panels[3], obs["entanglement"], obs["requests"], "4. New ones arrive")
