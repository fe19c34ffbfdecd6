"""Many different small switches as one ``VecEnv``, for training ``graph-ppo``.

Each is padded to the complete graph on six nodes, and all are joined into one disconnected
switch, which the ordinary kernel steps.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from gymnasium import spaces

from qswitch_gym import Switch
from qswitch_gym.envs.actions import indexed_matchings
from qswitch_gym.envs.batch import Batch
from qswitch_gym.envs.features import Singles
from qswitch_gym.support.arrays import Array, Bools, Floats, Ints
from qswitch_gym.world.serving import servable
from qswitch_gym.world.state import AT_START, SERVED

from ...learned.encoding import backlog_penalty
from ...training.adapter import LockstepVecEnv, unbounded_space
from ...training.random_switches import MOST_NODES
from ..agents.graph_features import LINK_FEATURES, NODE_FEATURES, fill_state, fixed_features

_PAIRS = list(itertools.combinations(range(MOST_NODES), 2))
_BLANK = Switch(_PAIRS, entanglement_rate=0, decoherence=0, buffer_size=1, request_rate=0)
ENDS = _BLANK.endpoints
MATCHINGS = indexed_matchings(_BLANK)
_NODE_FIELDS = ("entanglement_rate", "decoherence", "buffer_size")


def can_embed(switch: Switch) -> bool:
    """Whether the switch fits into the padded graph: it is small, and of the paper's model."""
    wider = switch.has_ages or switch.max_swaps or np.ndim(switch.swap_success)
    return len(switch.nodes) <= MOST_NODES and switch.edge_sizes.max() == 2 and not wider


def _places(switch: Switch) -> list[int]:
    return [_PAIRS.index((min(pair), max(pair))) for pair in switch.endpoints.tolist()]


@functools.lru_cache(maxsize=4096)
def embedded(switch: Switch) -> Switch:
    """The switch on the complete graph, with no supply or demand where it had nothing."""
    fields = {name: getattr(_BLANK, name).copy() for name in (*_NODE_FIELDS, "request_rate")}
    for name in _NODE_FIELDS:
        fields[name][: len(switch.nodes)] = getattr(switch, name)
    fields["request_rate"][_places(switch)] = switch.request_rate
    return switch.replace(edges=_PAIRS, nodes=None, **fields)


class MixedVecEnv(LockstepVecEnv):
    """Each episode draws its switches from ``pool``, which share arrivals and swap_success."""

    def __init__(self, pool: Sequence[Switch], num_envs: int = 256) -> None:
        self._pool = pool
        self._rng = np.random.default_rng()
        self._uses = MATCHINGS.T.astype(np.float32)
        width = MOST_NODES * NODE_FEATURES + ENDS.size * (LINK_FEATURES + 1)
        actions = spaces.Discrete(len(MATCHINGS))
        super().__init__(num_envs, unbounded_space(width), actions, episode_slots=1_000)

    def _restart(self, seed: int | None) -> None:
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        self.drawn = [
            self._pool[i] for i in self._rng.integers(len(self._pool), size=self.num_envs)
        ]
        padded = list(map(embedded, self.drawn))
        fields = {
            name: np.concatenate([getattr(switch, name) for switch in padded])
            for name in (*_NODE_FIELDS, "request_rate")
        }
        ends = MOST_NODES * np.arange(self.num_envs)[:, None, None] + ENDS
        joined = padded[0].replace(edges=ends.reshape(-1, 2).tolist(), nodes=None, **fields)
        self._batch = Batch(joined, (), "edges", "backlog", strict=False)
        self._batch.reset([int(self._rng.integers(2**62, 2**63))], None)
        self._ends = joined.endpoints.copy()
        self._nodes, self._links = fixed_features(self.switch)
        self._present = np.zeros((self.num_envs, len(ENDS), 2), np.float32)
        for present, switch in zip(self._present, self.drawn, strict=True):
            present[_places(switch)] = 1

    def state(self) -> tuple[Ints, Ints]:
        """Live views of the stock and the queues, with a row for each switch."""
        world = self._batch.world
        return world.stock.reshape(self.num_envs, -1), world.queues.reshape(self.num_envs, -1)

    def advance(self, actions: Array) -> Floats:
        self._batch.step(MATCHINGS[actions].ravel())
        world = self._batch.world
        return backlog_penalty(
            (world.edge_events[AT_START] - world.edge_events[SERVED]).reshape(self.num_envs, -1)
        )

    def observe(self) -> Singles:
        world = self._batch.world
        switch = self.switch
        state = world.stock[0], world.queues[0]
        fill_state(switch.endpoints, switch.buffer_size, *state, self._nodes, self._links)
        parts = (self._nodes, self._links, self._present)
        return np.concatenate([part.reshape(self.num_envs, -1) for part in parts], axis=1)

    def action_masks(self) -> Bools:
        missing = ~(servable(self._ends, self.world).reshape(self.num_envs, -1))
        return np.asarray(missing @ self._uses == 0)
