"""One module for each algorithm, with its default ``STEPS``, ``build`` and ``export``."""

from collections.abc import Iterable

from torch import nn

from qswitch_gym.support.arrays import Array


def export_layers(layers: Iterable[tuple[str, nn.Module]]) -> dict[str, Array]:
    """Linear layers as plain arrays, with weights of shape (inputs, outputs)."""
    return {
        f"{name}.{part}": value.detach().numpy().T.copy()
        for name, layer in layers
        for part, value in layer.named_parameters()
    }
