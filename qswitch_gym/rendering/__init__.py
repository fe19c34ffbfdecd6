"""The render modes. Drawing libraries load only when a picture is asked for."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium

from ..support.errors import unknown
from ..switch.description import Switch
from ..world.state import LOST, SERVED, World, view_of
from .text import Events, describe

if TYPE_CHECKING:
    from .window import Window

RENDER_FPS = 4


class Viewer:
    def __init__(self, mode: str | None, modes: Sequence[str]) -> None:
        self._modes = modes
        self._check(mode)
        self._window: Window | None = None

    def _check(self, mode: str | None) -> None:
        if mode is not None and mode not in self._modes:
            raise unknown("render_mode", mode, self._modes)

    def render(self, mode: str | None, switch: Switch, world: World, copy: int, slot: int) -> Any:
        self._check(mode)
        if mode is None:
            gymnasium.logger.warn("render() draws nothing unless the env has a render_mode")
            return None
        events = Events(world.edge_events[SERVED, copy], world.edge_events[LOST, copy])
        scene = switch, view_of(world, copy), events, world.allotment[copy], slot
        if mode == "ansi":
            return describe(*scene)
        from .picture import draw

        frame = draw(*scene)
        if mode == "rgb_array":
            return frame
        from .window import Window

        self._window = self._window or Window(frame, 1 / RENDER_FPS)
        self._window.show(frame)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_window": None}
