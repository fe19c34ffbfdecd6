"""A window that shows frames, through whichever GUI backend Matplotlib finds."""

import gymnasium
from matplotlib import pyplot

from ..support.arrays import Array


class Window:
    def __init__(self, frame: Array, pause: float) -> None:
        height, width = frame.shape[:2]
        self._pause = pause
        self._figure = pyplot.figure(figsize=(width / 100, height / 100), dpi=100)
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._image = axes.imshow(frame)
        self._visible = self._figure.canvas.required_interactive_framework is not None
        if self._visible:
            self._figure.show()
        else:
            gymnasium.logger.warn("render_mode 'human' found no screen; use 'rgb_array' or 'ansi'")

    def show(self, frame: Array) -> None:
        self._image.set_data(frame)
        if self._visible and pyplot.fignum_exists(self._figure.number):
            self._figure.canvas.draw_idle()
            self._figure.canvas.start_event_loop(self._pause)

    def close(self) -> None:
        pyplot.close(self._figure)
