"""How long a frame-based policy keeps its weights."""

import math

from qswitch_gym import InputError
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Ints
from qswitch_gym.support.compiling import inlined

_ADAPTIVE = 0


def check_frame(frame: int | str) -> int:
    """A frame's length as ``frame_length`` takes it."""
    if isinstance(frame, str) and frame == "adaptive":
        return _ADAPTIVE
    try:
        return checks.integer("frame", frame, 1, 10**9)
    except InputError as error:
        raise InputError(f"{error}, or 'adaptive'") from None


@inlined
def frame_length(frame: int, queues: Ints) -> int:
    """An adaptive frame grows without bound, yet stays short beside the queues: ⌈sqrt(ΣR)⌉."""
    return frame if frame != _ADAPTIVE else max(1, math.ceil(math.sqrt(queues.sum())))
