"""A dense layer, as stored in an agent's weights and as run without torch."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qswitch_gym import InputError
from qswitch_gym.envs.features import Singles
from qswitch_gym.support.arrays import Array
from qswitch_gym.support.compiling import vectorised


class Layer(NamedTuple):
    weight: Singles  # (inputs, outputs)
    bias: Singles
    out: Singles


def take_layers(weights: Mapping[str, Array], shapes: dict[str, tuple[int, int]]) -> list[Layer]:
    """The layers stored as ``NAME.weight`` and ``NAME.bias``. Kernels trust these shapes."""

    def take(name: str, shape: tuple[int, ...]) -> Singles:
        array = weights.get(name, np.zeros(0))
        if array.shape != shape or array.dtype.kind != "f" or not np.isfinite(array).all():
            raise InputError(f"the weights need {name!r} as finite numbers of shape {shape}")
        return np.array(array, np.float32, order="C")

    return [
        Layer(
            weight=take(f"{name}.weight", shape),
            bias=take(f"{name}.bias", shape[1:]),
            out=np.zeros(shape[1], np.float32),
        )
        for name, shape in shapes.items()
    ]


@vectorised
def affine(layer: Layer, inputs: Singles) -> None:
    """Fill ``layer.out`` with ``inputs @ weight + bias``."""
    out = layer.out
    for column in range(len(out)):
        out[column] = layer.bias[column]
    for row in range(len(inputs)):
        value = inputs[row]
        if value != 0:
            for column in range(len(out)):
                out[column] += value * layer.weight[row, column]
