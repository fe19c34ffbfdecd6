"""A switch's graph as a picture."""

import itertools
from typing import Any

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Floats
from qswitch_gym.switch.derived import members

_NODE = "#0072b2"
_EDGE = "#e69f00"
_MOST_NAMES = 40
_NAME_WIDTH = 14
CAPTION = "Circles are links, lines are requests (wider: more), diamonds are GHZ requests"


def _spread_out(switch: Switch) -> Floats | None:
    """On a circle, the edges of a larger, sparse graph would hide along the rim."""
    if not (12 < len(switch.nodes) <= _MOST_NAMES and len(switch.edges) <= 2 * len(switch.nodes)):
        return None
    import networkx as nx

    graph = nx.empty_graph(len(switch.nodes))
    graph.add_edges_from(p for group in members(switch) for p in itertools.combinations(group, 2))
    if not nx.is_connected(graph):
        return None
    return np.array(list(nx.kamada_kawai_layout(graph, scale=1.2).values()), float)


def draw_switch(axes: Any, switch: Switch, names: list[str]) -> None:
    """A group is a diamond with a spoke to each of its nodes. Nodes on a circle are named."""
    count = len(names)
    spread = _spread_out(switch)
    angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    places = np.column_stack([np.cos(angles), np.sin(angles)]) if spread is None else spread
    busyness = switch.request_rate / (switch.request_rate.max() or 1)
    widths = 0.6 + (3.4 if count < 12 else 1.4) * busyness
    for edge, (group, width) in enumerate(zip(members(switch), widths, strict=True)):
        points = places[group]
        if len(group) > 2:
            hub = points.mean(axis=0)
            if spread is None:
                hub = 0.8 * hub + 0.12 * np.array([np.cos(edge), np.sin(edge)])
            points = np.array([end for point in points for end in (hub, point)])
            axes.plot(
                *hub,
                "D",
                color=_EDGE,
                markeredgecolor="black",
                markersize=9 if count < 12 else 5,
                zorder=3,
            )
        axes.plot(*points.T, color=_EDGE, linewidth=width, alpha=0.8)
    axes.scatter(*places.T, s=min(420, 3000 / count), color=_NODE, zorder=4)
    if count <= _MOST_NAMES and spread is None:
        for name, (x, y) in zip(names, places, strict=True):
            side = "center" if abs(x) < 0.3 else "left" if x > 0 else "right"
            axes.text(1.2 * x, 1.27 * y, name[:_NAME_WIDTH], ha=side, va="center")
    axes.set(xlim=(-1.6, 1.6), ylim=(-1.35, 1.35), aspect="equal")
    axes.set_axis_off()
