"""Plays episodes in ``QuantumSwitch-Any-v0``, and keeps what the update needs.

Many episodes start with long queues. An agent that never met those does well until, one day,
several neighbouring queues are long together, and run away.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from qswitch_gym import EDGE_FEATURES, Switch
from qswitch_gym.envs.padded.padding import largest_of
from qswitch_gym.support.arrays import Array, Bools, Ints
from qswitch_gym.switch.description import values_of
from qswitch_gym.tasks import ANY_SWITCH

from ...learned.generalist.deciding import new_choice, new_desk
from ...learned.generalist.graphs import Graphs, stacked_graphs
from ...learned.generalist.network import Network
from ...learned.generalist.standing import Seen
from .afterstates import Critic
from .rewards import Rewards
from .settings import Settings
from .trials import Actor, Luck, Step, new_steps, try_all

_LOG_QUEUE = EDGE_FEATURES.index("log_queue")
_FIRST_SEED = 2**50  # far above those that judge and score
_EPISODE_STEPS = 400  # in the mean
_LONGEST_QUEUE = 200  # an episode that passes this ends
_LONGEST_START = 120  # requests on an edge
_TAKEN_UP = 0.5  # of the episodes start from the queues that their switch had last


class Round(NamedTuple):
    """The arrays have the steps first, and then the copies, episode by episode."""

    graphs: Graphs
    steps: Step
    returns: Array  # what the critic's values should have been


class Episodes:
    def __init__(
        self, switches: Sequence[Switch], settings: Settings, rng: np.random.Generator
    ) -> None:
        self._choices = switches
        self._settings = settings
        self._rng = rng
        largest = largest_of(switches)
        self._nodes = max(len(switch.nodes) for switch in largest)
        self._edges = max(len(switch.edges) for switch in largest)
        self.envs: Any = gym.make_vec(
            ANY_SWITCH,
            settings.episodes * settings.copies,
            switch=switches[0],
            max_nodes=self._nodes,
            max_edges=self._edges,
            max_episode_steps=-1,
        )
        self._running = [switches[0]] * settings.episodes
        self._obs: Any = None
        self._last_queues: dict[Switch, Array] = {}
        self._restart(np.ones(settings.episodes, np.bool_))

    def play_round(self, agent: Network, values: Network, noise: float) -> Round:
        """Play every copy for a round. ``values`` is the critic's network."""
        settings = self._settings
        length = settings.round_steps
        copies = self.envs.num_envs
        graphs = stacked_graphs(self._running)
        choices = new_choice(graphs), new_choice(graphs)
        actor = Actor(agent, new_desk(agent, graphs), *choices, np.zeros(self._edges, np.int64))
        critic = Critic(values, new_desk(values, graphs))
        rewards = Rewards(self._running, self._edges, settings)
        pools = np.maximum(graphs.sizes["pool"], 1).repeat(settings.copies)[:, None]

        # One step more is looked at but not played, for the values at the end.
        steps = new_steps((length + 1, copies), self._nodes + 1, self._edges)
        queues = np.zeros((length + 1, copies, self._edges), np.float32)
        lost = np.zeros_like(queues[1:])
        for turn in range(length + 1):
            step = Step._make(part[turn] for part in steps)
            seen = Seen(self._obs["nodes"], self._obs["edges"], self._obs["traffic"])
            queues[turn] = np.expm1(10 * seen.edges[..., _LOG_QUEUE]).round()
            worths = rewards.worths(queues[turn])
            try_all(
                actor, critic, graphs, seen, worths, self._luck(noise, len(actor.desk.noise)), step
            )
            if turn < length:
                # The env deals a pool in proportion to the scores, so it gives just these numbers.
                scores = np.hstack([step.served, step.allotments[:, :-1] / pools])
                self._obs, _, _, _, info = self.envs.step(scores)
                lost[turn] = info["lost"]
        steps.explored[-1] = 0

        self._end_some(queues[-1])
        returns = rewards.returns(queues, lost, steps.own_served, steps.own_values, steps.explored)
        return Round(graphs, Step._make(part[:-1] for part in steps), returns)

    def _luck(self, noise: float, width: int) -> Luck:
        copies = self.envs.num_envs
        edges, bids = (self._rng.random((copies, self._settings.trials), np.float32) for _ in "eb")
        return Luck(
            noise * self._rng.standard_normal((copies, width), np.float32),
            edges,
            bids,
            self._rng.random(copies, np.float32) / self._settings.exploration,
        )

    def _end_some(self, queues: Array) -> None:
        by_episode = queues.reshape(len(self._running), self._settings.copies, -1)
        for switch, last in zip(self._running, by_episode[:, 0], strict=True):
            self._last_queues[switch] = last[: len(switch.edges)].copy()
        ends = self._rng.random(len(by_episode)) < self._settings.round_steps / _EPISODE_STEPS
        self._restart(ends | (by_episode.max(axis=(1, 2)) > _LONGEST_QUEUE))

    def _restart(self, chosen: Bools) -> None:
        if not chosen.any():
            return
        copies = self._settings.copies
        requests = np.zeros((len(chosen), copies, self._edges), np.int64)
        for episode in np.flatnonzero(chosen):
            switch = self._choices[int(self._rng.integers(len(self._choices)))]
            self._running[episode] = switch
            requests[episode, :, : len(switch.edges)] = [
                self._first_queues(switch) for _ in range(copies)
            ]
        self.envs.set_attr("switch", [switch for switch in self._running for _ in range(copies)])
        seeds = _FIRST_SEED + self._rng.integers(2**48, size=self.envs.num_envs)
        start = {"reset_mask": chosen.repeat(copies), "requests": requests.reshape(-1, self._edges)}
        self._obs, _ = self.envs.reset(seed=seeds.tolist(), options=start)

    def _first_queues(self, switch: Switch) -> Ints:
        rng = self._rng
        queues = self._last_queues.get(switch)
        if queues is None or rng.random() > _TAKEN_UP:
            longest = _LONGEST_START ** rng.random()
            queues = longest * rng.random(len(switch.edges)) ** rng.uniform(0.3, 4)
        queues = np.minimum(queues, _LONGEST_START)
        most = np.minimum(values_of(switch, "queue_limit"), values_of(switch, "deadline") / 4)
        first: Ints = np.minimum(queues, most).astype(np.int64)
        return first
