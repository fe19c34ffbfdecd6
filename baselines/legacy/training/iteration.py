"""``graph-pi``: policy iteration by paired rollouts. It needs no torch.

Each round samples close decisions of the present agent, with the regret of the other choice.
The network then moves so as to lower the regret of a softened policy, which takes each choice
with the logistic function of its margin.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array

from ...training.record import Record, Weights
from ..agents.residual import SHAPES
from . import training_switches
from .evolution import first_weights
from .rollouts import SLOTS, Decisions, Sampler
from .training_switches import ARRIVAL_SEEDS, training_pool

STEPS = 240_000_000
held_out = training_switches.held_out
_ROUNDS = 16
_SOFTNESS = 0.2  # of a margin, in edge worths
_BATCH = 2_048
_UPDATES = 250
_LEARNING_RATE = 3e-3
_TRUST = 0.03  # the cost of moving a margin by one worth within a round, squared
_FIRST_LAYERS = [name for name in SHAPES if name != "out"]


class _Arrays(NamedTuple):
    """The part of the network that is learnt here, or a gradient in it."""

    first: Array  # the weights of all the first layers, stacked
    bias: Array
    last: Array  # the weights of the corrections to this slot's worth and to the price
    offsets: Array


def _forward(arrays: _Arrays, batch: Decisions) -> tuple[Array, Array, Array, Array, Array]:
    """The margins. Then, for each link in use: its decision, inputs, slopes and hidden units."""
    owner, place = np.nonzero(batch.slopes[..., 0])
    inputs = batch.inputs[owner, place]
    slopes = batch.slopes[owner, place]
    hidden = np.maximum(inputs @ arrays.first + arrays.bias, 0)
    corrections = ((hidden @ arrays.last + arrays.offsets) * slopes).sum(axis=1)
    margins = batch.base + np.bincount(owner, corrections, len(batch.base))
    return margins, owner, inputs, slopes, hidden


def _gradients(arrays: _Arrays, batch: Decisions, margins_before: Array) -> _Arrays:
    """Of the softened regret, plus the cost of moving the margins."""
    margins, owner, inputs, slopes, hidden = _forward(arrays, batch)
    chance = expit(margins / _SOFTNESS)
    of_regret = -batch.regret * chance * (1 - chance) / _SOFTNESS
    on_margins = of_regret + 2 * _TRUST * (margins - margins_before)
    on_outputs = on_margins[owner, None].astype(np.float32) * slopes
    on_hidden = on_outputs @ arrays.last.T * (hidden > 0)
    return _Arrays(
        first=inputs.T @ on_hidden,
        bias=on_hidden.sum(axis=0),
        last=hidden.T @ on_outputs,
        offsets=on_outputs.sum(axis=0),
    )


def _improved(weights: Weights, data: Decisions, rate: float, rng: np.random.Generator) -> Weights:
    """Adam on the network. The correction to an edge's worth in the market is not learnt here."""
    first_layers = np.vstack([weights[f"{name}.weight"] for name in _FIRST_LAYERS])
    arrays = _Arrays(
        first=np.array(first_layers, np.float32),
        bias=np.array(weights["hardware.bias"], np.float32),
        last=np.array(weights["out.weight"][:, 1:], np.float32),
        offsets=np.array(weights["out.bias"][1:], np.float32),
    )
    margins_before, *_ = _forward(arrays, data)
    means = [np.zeros_like(array) for array in arrays]
    squares = [np.zeros_like(array) for array in arrays]
    for update in range(1, _UPDATES + 1):
        rows = rng.integers(len(margins_before), size=_BATCH)
        batch = Decisions(*(part[rows] for part in data))
        gradients = _gradients(arrays, batch, margins_before[rows])
        for array, gradient, mean, square in zip(arrays, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean)
            square += (gradient**2 - square) / min(update, 100)
            array -= rate * (1 - update / (_UPDATES + 1)) * mean / (np.sqrt(square) + 1e-8)

    cuts = np.cumsum([SHAPES[name][0] for name in _FIRST_LAYERS])
    layers = zip(_FIRST_LAYERS, np.split(arrays.first, cuts), strict=False)
    improved = weights | {f"{name}.weight": layer for name, layer in layers}
    improved["hardware.bias"] = arrays.bias
    improved["out.weight"] = np.pad(arrays.last, ((0, 0), (1, 0)))
    improved["out.bias"] = np.pad(arrays.offsets, (1, 0))
    return improved


def run(
    target: Switch | None, seed: int, steps: int, record: Record, resume: bool, bar: Any
) -> None:
    """Train for so many steps in all, and give the weights to ``record`` after each round."""
    weights, done = first_weights(seed, record, resume)
    rng = np.random.default_rng([seed, done])
    samplers = [Sampler(switch, weights) for switch in training_pool(target, steps, seed)]
    runs = max(1, steps // (2 * SLOTS * _ROUNDS))
    with threadpool_limits(1):  # the products are small, and results would depend on the cores
        while done < steps:
            record.keep(weights, done)

            # Evaluate: find close decisions, and what the other choice would have cost.
            chosen = np.resize(rng.permutation(len(samplers)), runs)
            found = [samplers[i](weights, ARRIVAL_SEEDS + int(rng.integers(2**40))) for i in chosen]
            data = Decisions(*map(np.concatenate, zip(*found, strict=True)))

            # Improve: move the margins towards the cheaper choices.
            if len(data.base):
                weights = _improved(weights, data, _LEARNING_RATE * (1.2 - done / steps), rng)
            done += 2 * SLOTS * runs
            bar.update(done - bar.n)
    record.keep(weights, done)
