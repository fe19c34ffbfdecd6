"""``afterstate``: temporal-difference learning of the cost of the state just after service.

It learns from scratch, through ``gym.make_vec`` alone: no teacher, no replay of a slot and no rate.
The cost is the long-run average backlog, without a discount. Most of the noise in a TD error comes
from the requests that happened to arrive, so that part is regressed out.
"""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from qswitch_gym import Switch
from qswitch_gym.envs.features import Singles
from qswitch_gym.support.arrays import Array, Bools, Floats, Ints, Observation, records
from qswitch_gym.support.compiling import Bound, kernel

from ...learned.agents import WEIGHTS, read_weights
from ...learned.mlp import LAYERS
from ...training.adapter import TRAINING_SEEDS
from ...training.learners import export_layers, one_thread
from ...training.record import Record, Weights
from ..agents.afterstate import LONGEST, WIDTH, Layout, allotment_heads, describe, layout_of

STEPS = 6_000_000
VALIDATION_SLOTS = 40_000  # in each of four runs, so that a whole training is under 10 million
_COPIES = 512
_SLOTS = 8  # in a round
_BATCH = 1024
_LEARNING_RATE = 0.01
_TRACE = 0.3  # λ
_EXPLORING = 0.01  # the chance of a random matching,
_EXPLORING_POOL = 0.1  # and of a random allotment
_EPISODE = 6_000  # slots, on average

_OPTION = records(
    [("copy_index", "i8"), ("row", "i8"), ("backlog", "f8"), ("quadratic", "f8"), ("scale", "f8")]
)


class _Seen(NamedTuple):
    """The observations of all copies, by their keys. The last two may stay 0."""

    entanglement: Ints
    requests: Ints
    age: Ints
    rounds: Ints


class _Step(NamedTuple):
    """What each copy chose in one slot; or, with another leading axis, in each of a round."""

    option: Array  # records of _OPTION
    features: Singles
    head: Ints  # the allotment
    cost: Floats
    least: Floats  # the cost of its best option
    requests: Ints


@kernel
def _list_options(
    layout: Layout, seen: _Seen, masks: Bools, options: Array, features: Singles
) -> int:
    """Fill a row of ``options`` and ``features`` for each allowed action. Returns their number."""
    count = 0
    for copy in range(len(masks)):
        state = seen.entanglement[copy], seen.requests[copy], seen.age[copy], seen.rounds[copy]
        for row in range(len(layout.table)):
            if masks[copy, row]:
                own = options[count]
                own.copy_index = copy
                own.row = row
                own.backlog, own.quadratic, own.scale = describe(
                    layout, *state, row, features[count]
                )
                count += 1
    return count


class _ArrivalNoise:
    """Predicts the part of a TD error that comes from each queue's change less its usual one."""

    def __init__(self, edges: int) -> None:
        self._totals = np.zeros((2, edges))
        self._counts = np.full((2, edges), 1e-9)
        self._gram = np.eye(3 * edges)
        self._moment = np.zeros(3 * edges)

    def of(self, errors: Floats, queues: Floats, changes: Floats, tried: Bools) -> Floats:
        """A queue's usual change depends on whether it was tried, since a swap may fail."""
        for kind in (0, 1):
            self._totals[kind] += (changes * (tried == kind)).sum(axis=0)
            self._counts[kind] += (tried == kind).sum(axis=0)
        usual = self._totals / self._counts
        backlog = queues.sum(axis=1, keepdims=True)
        surprise = changes - np.where(tried, usual[1], usual[0])
        size = 10 + backlog
        terms = np.hstack([surprise * queues, surprise * backlog, surprise * 10]) / size
        self._gram = 0.95 * self._gram + terms.T @ terms + 0.01 * np.eye(len(self._gram))
        self._moment = 0.95 * self._moment + terms.T @ (errors / size[:, 0])
        return np.asarray(terms @ np.linalg.solve(self._gram, self._moment) * size[:, 0])


def _new_network(inputs: int, outputs: int, seed: int) -> nn.Sequential:
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        first = nn.Linear(inputs, WIDTH)
        second = nn.Linear(WIDTH, WIDTH)
        last = nn.Linear(WIDTH, outputs)
    last.weight.data *= 0.1
    return nn.Sequential(first, nn.Hardswish(), second, nn.Hardswish(), last)


class _Learner:
    def __init__(self, switch: Switch, seed: int) -> None:
        self._layout = layout_of(switch)
        self._allotments, heads = allotment_heads(switch)
        self._heads = torch.from_numpy(heads)
        self._rng = np.random.default_rng(seed)
        self.network = _new_network(self._layout.inputs, len(heads), seed)
        self._optimiser = torch.optim.Adam(self.network.parameters(), betas=(0.9, 0.99), fused=True)
        self._noise = _ArrivalNoise(len(switch.edges))

        options: dict[str, Any] = {"action_mode": "index", "events": "never"}
        self._envs: Any = gym.make_vec(
            "QuantumSwitch-v0", _COPIES, switch=switch, max_episode_steps=-1, **options
        )
        self._obs: Observation = self._envs.reset(seed=TRAINING_SEEDS + seed * 2**20)[0]

        rows = len(self._layout.table)
        memories = _COPIES, len(switch.nodes), int(switch.buffer_size.max())
        self._seen = _Seen(
            entanglement=np.zeros_like(self._obs["entanglement"]),
            requests=np.zeros_like(self._obs["requests"]),
            age=np.zeros(memories, np.int64),
            rounds=np.zeros(memories, np.int64),
        )
        self._masks = np.zeros((_COPIES, rows), np.bool_)
        self._options = np.zeros(_COPIES * rows, _OPTION)
        self._features = np.zeros((_COPIES * rows, self._layout.inputs), np.float32)
        work = self._masks, self._options, self._features
        self._list = Bound(_list_options, self._layout, self._seen, *work)

    def weights(self) -> Weights:
        return export_layers(zip(LAYERS, list(self.network)[::2], strict=True))

    def load(self, weights: Weights) -> None:
        for name, layer in zip(LAYERS, list(self.network)[::2], strict=True):
            parts = {part: torch.tensor(weights[f"{name}.{part}"].T) for part in ("weight", "bias")}
            layer.load_state_dict(parts)

    def round(self, left: float) -> None:
        """Play some slots and learn from them. ``left`` falls from 1 to 0 over the run."""
        path = self._play(exploring=0.2 + left)
        self._fit(path, self._targets(path), _LEARNING_RATE * left)
        self._restart_some()

    # --- Stage 1: play ---

    def _play(self, exploring: float) -> _Step:
        steps = [self._choose(exploring)]
        for _ in range(_SLOTS):
            action = steps[-1].option["row"]
            if self._allotments.size:
                action = np.column_stack([action, self._allotments[steps[-1].head]])
            self._obs = self._envs.step(action)[0]
            steps.append(self._choose(exploring))
        return _Step(*map(np.stack, zip(*steps, strict=True)))

    def _costs(self) -> tuple[Array, Floats]:
        """Every copy's allowed options, and the cost of each with each allotment."""
        for key, array in self._seen._asdict().items():
            if key in self._obs:
                array[:] = self._obs[key]
        self._masks[:] = self._envs.action_masks()[:, : self._masks.shape[1]]
        options = self._options[: self._list.call()]
        with torch.no_grad():
            outputs = self.network(torch.from_numpy(self._features[: len(options)])) @ self._heads
        return options, options["quadratic"][:, None] + options["scale"][:, None] * outputs.numpy()

    def _choose(self, exploring: float) -> _Step:
        options, costs = self._costs()
        least = costs.min(axis=1)
        counts = self._masks.sum(axis=1)
        firsts = counts.cumsum() - counts  # where each copy's options begin
        best = np.lexsort((least, options["copy_index"]))[firsts]

        explores, which_option, explores_pool, which_head = self._rng.random((4, _COPIES))
        random_options = firsts + (which_option * counts).astype(int)
        taken = np.where(explores < exploring * _EXPLORING, random_options, best)
        random_heads = (which_head * costs.shape[1]).astype(int)
        best_heads = costs[taken].argmin(axis=1)
        heads = np.where(explores_pool < exploring * _EXPLORING_POOL, random_heads, best_heads)
        return _Step(
            option=options[taken],
            features=self._features[taken],
            head=heads,
            cost=costs[taken, heads],
            least=least[best],
            requests=self._obs["requests"],
        )

    # --- Stage 2: work out what the costs should have been ---

    def _targets(self, path: _Step) -> Floats:
        """λ-returns, less the running cost of a slot, on the scale of the network's outputs."""
        options = path.option[:-1]
        errors = options["backlog"] + path.least[1:] - path.cost[:-1]

        tried = self._layout.table[options["row"]]
        queues = path.requests[:-1] - tried
        changes = path.requests[1:] - queues
        by_step = (part.reshape(errors.size, -1) for part in (queues, changes, tried > 0))
        errors -= self._noise.of(errors.ravel(), *by_step).reshape(errors.shape)
        errors -= np.average(errors, weights=(20 + options["backlog"]) ** -2)

        for slot in reversed(range(_SLOTS - 1)):
            errors[slot] += _TRACE * errors[slot + 1]
        return np.asarray((path.cost[:-1] + errors - options["quadratic"]) / options["scale"])

    # --- Stage 3: fit the network to that ---

    def _fit(self, path: _Step, targets: Floats, rate: float) -> None:
        self._optimiser.param_groups[0]["lr"] = rate
        features = torch.from_numpy(path.features[:-1]).flatten(0, 1)
        heads = self._heads.T[torch.from_numpy(path.head[:-1].ravel())]
        wanted = torch.from_numpy(targets.ravel().astype(np.float32))
        for rows in torch.from_numpy(self._rng.permutation(len(wanted))).split(_BATCH):
            self._optimiser.zero_grad()
            found = (self.network(features[rows]) * heads[rows]).sum(dim=1)
            nn.functional.mse_loss(found, wanted[rows]).backward()
            self._optimiser.step()

    # --- Stage 4: start some copies again ---

    def _restart_some(self) -> None:
        too_long = self._obs["requests"].sum(axis=1) > 0.9 * LONGEST
        again = too_long | (self._rng.random(_COPIES) < _SLOTS / _EPISODE)
        if again.any():
            self._obs = self._envs.reset(options={"reset_mask": again})[0]


def run(target: Switch, seed: int, steps: int, record: Record, resume: bool, bar: Any) -> None:
    """Train for so many steps in all, and give the weights to ``record`` on the way."""
    if resume:  # from the best so far
        record.read_curve()
    done = record.curve[-1][0] if resume else 0
    with one_thread():
        learner = _Learner(target, seed + done)
        if resume:
            learner.load(read_weights(record.folder.path / WEIGHTS))
        while done < steps:
            if record.is_due(done):
                record.keep(learner.weights(), done)
            learner.round(1 - done / steps)
            done += _COPIES * _SLOTS
            bar.update(done - bar.n)
    record.keep(learner.weights(), done)
