"""The paper's MDP (eq. 3-4): the state is the buffers, and the weights are frozen.

Matchings that cover the same nodes lead to the same state, so a sweep's options are the sets
of nodes, each with its heaviest matching.
"""

from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.arrays import Flags, Floats, Ints
from qswitch_gym.jit import kernel

from ..core.stock import refill_matrix
from .sizing import buffer_levels, listed_matchings
from .sweep import Sweep, best_option, new_sweep


class BufferModel(NamedTuple):
    sweep: Sweep
    matchings: Flags
    covers: Ints  # each matching's option
    heaviest: Ints  # each option's matching


def node_matrices(switch: Switch) -> list[Floats]:
    nodes = zip(switch.entanglement_rate, switch.decoherence, buffer_levels(switch), strict=True)
    return [refill_matrix(rate, loss, levels - 1) for rate, loss, levels in nodes]


def new_buffer_model(switch: Switch) -> BufferModel:
    table = listed_matchings(switch)
    options: dict[frozenset[int], int] = {}
    covered = (frozenset(switch.endpoints[row == 1].ravel().tolist()) for row in table)
    covers = np.array([options.setdefault(nodes, len(options)) for nodes in covered])
    sweep = new_sweep(node_matrices(switch), [[(list(nodes), 1.0)] for nodes in options])
    return BufferModel(sweep, table, covers, np.zeros(len(options), np.int64))


@kernel
def set_weights(model: BufferModel, weights: Floats) -> None:
    rewards = model.sweep.rewards
    rewards[:] = -1.0
    for row, option in enumerate(model.covers):
        total = 0.0
        for edge, weight in enumerate(weights):
            total += weight * model.matchings[row, edge]
        if total > rewards[option]:
            rewards[option], model.heaviest[option] = total, row


@kernel
def choose(model: BufferModel, weights: Floats, stock: Ints, matching: Flags) -> None:
    state = 0
    for node, level in enumerate(stock):
        state += level * model.sweep.strides[node]
    row = model.heaviest[best_option(model.sweep, state)]
    for edge in range(len(matching)):
        matching[edge] = model.matchings[row, edge] * (weights[edge] > 0)
