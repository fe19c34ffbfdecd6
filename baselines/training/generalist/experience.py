"""Plays episodes in ``QuantumSwitch-Any-v0``, and keeps what the update needs.

Each episode has two copies, its *twins*, which start alike and see the same arrivals. They part
only where the first plays a trial, so what sets them apart is what that choice led to.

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
from .allotments import Wish
from .rewards import History, Rewards
from .settings import TWINS, Settings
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
    scales: Array  # of its outputs
    units: Array  # of each copy, in which errors and gains count


class Episodes:
    def __init__(
        self, switches: Sequence[Switch], settings: Settings, rng: np.random.Generator
    ) -> None:
        self._choices = switches
        self._chances = np.array(list(map(_emphasis, switches)))
        self._chances /= self._chances.sum()
        self._settings = settings
        self._rng = rng
        largest = largest_of(switches)
        self._nodes = max(len(switch.nodes) for switch in largest)
        self._edges = max(len(switch.edges) for switch in largest)
        self.envs: Any = gym.make_vec(
            ANY_SWITCH,
            settings.episodes * TWINS,
            switch=switches[0],
            max_nodes=self._nodes,
            max_edges=self._edges,
            max_episode_steps=-1,
        )
        self._running = [switches[0]] * settings.episodes
        self._obs: Any = None
        self._last_queues: dict[Switch, Array] = {}
        self._restart(np.ones(settings.episodes, np.bool_))

    def play_round(self, agent: Network, values: Network) -> Round:
        """Play every copy for a round. ``values`` is the critic's network."""
        settings = self._settings
        length = settings.round_steps
        copies = self.envs.num_envs
        graphs = stacked_graphs(self._running)
        actor = Actor(
            network=agent,
            desk=new_desk(agent, graphs),
            own=new_choice(graphs),
            varied=new_choice(graphs),
            order=np.zeros(self._edges, np.int64),
            wish=Wish(*np.zeros((2, self._nodes), np.int64)),
        )
        critic = Critic(values, new_desk(values, graphs))
        rewards = Rewards(self._running, self._edges, settings)
        pools = np.maximum(graphs.sizes["pool"], 1).repeat(TWINS)[:, None]

        # One step more is looked at but not played, for the values at the end.
        steps = new_steps((length + 1, copies), self._nodes + 1, self._edges, settings.trials)
        queues = np.zeros((length + 1, copies, self._edges), np.float32)
        arrivals = np.zeros_like(queues[1:])
        lost = np.zeros_like(arrivals)
        for turn in range(length + 1):
            step = Step._make(part[turn] for part in steps)
            seen = Seen(self._obs["nodes"], self._obs["edges"], self._obs["traffic"])
            queues[turn] = np.expm1(10 * seen.edges[..., _LOG_QUEUE]).round()
            try_all(actor, critic, graphs, seen, rewards.stakes(queues[turn]), self._luck(), step)
            if turn < length:
                # The env deals a pool in proportion to the scores, so it gives just these numbers.
                scores = np.hstack([step.served, step.allotments[:, :-1] / pools])
                self._obs, _, _, _, info = self.envs.step(scores)
                arrivals[turn] = info["arrivals"]
                lost[turn] = info["lost"]

        self._end_some(queues[-1])
        history = History(
            queues, arrivals, lost, steps.own_served, steps.own_values, steps.played_values
        )
        played = Step._make(part[:-1] for part in steps)
        return Round(
            graphs=graphs,
            steps=played,
            returns=rewards.returns(history),
            scales=rewards.scales(queues[:-1] - played.served),
            units=rewards.units(queues[:-1]),
        )

    def _luck(self) -> Luck:
        shape = self.envs.num_envs, self._settings.trials
        return Luck(
            edges=self._rng.random(shape, np.float32),
            allotments=self._rng.random((*shape, 3), np.float32),
            explores=self._rng.random(shape[0], np.float32) / self._settings.exploration,
        )

    def _end_some(self, queues: Array) -> None:
        by_episode = queues.reshape(len(self._running), TWINS, -1)
        for switch, last in zip(self._running, by_episode[:, 0], strict=True):
            self._last_queues[switch] = last[: len(switch.edges)].copy()
        ends = self._rng.random(len(by_episode)) < self._settings.round_steps / _EPISODE_STEPS
        self._restart(ends | (by_episode.max(axis=(1, 2)) > _LONGEST_QUEUE))

    def _restart(self, chosen: Bools) -> None:
        if not chosen.any():
            return
        requests = np.zeros((len(chosen), self._edges), np.int64)
        drawn = self._rng.choice(len(self._choices), np.count_nonzero(chosen), p=self._chances)
        for episode, place in zip(np.flatnonzero(chosen), drawn, strict=True):
            switch = self._choices[place]
            self._running[episode] = switch
            requests[episode, : len(switch.edges)] = self._first_queues(switch)
        self.envs.set_attr("switch", [switch for switch in self._running for _ in range(TWINS)])
        seeds = _FIRST_SEED + self._rng.integers(2**48, size=len(chosen)).repeat(TWINS)
        start = {"reset_mask": chosen.repeat(TWINS), "requests": requests.repeat(TWINS, axis=0)}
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


def _emphasis(switch: Switch) -> float:
    """How often a switch is drawn, beside a plain one. These features take longest to learn."""
    if switch.purify_rounds.any():
        return 6.0 if switch.min_fidelity.any() else 2.0
    return 3.0 if switch.shared_memories else 1.0
