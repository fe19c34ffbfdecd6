"""A switch's graph as a picture."""

from typing import Any

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.switch.derived import members

_NODE, _EDGE = "#0072b2", "#e69f00"
_MOST_NAMES, _NAME_WIDTH = 40, 14
CAPTION = "Circles are links, lines are requests (wider: more), diamonds are GHZ requests"


def draw_switch(axes: Any, switch: Switch, names: list[str]) -> None:
    """Nodes stand on a circle. A group is a diamond with a spoke to each of its nodes."""
    count = len(names)
    angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    widths = 0.6 + (3.4 if count < 12 else 1.4) * switch.request_rate / (
        switch.request_rate.max() or 1
    )
    for edge, (group, width) in enumerate(zip(members(switch), widths, strict=True)):
        points = places[group]
        if len(group) > 2:
            hub = 0.8 * points.mean(axis=0) + 0.12 * np.array([np.cos(edge), np.sin(edge)])
            points = np.array([end for point in points for end in (hub, point)])
            axes.plot(*hub, "D", color=_EDGE, markeredgecolor="black", markersize=9, zorder=3)
        axes.plot(*points.T, color=_EDGE, linewidth=width, alpha=0.8)
    axes.scatter(*places.T, s=min(420, 3000 / count), color=_NODE, zorder=4)
    for name, (x, y) in zip(names, places, strict=True) if count <= _MOST_NAMES else ():
        side = "center" if abs(x) < 0.3 else "left" if x > 0 else "right"
        axes.text(1.2 * x, 1.22 * y, name[:_NAME_WIDTH], ha=side, va="center")
    axes.set(xlim=(-1.6, 1.6), ylim=(-1.35, 1.35), aspect="equal")
    axes.set_axis_off()
