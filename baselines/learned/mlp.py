"""Runs a ``ppo`` or ``dqn`` agent: two hidden layers, then the best matching."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.envs.actions import indexed_matchings
from qswitch_gym.envs.features import Singles, feature_count, fill_features
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Array, Bools, Flags, Ints
from qswitch_gym.support.compiling import kernel, vectorised
from qswitch_gym.world.model import edge_records, node_records
from qswitch_gym.world.serving import can_serve
from qswitch_gym.world.state import State

from ..core.compiled import CompiledPolicy
from .layers import Layer, affine, take_layers

LAYERS = ("first", "second", "output")


class Encoding(NamedTuple):
    """What an agent's description says of its network. The defaults are those of version 1."""

    saturation: float = math.inf  # the backlog past which only the queues' proportions show
    activation: str = "tanh"  # or "relu"
    masked: bool = True  # whether it learned to choose among the servable matchings only

    @classmethod
    def of(cls, description: Mapping[str, Any]) -> "Encoding":
        stored = cls(**{k: description[k] for k in cls._fields if description.get(k) is not None})
        if stored.saturation != math.inf:
            checks.positive("saturation", stored.saturation)
        checks.choice("activation", stored.activation, dict.fromkeys(("tanh", "relu")))
        checks.flag("masked", stored.masked)
        return stored


class Network(NamedTuple):
    ends: Ints  # (edges, members)
    nodes: Array  # (nodes,) records
    edges: Array  # (edges,) records
    is_masked: bool
    is_rectified: bool
    saturation: float
    table: Flags  # (matchings, edges)
    ready: Bools  # (edges,)
    features: Singles  # (inputs,)
    first: Layer
    second: Layer
    output: Layer


@vectorised
def _activate(values: Singles, is_rectified: bool) -> None:
    """In place. Tanh is Lambert's fraction, which compiles to vector code; good to 1e-6."""
    if is_rectified:
        for index in range(len(values)):
            values[index] = max(values[index], np.float32(0))
        return
    for index in range(len(values)):
        x = min(max(np.float64(values[index]), -9.0), 9.0) / 4
        square = x * x
        above = x * (135135 + square * (17325 + square * (378 + square)))
        t = above / (135135 + square * (62370 + square * (3150 + 28 * square)))
        t = 2 * t / (1 + t * t)
        values[index] = 2 * t / (1 + t * t)


@kernel
def best_matching(memory: Network, state: State, matching: Flags) -> bool:
    """Fill ``matching`` with the servable edges of the row that the network rates highest."""
    ready = memory.ready
    table = memory.table
    for edge in range(len(ready)):
        ready[edge] = can_serve(memory.ends, state, edge)
    best = 0
    if ready.any():
        fill_features(memory.nodes, memory.edges, state, memory.saturation, memory.features)
        affine(memory.first, memory.features)
        _activate(memory.first.out, memory.is_rectified)
        affine(memory.second, memory.first.out)
        _activate(memory.second.out, memory.is_rectified)
        affine(memory.output, memory.second.out)
        for row in range(1, len(table)):
            if memory.output.out[row] > memory.output.out[best]:
                allowed = True
                for edge in range(len(ready)):
                    allowed &= table[row, edge] <= ready[edge]
                if allowed or not memory.is_masked:
                    best = row
    for edge in range(len(ready)):
        matching[edge] = table[best, edge] & ready[edge]
    return True


class MlpAgent(CompiledPolicy):
    rule = best_matching

    def __init__(self, switch: Switch, weights: Mapping[str, Array], encoding: Encoding) -> None:
        super().__init__(switch)
        table = indexed_matchings(switch)
        inputs = feature_count(switch)
        width = np.size(weights.get("first.bias", ()))
        shapes = [(inputs, width), (width, width), (width, len(table))]
        first, second, output = take_layers(weights, dict(zip(LAYERS, shapes, strict=True)))
        self.memory = Network(
            ends=switch.endpoints.copy(),
            nodes=node_records(switch),
            edges=edge_records(switch),
            is_masked=encoding.masked,
            is_rectified=encoding.activation == "relu",
            saturation=float(encoding.saturation),
            table=table,
            ready=np.zeros(len(switch.edges), np.bool_),
            features=np.zeros(inputs, np.float32),
            first=first,
            second=second,
            output=output,
        )
