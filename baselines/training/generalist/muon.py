"""The optimiser Muon, for square matrices of one size.

It steps along the momentum with all singular values brought near 1. Torch's own does that in
bfloat16, which takes a third of the training time on a processor without such arithmetic.
"""

from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.95
_TURNS = 5  # of an odd polynomial that moves each singular value towards 1
_LINEAR, _CUBIC, _QUINTIC = 3.4445, -4.775, 2.0315


class Muon(torch.optim.Optimizer):
    def __init__(self, matrices: list[Any]) -> None:
        super().__init__(matrices, {"lr": 0.0})

    @torch.no_grad()
    def descend(self) -> None:
        """One step of each matrix that has a gradient."""
        (group,) = self.param_groups
        matrices = [each for each in group["params"] if each.grad is not None]
        directions = torch.stack([self._direction_of(each) for each in matrices])
        for matrix, step in zip(matrices, _evened(directions), strict=True):
            matrix.sub_(step, alpha=group["lr"])

    def _direction_of(self, matrix: Any) -> Tensor:
        """Move its momentum, and look one step ahead with it."""
        momentum = self.state[matrix].setdefault("momentum_buffer", torch.zeros_like(matrix))
        momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
        return torch.lerp(matrix.grad, momentum, _MOMENTUM)


def _evened(matrices: Tensor) -> Tensor:
    matrices = matrices / torch.linalg.matrix_norm(matrices, keepdim=True).clamp(min=1e-7)
    for _ in range(_TURNS):
        squares = matrices @ matrices.mT
        matrices = _LINEAR * matrices + (_CUBIC * squares + _QUINTIC * squares @ squares) @ matrices
    return matrices
