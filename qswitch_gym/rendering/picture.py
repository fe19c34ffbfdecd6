"""A slot as a picture: nodes on a circle, buffers as rings, queues as lines.

A group is a star of spokes around a diamond. A stored entanglement pales as it ages. Of a ring,
only the memories that the node has from a shared pool are filled in.
"""

import functools
import math
from importlib.resources import files
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..support.arrays import Array, Floats, Ints
from ..support.errors import warn
from ..switch.derived import members
from ..switch.description import Switch
from ..world.state import State
from .text import Events, age_labels, headline, queue_label

_INK = "#1f2933"
_FAINT = "#eceff3"
_EMPTY = "#d3d9e0"
_STOCK = "#0072b2"
_WAITING = "#e69f00"
_SERVED = "#009e73"
_LOST = "#d55e00"
_SMOOTHING = 2  # drawn larger, then reduced
_RING_CELLS = 12
_NUMBERED_QUEUES = 30
_NAME_LENGTH = 14
_CURVE_POINTS = 16
_GOLDEN_ANGLE = 2.4  # successive turns by it never point the same way


def draw(switch: Switch, state: State, events: Events, allotment: Ints, slot: int) -> Array:
    """The picture, as rows of RGB pixels."""
    nodes = len(switch.nodes)
    side = (560 if nodes <= 12 else 880) * _SMOOTHING
    image = Image.new("RGB", (side, side), "white")
    pen = ImageDraw.Draw(image)
    angles = 2 * math.pi * np.arange(nodes) / nodes - math.pi / 2
    outward = np.column_stack([np.cos(angles), np.sin(angles)])
    orbit = side / 2 - 220
    centres = side / 2 + orbit * outward
    radius = min(56.0, 0.85 * orbit * math.sin(math.pi / nodes))

    lines = list(_curves(centres[switch.endpoints], side / 2, nodes > 8))
    hubs: dict[int, Floats] = {}
    for edge, group in enumerate(members(switch)):
        if len(group) > 2:
            # Each a little apart, since groups may share their centre.
            turn = _GOLDEN_ANGLE * len(hubs) + 1
            aside = 0.16 * orbit * np.array([math.cos(turn), math.sin(turn)])
            hubs[edge] = 0.85 * centres[group].mean(axis=0) + 0.15 * side / 2 + aside
            lines[edge] = np.array([at for node in group for at in (hubs[edge], centres[node])])
    _draw_edges(pen, lines, hubs, state.queues, events.served)
    _draw_queues(pen, lines, hubs, switch, state, events.lost)
    for node, centre in enumerate(centres):
        _draw_buffer(pen, centre, radius, state, node, allotment[node], switch.buffer_size[node])
        if radius > 12:
            _draw_name(pen, str(switch.nodes[node]), centre, outward[node], radius, side)
    pen.text((30, 24), headline(switch, state, events, slot), _INK, _font(32))
    _draw_legend(pen, side, switch.has_ages)
    return np.array(image.reduce(_SMOOTHING))


def _draw_legend(pen: ImageDraw.ImageDraw, side: int, has_ages: bool) -> None:
    meanings = {
        _STOCK: "stored, with its age" if has_ages else "stored",
        _WAITING: "waiting",
        _SERVED: "just served",
    }
    left = 30.0
    for colour, meaning in meanings.items():
        pen.rounded_rectangle((left, side - 52, left + 36, side - 32), 6, colour)
        pen.text((left + 48, side - 42), meaning, _INK, _font(26), "lm")
        left += 88 + pen.textlength(meaning, _font(26))


def _curves(ends: Floats, middle: float, bend: float) -> Floats:
    """Points along each edge. Short edges bend inwards, clear of the nodes between their ends."""
    along = np.linspace(0, 1, _CURVE_POINTS)[:, None]
    first = ends[:, None, 0]
    last = ends[:, None, 1]
    inwards = middle - (first + last) / 2
    length = np.linalg.norm(last - first, axis=2, keepdims=True) / middle
    pull = bend * np.minimum(0.08 + 0.45 * length, 0.35) * 4 * along * (1 - along)
    points: Floats = (1 - along) * first + along * last + pull * inwards
    return points


def _draw_edges(
    pen: ImageDraw.ImageDraw,
    lines: list[Floats],
    hubs: dict[int, Floats],
    queues: Ints,
    served: Ints,
) -> None:
    thin = len(lines) > _NUMBERED_QUEUES
    for edge in np.lexsort((queues, served)):
        idle = _FAINT if thin else _EMPTY
        colour = _SERVED if served[edge] else _WAITING if queues[edge] else idle
        width = min(3 + (2 if thin else 4) * math.log2(1 + queues[edge]), 20)
        pen.line(
            lines[edge].ravel().tolist(), colour, 14 if served[edge] else round(width), "curve"
        )
        if edge in hubs:
            pen.regular_polygon((*hubs[edge].tolist(), 38), 4, 45, colour, _INK)


def _draw_queues(
    pen: ImageDraw.ImageDraw,
    lines: list[Floats],
    hubs: dict[int, Floats],
    switch: Switch,
    state: State,
    lost: Ints,
) -> None:
    for edge in np.argsort(-state.queues, kind="stable")[:_NUMBERED_QUEUES][::-1]:
        if state.queues[edge] or lost[edge]:
            label = queue_label(switch, state, edge) + (f" lost {lost[edge]}" if lost[edge] else "")
            # Off the middle, where the chords of a circle cross.
            spot = tuple(hubs[edge] if edge in hubs else lines[edge][round(0.4 * _CURVE_POINTS)])
            left, top, right, bottom = pen.textbbox(spot, label, _font(26), "mm")
            box = (left - 10, top - 8, right + 10, bottom + 8)
            pen.rounded_rectangle(box, 10, "white", _LOST if lost[edge] else _WAITING, 3)
            pen.text(spot, label, _INK, _font(26), "mm")


def _draw_buffer(
    pen: ImageDraw.ImageDraw,
    centre: Floats,
    radius: float,
    state: State,
    node: int,
    own: int,
    size: int,
) -> None:
    held = state.stock[node]
    ages = state.ages[node]

    def disc(scale: float) -> list[float]:
        return [*(centre - scale * radius), *(centre + scale * radius)]

    pen.ellipse(disc(1), "white", _EMPTY, 3)
    if own:
        pen.pieslice(disc(1), -90, -90 + 360 * own / size, _EMPTY)
    if held:
        pen.pieslice(disc(1), -90, -90 + 360 * held / size, _STOCK)
    for cell, age in enumerate(ages[:held].tolist()):
        shade = f"hsl(202, 100%, {35 + round(40 * age / (age + 8))}%)"
        pen.pieslice(disc(1), -90 + 360 * cell / size, -90 + 360 * (cell + 1) / size, shade)
    for cell in range(size if 1 < size <= _RING_CELLS else 0):
        angle = 2 * math.pi * cell / size
        rim = centre + radius * np.array([math.sin(angle), -math.cos(angle)])
        pen.line([*centre, *rim], "white", 4)
    pen.ellipse(disc(0.62), "white")
    text = str(held)
    if len(ages):
        text = ",".join(age_labels(state, node)[:3]) + ("+" if held > 3 else "")
    letter_height = radius * min(0.6, 1.9 / (len(text) or 1))
    pen.text(tuple(centre), text, _INK, _font(1 + round(letter_height)), "mm")


def _draw_name(
    pen: ImageDraw.ImageDraw, name: str, centre: Floats, outward: Floats, radius: float, side: int
) -> None:
    name = drawable(" ".join(name.split()))
    if len(name) > _NAME_LENGTH:
        name = name[: _NAME_LENGTH - 1] + "\N{HORIZONTAL ELLIPSIS}"
    half = pen.textlength(name, _font(26)) / 2
    x, y = centre + outward * (radius + 12 + np.array([half, 14]))
    inside = float(np.clip(x, half + 4, side - half - 4))
    if abs(inside - x) > 8:  # no room beside the node
        y = centre[1] + radius + 22
    pen.text((inside, y), name, _INK, _font(26), "mm")


@functools.lru_cache(maxsize=4096)
def _has_glyph(letter: str) -> bool:
    return bytes(_font(26).getmask(letter)) != bytes(_font(26).getmask("\uffff"))


def drawable(name: str) -> str:
    """A name that the font cannot draw earns a warning."""
    if not all(map(_has_glyph, name)):
        warn(f"the font for pictures cannot draw {name!r}; use Latin, Greek or Cyrillic names")
    return name


@functools.cache
def _font(size: int) -> Any:
    # Pillow's own font has few letters beyond ASCII.
    return ImageFont.truetype(str(files("matplotlib") / "mpl-data/fonts/ttf/DejaVuSans.ttf"), size)
