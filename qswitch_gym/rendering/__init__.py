"""The render modes. Drawing libraries load only when a picture is asked for."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium

from ..dynamics import SERVED, World
from ..errors import unknown
from ..switch import Switch
from .text import describe

if TYPE_CHECKING:
    from .window import Window

RENDER_FPS = 4


class Viewer:
    def __init__(self, switch: Switch, mode: str | None, modes: Sequence[str]) -> None:
        if mode is not None and mode not in modes:
            raise unknown("render_mode", mode, modes)
        self._switch, self._mode = switch, mode
        self._window: Window | None = None

    def render(self, world: World, copy: int, slot: int) -> Any:
        if self._mode is None:
            gymnasium.logger.warn("render() draws nothing unless the env has a render_mode")
            return None
        state = world.stock[copy], world.queues[copy], world.edge_events[SERVED, copy]
        if self._mode == "ansi":
            return describe(self._switch, *state, slot)
        from .picture import draw

        frame = draw(self._switch, *state, slot)
        if self._mode == "rgb_array":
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
