"""Runs a ``ppo`` or ``dqn`` agent: two tanh layers, then the best allowed matching."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.envs.actions import indexed_matchings
from qswitch_gym.envs.features import Singles, feature_count, fill_features
from qswitch_gym.support.arrays import Array, Bools, Flags, Ints
from qswitch_gym.support.compiling import kernel, vectorised
from qswitch_gym.world.model import node_records
from qswitch_gym.world.serving import can_serve
from qswitch_gym.world.state import State

from ..core.compiled import CompiledPolicy
from .layers import Layer, affine, take_layers

LAYERS = ("first", "second", "output")


class Network(NamedTuple):
    ends: Ints
    nodes: Array
    saturation: float
    table: Flags
    ready: Bools
    features: Singles
    first: Layer
    second: Layer
    output: Layer


@vectorised
def _tanh(values: Singles) -> None:
    """In place, by Lambert's continued fraction, which compiles to vector code; good to 1e-6."""
    for index in range(len(values)):
        x = min(max(np.float64(values[index]), -9.0), 9.0) / 4
        square = x * x
        above = x * (135135 + square * (17325 + square * (378 + square)))
        t = above / (135135 + square * (62370 + square * (3150 + 28 * square)))
        t = 2 * t / (1 + t * t)
        values[index] = 2 * t / (1 + t * t)


@kernel
def best_matching(memory: Network, state: State, matching: Flags) -> bool:
    """Fill ``matching`` with the allowed row of the table that the network rates highest."""
    ready = memory.ready
    table = memory.table
    for edge in range(len(ready)):
        ready[edge] = can_serve(memory.ends, state, edge)
    best = 0
    if ready.any():
        fill_features(memory.nodes, state, memory.saturation, memory.features)
        affine(memory.first, memory.features)
        _tanh(memory.first.out)
        affine(memory.second, memory.first.out)
        _tanh(memory.second.out)
        affine(memory.output, memory.second.out)
        for row in range(1, len(table)):
            if memory.output.out[row] > memory.output.out[best]:
                allowed = True
                for edge in range(len(ready)):
                    allowed &= table[row, edge] <= ready[edge]
                if allowed:
                    best = row
    for edge in range(len(ready)):
        matching[edge] = table[best, edge]
    return True


class MlpAgent(CompiledPolicy):
    rule = best_matching

    def __init__(
        self, switch: Switch, weights: Mapping[str, Array], saturation: float = math.inf
    ) -> None:
        super().__init__(switch)
        table = indexed_matchings(switch)
        inputs = feature_count(switch)
        width = np.size(weights.get("first.bias", ()))
        shapes = [(inputs, width), (width, width), (width, len(table))]
        first, second, output = take_layers(weights, dict(zip(LAYERS, shapes, strict=True)))
        self.memory = Network(
            ends=switch.endpoints.copy(),
            nodes=node_records(switch),
            saturation=saturation,
            table=table,
            ready=np.zeros(len(switch.edges), np.bool_),
            features=np.zeros(inputs, np.float32),
            first=first,
            second=second,
            output=output,
        )
