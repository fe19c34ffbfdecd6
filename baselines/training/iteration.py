"""``graph-pi``: policy iteration by paired rollouts. It needs no torch.

Each round samples close decisions of the present agent, with the regret of the other choice.
The network then moves so as to lower the regret of a softened policy, which takes each choice
with the logistic function of its margin.
"""

from typing import Any

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array

from ..rl.residual import SHAPES, ResidualAgent
from .evolution import first_weights
from .record import Record, Weights
from .rollouts import SLOTS, Decisions, Sampler
from .training_switches import ARRIVAL_SEEDS, training_pool

STEPS = 240_000_000
_ROUNDS = 16
_SOFTNESS = 0.2  # of a margin, in edge worths
_BATCH, _UPDATES, _LEARNING_RATE = 2_048, 250, 3e-3
_TRUST = 0.03  # the cost of moving a margin by one worth within a round, squared
_FIRST_LAYERS = [name for name in SHAPES if name != "out"]


def _gradients(
    arrays: list[Array], batch: Decisions, before: Array | None
) -> tuple[Array, list[Array]]:
    """The margins, and the gradient of the loss in each array."""
    first, bias, last, offsets = arrays
    owner, place = np.nonzero(batch.slopes[..., 0])
    inputs, slopes = batch.inputs[owner, place], batch.slopes[owner, place]
    hidden = np.maximum(inputs @ first + bias, 0)
    margins = batch.base + np.bincount(
        owner, ((hidden @ last + offsets) * slopes).sum(axis=1), len(batch.base)
    )
    if before is None:
        return margins, []
    chance = expit(margins / _SOFTNESS)
    pull = -batch.regret * chance * (1 - chance) / _SOFTNESS + 2 * _TRUST * (margins - before)
    outer = pull[owner, None].astype(np.float32) * slopes
    inner = outer @ last.T * (hidden > 0)
    return margins, [inputs.T @ inner, inner.sum(axis=0), hidden.T @ outer, outer.sum(axis=0)]


def _improved(weights: Weights, data: Decisions, rate: float, rng: np.random.Generator) -> Weights:
    """Adam on the network. The correction to an edge's worth in the market is not learnt here."""
    first = np.vstack([weights[f"{name}.weight"] for name in _FIRST_LAYERS])
    parts = first, weights["hardware.bias"], weights["out.weight"][:, 1:], weights["out.bias"][1:]
    arrays = [np.array(part, np.float32) for part in parts]
    before = _gradients(arrays, data, None)[0]
    means, squares = ([np.zeros_like(array) for array in arrays] for _ in range(2))
    for update in range(1, _UPDATES + 1):
        rows = rng.integers(len(before), size=_BATCH)
        gradients = _gradients(arrays, Decisions(*(part[rows] for part in data)), before[rows])[1]
        for array, gradient, mean, square in zip(arrays, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean)
            square += (gradient**2 - square) / min(update, 100)
            array -= rate * (1 - update / (_UPDATES + 1)) * mean / (np.sqrt(square) + 1e-8)
    cuts = np.cumsum([SHAPES[name][0] for name in _FIRST_LAYERS])
    layers = zip(_FIRST_LAYERS, np.split(arrays[0], cuts), strict=False)
    return (
        weights
        | {f"{name}.weight": layer for name, layer in layers}
        | {"hardware.bias": arrays[1], "out.weight": np.pad(arrays[2], ((0, 0), (1, 0)))}
        | {"out.bias": np.pad(arrays[3], (1, 0))}
    )


def run(
    target: Switch | None, seed: int, steps: int, record: Record, resume: bool, bar: Any
) -> None:
    weights, done = first_weights(seed, record, resume)
    rng = np.random.default_rng([seed, done])
    pool = training_pool(target, steps, seed)
    samplers = [
        Sampler(ResidualAgent(each, weights), ResidualAgent(each, weights)) for each in pool
    ]
    runs = max(1, steps // (2 * SLOTS * _ROUNDS))
    with threadpool_limits(1):  # the products are small, and results would depend on the cores
        while done < steps:
            record.keep(weights, done)
            chosen = np.resize(rng.permutation(len(samplers)), runs)
            found = [samplers[i](weights, ARRIVAL_SEEDS + int(rng.integers(2**40))) for i in chosen]
            data = Decisions(*map(np.concatenate, zip(*found, strict=True)))
            if len(data.base):
                weights = _improved(weights, data, _LEARNING_RATE * (1.2 - done / steps), rng)
            done += 2 * SLOTS * runs
            bar.update(done - bar.n)
    record.keep(weights, done)
