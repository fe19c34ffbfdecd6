"""Runs a ``ppo`` or ``dqn`` agent: two hidden layers, then the best action."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import Switch, TooLargeError
from qswitch_gym.envs.features import Singles, feature_count, fill_features
from qswitch_gym.matching.rules import all_matchings
from qswitch_gym.support import checks, limits
from qswitch_gym.support.arrays import Array, Bools, Flags, Ints
from qswitch_gym.support.compiling import kernel, vectorised
from qswitch_gym.world.model import edge_records, node_records
from qswitch_gym.world.serving import can_serve
from qswitch_gym.world.state import State

from ..core.chain import listed_allotments, nodes_of
from ..core.compiled import Allotter, CompiledPolicy
from .lanes import affine, rectify
from .layers import Layer, in_whole_lanes, take_layers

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


def numbered_actions(switch: Switch) -> tuple[Flags, Ints]:
    """The matchings, and the allotments that use a whole pool. An action is one of each.

    Without a pool there is one allotment, to no node. Actions go through the allotments first.
    """
    most = limits.INDEXED_MATCHINGS
    matchings = all_matchings(switch, most)
    allotments: Ints | None = np.zeros((1, 0), np.int64)
    if matchings is not None and switch.shared_memories:
        room = most // len(matchings)
        allotments = listed_allotments(nodes_of(switch), switch.shared_memories, room, True)
    if matchings is None or allotments is None:
        raise TooLargeError(
            f"{switch.name} has over {most:,} actions, too many for ppo and dqn; use generalist"
        )
    return matchings, allotments


class Network(NamedTuple):
    ends: Ints  # (edges, members)
    nodes: Array  # (nodes,) records
    edges: Array  # (edges,) records
    is_masked: bool
    is_rectified: bool
    saturation: float
    table: Flags  # (matchings, edges)
    allotments: Ints  # (allotments, nodes)
    chosen: Ints  # (1,): the action
    ready: Bools  # (edges,)
    features: Singles  # (1, inputs)
    hidden: Singles  # (2, 1, width): the outputs of the first two layers
    ratings: Singles  # (1, actions or a few more)
    first: Layer
    second: Layer
    output: Layer


@vectorised
def _activate(values: Singles, is_rectified: bool) -> None:
    """In place. Tanh is Lambert's fraction, which compiles to vector code; good to 1e-6."""
    if is_rectified:
        rectify(values)
        return
    for index in range(len(values)):
        x = min(max(np.float64(values[index]), -9.0), 9.0) / 4
        square = x * x
        above = x * (135135 + square * (17325 + square * (378 + square)))
        t = above / (135135 + square * (62370 + square * (3150 + 28 * square)))
        t = 2 * t / (1 + t * t)
        values[index] = 2 * t / (1 + t * t)


@kernel
def _rate_actions(memory: Network) -> None:
    """Fill ``ratings`` from ``features``."""
    affine(memory.features, memory.first.weight, memory.first.bias, memory.hidden[0])
    _activate(memory.hidden[0, 0], memory.is_rectified)
    affine(memory.hidden[0], memory.second.weight, memory.second.bias, memory.hidden[1])
    _activate(memory.hidden[1, 0], memory.is_rectified)
    affine(memory.hidden[1], memory.output.weight, memory.output.bias, memory.ratings)


@kernel
def best_matching(memory: Network, state: State, matching: Flags) -> bool:
    """Fill ``matching`` with the servable edges of the action that the network rates highest."""
    ready = memory.ready
    table = memory.table
    for edge in range(len(ready)):
        ready[edge] = can_serve(memory.ends, state, edge)
    best = 0
    allotments = len(memory.allotments)
    if ready.any() or allotments > 1:
        fill_features(memory.nodes, memory.edges, state, memory.saturation, memory.features[0])
        _rate_actions(memory)
        for action in range(1, len(table) * allotments):
            if memory.ratings[0, action] > memory.ratings[0, best]:
                row = action // allotments
                allowed = True
                for edge in range(len(ready)):
                    allowed &= table[row, edge] <= ready[edge]
                if allowed or not memory.is_masked:
                    best = action
    memory.chosen[0] = best
    row = best // allotments
    for edge in range(len(ready)):
        matching[edge] = table[row, edge] & ready[edge]
    return True


@kernel
def _allot(memory: Network, state: State, matching: Flags, allotment: Ints) -> bool:
    """Fill ``allotment`` with that of the chosen action."""
    for node in range(len(allotment)):
        allotment[node] = memory.allotments[memory.chosen[0] % len(memory.allotments), node]
    return True


class MlpAgent(CompiledPolicy):
    rule = best_matching

    def __init__(self, switch: Switch, weights: Mapping[str, Array], encoding: Encoding) -> None:
        super().__init__(switch)
        table, allotments = numbered_actions(switch)
        inputs = feature_count(switch)
        width = np.size(weights.get("first.bias", ()))
        shapes = [(inputs, width), (width, width), (width, len(table) * len(allotments))]
        layers = take_layers(weights, dict(zip(LAYERS, shapes, strict=True)))
        first, second, output = map(in_whole_lanes, layers)
        self.memory = Network(
            ends=switch.endpoints.copy(),
            nodes=node_records(switch),
            edges=edge_records(switch),
            is_masked=encoding.masked,
            is_rectified=encoding.activation == "relu",
            saturation=float(encoding.saturation),
            table=table,
            allotments=allotments,
            chosen=np.zeros(1, np.int64),
            ready=np.zeros(len(switch.edges), np.bool_),
            features=np.zeros((1, inputs), np.float32),
            hidden=np.zeros((2, 1, len(first.bias)), np.float32),
            ratings=np.zeros((1, len(output.bias)), np.float32),
            first=first,
            second=second,
            output=output,
        )
        if self.allotter:
            self.allotter = Allotter(_allot, self.memory)
