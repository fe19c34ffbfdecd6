"""``afterstate``: temporal-difference learning of the cost of the state just after service.

It learns from scratch, through ``gym.make_vec`` alone: no teacher, no replay of a slot and no rate.
The cost is the long-run average backlog, without a discount. Most of the noise in a TD error comes
from the requests that happened to arrive, so that part is regressed out.
"""

from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from qswitch_gym import Switch
from qswitch_gym.envs.features import Singles
from qswitch_gym.support.arrays import Array, Bools, Floats, Ints, Observation, records
from qswitch_gym.support.compiling import Bound, kernel

from ...rl.afterstate import LONGEST, WIDTH, Layout, allotment_heads, describe, layout_of
from ...rl.agents import WEIGHTS, read_weights
from ...rl.mlp import LAYERS
from ..adapter import TRAINING_SEEDS
from ..record import Record, Weights
from . import export_layers, one_thread

STEPS = 6_000_000
VALIDATION_SLOTS = 40_000  # in each of four runs, so that a whole training is under 10 million
_COPIES, _SLOTS, _BATCH = 512, 8, 1024  # a round is so many slots of so many copies
_LEARNING_RATE, _TRACE = 0.01, 0.3
_EXPLORING, _EXPLORING_POOL = 0.01, 0.1
_EPISODE = 6_000  # slots, on average

_OPTION = records(
    [("copy", "i8"), ("row", "i8"), ("backlog", "f8"), ("quadratic", "f8"), ("scale", "f8")]
)


@kernel
def _list_options(
    layout: Layout, stock: Ints, queues: Ints, ages: Ints, rounds: Ints, masks: Bools,
    options: Array, features: Singles,
) -> int:  # fmt: skip
    count = 0
    for copy in range(len(stock)):
        for row in range(len(layout.table)):
            if masks[copy, row]:
                own, seen = options[count], (stock[copy], queues[copy], ages[copy], rounds[copy])
                own.backlog, own.quadratic, own.scale = describe(
                    layout, *seen, row, features[count]
                )
                own.copy, own.row = copy, row
                count += 1
    return count


class _ArrivalNoise:
    """Predicts the part of a TD error that comes from each queue's change less its usual one."""

    def __init__(self, edges: int) -> None:
        self._totals, self._counts = np.zeros((2, edges)), np.full((2, edges), 1e-9)
        self._gram, self._moment = np.eye(3 * edges), np.zeros(3 * edges)

    def of(self, errors: Floats, queues: Floats, changes: Floats, tried: Bools) -> Floats:
        """A queue's usual change depends on whether it was tried, since a swap may fail."""
        for kind in (0, 1):
            self._totals[kind] += (changes * (tried == kind)).sum(axis=0)
            self._counts[kind] += (tried == kind).sum(axis=0)
        usual, backlog = self._totals / self._counts, queues.sum(axis=1, keepdims=True)
        surprise, size = changes - np.where(tried, usual[1], usual[0]), 10 + backlog
        terms = np.hstack([surprise * queues, surprise * backlog, surprise * 10]) / size
        self._gram = 0.95 * self._gram + terms.T @ terms + 0.01 * np.eye(len(self._gram))
        self._moment = 0.95 * self._moment + terms.T @ (errors / size[:, 0])
        return np.asarray(terms @ np.linalg.solve(self._gram, self._moment) * size[:, 0])


class _Learner:
    def __init__(self, switch: Switch, seed: int) -> None:
        self._layout, (self._allotments, heads) = layout_of(switch), allotment_heads(switch)
        self._heads, self._rng = torch.from_numpy(heads), np.random.default_rng(seed)
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            self.network = nn.Sequential(
                nn.Linear(self._layout.inputs, WIDTH), nn.Hardswish(), nn.Linear(WIDTH, WIDTH),
                nn.Hardswish(), nn.Linear(WIDTH, len(heads)),
            )  # fmt: skip
        list(self.network.parameters())[-2].data *= 0.1
        self._optimiser = torch.optim.Adam(self.network.parameters(), betas=(0.9, 0.99), fused=True)
        self._noise = _ArrivalNoise(len(switch.edges))
        options: dict[str, Any] = {
            "action_mode": "index",
            "events": "never",
            "max_episode_steps": -1,
        }
        self._envs: Any = gym.make_vec("QuantumSwitch-v0", _COPIES, switch=switch, **options)
        self._obs: Observation = self._envs.reset(seed=TRAINING_SEEDS + seed * 2**20)[0]
        rows, memories = (
            len(self._layout.table),
            (_COPIES, len(switch.nodes), int(switch.buffer_size.max())),
        )
        self._seen = {k: np.zeros_like(self._obs[k]) for k in ("entanglement", "requests")}
        self._seen |= {key: np.zeros(memories, np.int64) for key in ("age", "rounds")}
        self._masks, self._options = (
            np.zeros((_COPIES, rows), np.bool_),
            np.zeros(_COPIES * rows, _OPTION),
        )
        self._features = np.zeros((_COPIES * rows, self._layout.inputs), np.float32)
        work = self._masks, self._options, self._features
        self._list = Bound(_list_options, self._layout, *self._seen.values(), *work)

    def weights(self) -> Weights:
        return export_layers(zip(LAYERS, list(self.network)[::2], strict=True))

    def load(self, weights: Weights) -> None:
        for name, layer in zip(LAYERS, list(self.network)[::2], strict=True):
            layer.load_state_dict(
                {k: torch.tensor(weights[f"{name}.{k}"].T) for k in ("weight", "bias")}
            )

    def _choose(self, exploring: float) -> dict[str, Array]:
        for key in self._seen.keys() & self._obs.keys():
            self._seen[key][:] = self._obs[key]
        self._masks[:] = self._envs.action_masks()[:, : self._masks.shape[1]]
        options = self._options[: self._list.call()]
        with torch.no_grad():
            outputs = (
                self.network(torch.from_numpy(self._features[: len(options)])) @ self._heads
            ).numpy()
        costs = options["quadratic"][:, None] + options["scale"][:, None] * outputs
        least, counts = costs.min(axis=1), self._masks.sum(axis=1)
        firsts, draws = counts.cumsum() - counts, self._rng.random((4, _COPIES))
        best = np.lexsort((least, options["copy"]))[firsts]
        taken = np.where(
            draws[0] < exploring * _EXPLORING, firsts + (draws[1] * counts).astype(int), best
        )
        random_heads = (draws[3] * costs.shape[1]).astype(int)
        heads = np.where(
            draws[2] < exploring * _EXPLORING_POOL, random_heads, costs[taken].argmin(axis=1)
        )
        return {
            "option": options[taken], "features": self._features[taken], "head": heads,
            "cost": costs[taken, heads], "least": least[best], "requests": self._obs["requests"],
        }  # fmt: skip

    def round(self, left: float) -> None:
        """Play some slots and learn from them. ``left`` falls from 1 to 0 over the run."""
        steps = [self._choose(0.2 + left)]
        for _ in range(_SLOTS):
            action = steps[-1]["option"]["row"]
            if self._allotments.size:
                action = np.column_stack([action, self._allotments[steps[-1]["head"]]])
            self._obs = self._envs.step(action)[0]
            steps.append(self._choose(0.2 + left))
        path = {key: np.stack([step[key] for step in steps]) for key in steps[0]}
        self._fit(path, self._targets(path), _LEARNING_RATE * left)
        over = self._obs["requests"].sum(axis=1) > 0.9 * LONGEST
        if (over := over | (self._rng.random(_COPIES) < _SLOTS / _EPISODE)).any():
            self._obs = self._envs.reset(options={"reset_mask": over})[0]

    def _targets(self, path: dict[str, Array]) -> Floats:
        """λ-returns, less the running cost of a slot."""
        options, tried = path["option"][:-1], self._layout.table[path["option"]["row"][:-1]]
        errors = options["backlog"] + path["least"][1:] - path["cost"][:-1]
        queues = path["requests"][:-1] - tried
        rows = (
            part.reshape(errors.size, -1)
            for part in (queues, path["requests"][1:] - queues, tried > 0)
        )
        errors -= self._noise.of(errors.ravel(), *rows).reshape(errors.shape)
        errors -= np.average(errors, weights=(20 + options["backlog"]) ** -2)
        for slot in reversed(range(_SLOTS - 1)):
            errors[slot] += _TRACE * errors[slot + 1]
        return np.asarray((path["cost"][:-1] + errors - options["quadratic"]) / options["scale"])

    def _fit(self, path: dict[str, Array], targets: Floats, rate: float) -> None:
        self._optimiser.param_groups[0]["lr"] = rate
        features = torch.from_numpy(path["features"][:-1]).flatten(0, 1)
        heads = self._heads.T[torch.from_numpy(path["head"][:-1].ravel())]
        wanted = torch.from_numpy(targets.ravel().astype(np.float32))
        for rows in torch.from_numpy(self._rng.permutation(len(wanted))).split(_BATCH):
            self._optimiser.zero_grad()
            found = (self.network(features[rows]) * heads[rows]).sum(dim=1)
            nn.functional.mse_loss(found, wanted[rows]).backward()
            self._optimiser.step()


def run(target: Switch, seed: int, steps: int, record: Record, resume: bool, bar: Any) -> None:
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
