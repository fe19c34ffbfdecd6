"""How one node's stock moves after service: decoherence, then an arrival."""

import numpy as np

from qswitch_gym.support.arrays import Floats


def loss_table(decoherence: float, levels: int, width: int) -> Floats:
    """``[l, k]``: the probability that ``k`` of ``l`` entanglements decohere, for k < width."""
    table = np.zeros((levels, width))
    table[0, 0] = 1.0
    for level in range(1, levels):
        table[level] = (1 - decoherence) * table[level - 1]
        table[level, 1:] += decoherence * table[level - 1, :-1]
    return table


def refill_matrix(entanglement_rate: float, decoherence: float, buffer_size: int) -> Floats:
    """``[l, m]``: the probability that ``l`` left after service become ``m`` at the slot's end."""
    levels = buffer_size + 1
    survivors = loss_table(1 - decoherence, levels, levels)
    matrix = (1 - entanglement_rate) * survivors
    matrix[:, 1:] += entanglement_rate * survivors[:, :-1]
    matrix[:, -1] += entanglement_rate * survivors[:, -1]
    return matrix


def attempt_matrix(
    entanglement_rate: float, decoherence: float, buffer_size: int, attempts: int, memories: int
) -> Floats:
    """As ``refill_matrix``, if the node keeps at most ``memories`` and attempts on free ones."""
    levels = buffer_size + 1
    successes = loss_table(entanglement_rate, levels, levels)
    gains = np.zeros((levels, levels))
    for survivors in range(levels):
        kept = min(survivors, memories)
        gains[survivors, kept:] = successes[min(attempts, memories - kept), : levels - kept]
    return loss_table(1 - decoherence, levels, levels) @ gains
