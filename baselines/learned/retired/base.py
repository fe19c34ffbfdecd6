"""What the retired agents share. They decide in NumPy, which is slow but short."""

from typing import Any

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array, Bools, Flags
from qswitch_gym.support.compiling import kernel
from qswitch_gym.world.serving import servable
from qswitch_gym.world.state import State

from ...core.compiled import CompiledPolicy
from ..layers import Layer


@kernel
def leave_to_python(memory: Any, state: State, matching: Flags) -> bool:
    """So that ``assist`` decides every slot."""
    return False


class RetiredAgent(CompiledPolicy):
    rule = leave_to_python
    memory = (0,)
    is_quick = False


def servable_in(switch: Switch, state: State) -> Bools:
    """Whether each edge can be served."""
    return servable(switch.endpoints, state.stock[None], state.queues[None], state.quality[None])[0]


def applied(layer: Layer, inputs: Array) -> Array:
    """The layer's outputs for each row of inputs."""
    return inputs @ layer.weight + layer.bias


def relu(values: Array) -> Array:
    """The values, with 0 for the negative ones."""
    return np.maximum(values, 0)
