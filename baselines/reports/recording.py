"""Records a run as an animated GIF."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from PIL import Image

from qswitch_gym import InputError, Switch
from qswitch_gym.rendering import RENDER_FPS, Viewer
from qswitch_gym.support import checks
from qswitch_gym.support.errors import show

from ..loading import specs
from ..simulation.run import Simulation
from ..support.storage import replacing

MOST_FRAMES = 2_000  # Pillow holds them all in memory


def record_gif(
    policy: Any, switch: Switch, path: Path, slots: int, warm_up: int, seed: int
) -> None:
    """Write a frame for each round of so many slots, after a warm-up."""
    if path.suffix.lower() != ".gif":
        raise InputError(f"out is {show(str(path))}; it must end in .gif")
    slots = checks.integer("slots", slots, 1, MOST_FRAMES // switch.swap_rounds)
    warm_up = checks.integer("warm-up", warm_up)
    with specs.playing(policy, switch) as player:
        _record(Simulation(switch, player, [seed]), path, slots, warm_up)


def _record(simulation: Simulation, path: Path, slots: int, warm_up: int) -> None:
    switch = simulation.switch
    viewer = Viewer("rgb_array", ["rgb_array"])
    rounds = switch.swap_rounds
    simulation.step_timed(warm_up * rounds)

    def frames() -> Iterator[Image.Image]:
        for step in range(warm_up * rounds + 1, (warm_up + slots) * rounds + 1):
            simulation.step_timed(1)
            frame = Image.fromarray(viewer.render("rgb_array", switch, simulation.world, 0, step))
            yield frame.quantize(64, Image.Quantize.FASTOCTREE)  # keeps rare colours true

    pictures = frames()
    with replacing(path) as draft:
        next(pictures).save(
            draft, save_all=True, append_images=pictures, duration=1000 // RENDER_FPS, loop=0
        )
