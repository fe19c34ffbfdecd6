"""A dense layer, as stored in an agent's weights and as run without torch."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qswitch_gym import InputError
from qswitch_gym.envs.features import Singles
from qswitch_gym.support.arrays import Array

from .lanes import LANES


class Layer(NamedTuple):
    weight: Singles  # (inputs, outputs)
    bias: Singles  # (outputs,)


def take_layers(weights: Mapping[str, Array], shapes: dict[str, tuple[int, int]]) -> list[Layer]:
    """The layers stored as ``NAME.weight`` and ``NAME.bias``. Kernels trust these shapes."""

    def take(name: str, shape: tuple[int, ...]) -> Singles:
        array = weights.get(name, np.zeros(0))
        if array.shape != shape or array.dtype.kind != "f" or not np.isfinite(array).all():
            raise InputError(f"the weights need {name!r} as finite numbers of shape {shape}")
        return np.array(array, np.float32, order="C")

    return [
        Layer(weight=take(f"{name}.weight", shape), bias=take(f"{name}.bias", shape[1:]))
        for name, shape in shapes.items()
    ]


def in_whole_lanes(layer: Layer) -> Layer:
    """With outputs of 0 added, so that ``lanes.affine`` can run it."""
    missing = -len(layer.bias) % LANES
    return Layer(np.pad(layer.weight, [(0, 0), (0, missing)]), np.pad(layer.bias, (0, missing)))
