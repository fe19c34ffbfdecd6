"""What all learners in torch share."""

import contextlib
from collections.abc import Iterable, Iterator

import torch
from threadpoolctl import threadpool_limits
from torch import nn

from qswitch_gym.support.arrays import Array


def export_layers(layers: Iterable[tuple[str, nn.Module]]) -> dict[str, Array]:
    """Linear layers as plain arrays, with weights of shape (inputs, outputs)."""
    return {
        f"{name}.{part}": value.detach().numpy().T.copy()
        for name, layer in layers
        for part, value in layer.named_parameters()
    }


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The networks are small, and results would otherwise depend on the number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)
