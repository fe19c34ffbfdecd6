"""Plays an ``afterstate`` agent: it takes the action whose state just after service costs least.

    cost = a fixed quadratic of the queues  +  scale(backlog) · network(features)

With shared memories the network has further outputs, from which each allotment gets its own cost.
"""

from collections.abc import Mapping

import numpy as np

from qswitch_gym import Switch, TooLargeError
from qswitch_gym.envs.actions import indexed_matchings
from qswitch_gym.support.arrays import Array, Flags, Floats, Ints
from qswitch_gym.support.compiling import kernel
from qswitch_gym.switch.derived import members
from qswitch_gym.switch.description import purifies
from qswitch_gym.world.state import State

from ...core.chain import listed_allotments, nodes_of
from ...core.compiled import Allotter
from ..layers import take_layers
from ..mlp import LAYERS
from .base import RetiredAgent, applied, servable_in

_WIDTH = 64
_LONGEST = 100.0  # a greater backlog is scaled down to this, so only its proportions show
_MOST_ALLOTMENTS = 2_000
_ALLOTMENT_SCALE = 0.2


class AfterstateAgent(RetiredAgent):
    def __init__(self, switch: Switch, weights: Mapping[str, Array]) -> None:
        super().__init__(switch)
        self._table = indexed_matchings(switch)
        self._shown = min(3, int(switch.buffer_size.max())) if switch.has_ages else 0  # memories
        self._with_rounds = purifies(switch)
        self._allotments, self._heads = _allotment_heads(switch)
        of_nodes = len(switch.nodes) * (2 + self._shown * (1 + self._with_rounds))
        inputs = of_nodes + 3 * len(switch.edges) + 1
        shapes = [(inputs, _WIDTH), (_WIDTH, _WIDTH), (_WIDTH, len(self._heads))]
        self._layers = take_layers(weights, dict(zip(LAYERS, shapes, strict=True)))
        self._allotment = self._allotments[0].copy()
        if self.allotter:
            self.allotter = Allotter(_allot, (self._allotment,))

    def assist(self, state: State, matching: Flags) -> None:
        rows = self._table[(self._table <= servable_in(self.switch, state)).all(axis=1)]
        waiting = np.maximum(state.queues * _LONGEST / max(state.queues.sum(), _LONGEST) - rows, 0)
        backlog = waiting.sum(axis=1, keepdims=True)
        of_edges = np.dstack([waiting / 6 - 0.5, 2 / (1 + waiting) - 1, rows])
        parts = self._node_features(state, rows), of_edges, backlog / 15 - 1
        hidden = np.hstack([part.reshape(len(rows), -1) for part in parts])
        for layer in self._layers[:-1]:
            hidden = applied(layer, hidden)
            hidden *= np.clip(hidden + 3, 0, 6) / 6  # Hardswish
        outputs = applied(self._layers[-1], hidden) @ self._heads  # (rows, allotments)

        squares = (waiting**2).sum(axis=1, keepdims=True)
        quadratic = (20 * squares + 3 * backlog**2) / (1 + backlog / 100) + 10 * backlog
        costs = quadratic + (3 + np.sqrt(backlog)) * (20 + backlog) * outputs
        row, allotment = np.unravel_index(costs.argmin(), costs.shape)
        matching[:] = rows[row]
        self._allotment[:] = self._allotments[allotment]

    def _node_features(self, state: State, rows: Flags) -> Floats:
        """(rows, nodes, features), after each row's matching."""
        switch = self.switch
        used = (rows @ switch.incidence).astype(int)
        held = state.stock - used
        columns = [2 * held / switch.buffer_size - 1, 2 * (held > 0) - 1]
        nodes = np.arange(len(switch.nodes))
        for memory in range(self._shown):
            place = np.minimum(memory + used * (switch.pick != "oldest"), state.ages.shape[1] - 1)
            columns.append(np.where(memory < held, 8 / (4 + state.ages[nodes, place]), 0))
            if self._with_rounds:
                columns.append(np.where(memory < held, state.purity["rounds"][nodes, place], -0.5))
        return np.dstack(columns)


def _allotment_heads(switch: Switch) -> tuple[Ints, Floats]:
    """The allotments that use the whole pool, and how each one's cost follows from the outputs.

    After the first output there is one for each node and number of memories, and one for each
    edge, which counts if all its nodes have a memory.
    """
    if not switch.shared_memories:
        return np.zeros((1, 0), np.int64), np.ones((1, 1))
    table = listed_allotments(nodes_of(switch), switch.shared_memories, _MOST_ALLOTMENTS, True)
    if table is None:
        raise TooLargeError(f"{switch.name} has more than {_MOST_ALLOTMENTS:,} allotments")
    counts = [table[:, [v]] > np.arange(size) for v, size in enumerate(switch.buffer_size)]
    edges = [table[:, group].all(axis=1) for group in members(switch)]
    own = np.column_stack([*counts, *edges]).astype(float)
    heads = np.column_stack([np.ones(len(table)), _ALLOTMENT_SCALE * (own - own.mean(axis=0))])
    return table, heads.T


@kernel
def _allot(memory: tuple[Ints], state: State, matching: Flags, allotment: Ints) -> bool:
    """Fill ``allotment`` with the one that was chosen together with the matching."""
    for node in range(len(allotment)):
        allotment[node] = memory[0][node]
    return True
