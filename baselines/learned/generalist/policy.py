"""A ``generalist`` agent as a policy."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from qswitch_gym import TRAFFIC_FEATURES, Switch
from qswitch_gym.envs.graph_observation import GraphEncoder
from qswitch_gym.envs.pooled_actions import actions_for
from qswitch_gym.support.arrays import Array, Observation
from qswitch_gym.support.compiling import Bound
from qswitch_gym.world.model import Model, build_model
from qswitch_gym.world.state import World

from ...core.compiled import StateReader
from ...core.policy import Arena, Driver
from .deciding import decide_all, new_choice, new_desk
from .graphs import stacked_graphs
from .network import Network, new_network
from .standing import Seen


class _Player:
    """Decides for all the copies in one world."""

    def __init__(self, network: Network, switch: Switch, model: Model, world: World) -> None:
        copies = len(world.queues)
        self._encoder = GraphEncoder([switch] * copies, model, world)
        no_traffic = np.zeros((copies, 0, len(TRAFFIC_FEATURES)), np.float32)
        seen = Seen(**{"traffic": no_traffic} | self._encoder.rows)
        graphs = stacked_graphs([switch])
        entries = len(switch.edges) + len(switch.nodes) * bool(switch.shared_memories)
        self._actions = np.zeros((copies, entries), np.int64)
        work = new_desk(network, graphs), new_choice(graphs)
        self._decide = Bound(decide_all, network, graphs, seen, *work, self._actions)

    def actions(self) -> Array:
        """A row for each copy, in the action mode ``"edges"``."""
        self._encoder.update()
        self._decide.call()
        return self._actions


class Generalist(Driver):
    """It has no state, and a copy's decisions do not depend on which others run beside it."""

    def __init__(self, switch: Switch, weights: Mapping[str, Array]) -> None:
        self.switch = switch
        self._network = new_network(weights)

    def reset(self, seed: int | None = None) -> None:
        """There is nothing to forget."""

    def act(self, obs: Observation) -> Array:
        """A matching, as 0 or 1 for each edge. With shared memories, each node's number follows."""
        read, player = self._for_one_copy
        read(obs)
        action: Array = player.actions()[0].copy()
        return action

    @functools.cached_property
    def _for_one_copy(self) -> tuple[StateReader, _Player]:
        read = StateReader(self.switch)
        return read, _Player(self._network, self.switch, build_model([self.switch]), read.world)

    def __getstate__(self) -> dict[str, Any]:
        """Views do not survive copying."""
        return {"switch": self.switch, "_network": self._network}

    def start(self, arena: Arena) -> None:
        self._play = arena.play
        self._player = _Player(self._network, self.switch, arena.model, arena.world)
        copies = arena.world.keys.shape
        self._actions = actions_for(self.switch, arena.world, copies, "edges", strict=True)

    def drive(self, steps: int) -> None:
        for _ in range(steps):
            self._actions.decode(self._player.actions())
            self._play(self._actions, 0)
