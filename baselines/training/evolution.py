"""``graph-es``: evolution strategies on the long-run backlog, under common random numbers.

A perturbation of the weights and its opposite run on the same switch and seed, and the log of
their backlogs' ratio weighs that direction. No discount cuts the horizon short. It needs no torch.
"""

import math
from typing import Any

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Floats

from ..rl.agents import WEIGHTS, read_weights
from ..rl.residual import SHAPES, ResidualAgent
from .record import Record, Weights
from .training_switches import ARRIVAL_SEEDS, SHORT_RUN, short_backlog, training_pool

STEPS = 240_000_000
_PAIRS = 40  # in a generation
_NOISE, _LEARNING_RATE = 0.1, 0.025
_CLIP = 0.25  # on the log of a ratio, so that one unstable run does not set the direction

_PARTS = {
    f"{name}.{part}": size
    for name, shape in SHAPES.items()
    for part, size in (("weight", shape), ("bias", shape[1:]))
}


def _unpacked(vector: Floats) -> Weights:
    cuts = np.cumsum([math.prod(shape) for shape in _PARTS.values()])
    parts = zip(_PARTS.items(), np.split(vector.astype(np.float32), cuts), strict=False)
    return {name: values.reshape(shape) for (name, shape), values in parts}


def _packed(weights: Weights) -> Floats:
    return np.concatenate([weights[name].ravel() for name in _PARTS]).astype(float)


def _backlog(agent: ResidualAgent, vector: Floats, seed: int) -> float:
    agent.load(_unpacked(vector))
    return short_backlog(agent, seed)


def first_weights(seed: int, record: Record, resume: bool) -> tuple[Weights, int]:
    """And the steps done. With its last layer at 0, a new agent is ``priced``."""
    if resume:  # from the best so far
        record.read_curve()
        return read_weights(record.folder.path / WEIGHTS), record.curve[-1][0]
    rng = np.random.default_rng(seed)
    return {
        name: rng.normal(0, 0.25, shape) * (name.endswith("weight") and name != "out.weight")
        for name, shape in _PARTS.items()
    }, 0


def run(
    target: Switch | None, seed: int, steps: int, record: Record, resume: bool, bar: Any
) -> None:
    weights, done = first_weights(seed, record, resume)
    rng, vector = np.random.default_rng([seed, done]), _packed(weights)
    agents = [ResidualAgent(switch, weights) for switch in training_pool(target, steps, seed)]
    # A switch is drawn the less often, the more a slot of it costs.
    costs = [len(a.memory.trader.market.moves) / 80 + len(a.switch.edges) + 3 for a in agents]
    chances = np.reciprocal(costs) / np.reciprocal(costs).sum()
    momentum, spread = np.zeros(len(vector)), 0.0
    while done < steps:
        if record.is_due(done):
            record.keep(_unpacked(vector), done)
        directions = rng.normal(size=(_PAIRS, len(vector)))
        gains = np.zeros(_PAIRS)
        for pair, step in enumerate(_NOISE * directions):
            agent, arrivals = (
                agents[rng.choice(len(agents), p=chances)],
                ARRIVAL_SEEDS + int(rng.integers(2**40)),
            )
            backlogs = [_backlog(agent, vector + sign * step, arrivals) for sign in (-1, 1)]
            gains[pair] = np.clip(math.log(backlogs[0] / backlogs[1]), -_CLIP, _CLIP)
        gradient = gains @ directions
        momentum += 0.2 * (gradient - momentum)
        spread += (np.mean(gradient**2) - spread) * (0.05 if spread else 1)
        rate = _LEARNING_RATE * (1 - done / steps)
        vector += rate * (momentum / (math.sqrt(spread) + 1e-12) - 0.02 * vector)
        done += 2 * _PAIRS * SHORT_RUN
        bar.update(done - bar.n)
    record.keep(_unpacked(vector), done)
