"""``graph-es``: evolution strategies on the long-run backlog, under common random numbers.

A perturbation of the weights and its opposite run on the same switch and seed, and the log of
their backlogs' ratio weighs that direction. No discount cuts the horizon short. It needs no torch.
"""

import math
from typing import Any

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Floats

from ...learned.agents import WEIGHTS, read_weights
from ...training.record import Record, Weights
from ..agents.residual import SHAPES, ResidualAgent
from . import training_switches
from .training_switches import ARRIVAL_SEEDS, SHORT_RUN, short_backlog, training_pool

STEPS = 240_000_000
held_out = training_switches.held_out
_PAIRS = 40  # in a generation
_NOISE = 0.1
_LEARNING_RATE = 0.025
_MOMENTUM_STEP = 0.2
_SPREAD_STEP = 0.05
_WEIGHT_DECAY = 0.02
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
    weights = {}
    for name, shape in _PARTS.items():
        starts_at_random = name.endswith("weight") and name != "out.weight"
        weights[name] = rng.normal(0, 0.25, shape) * starts_at_random
    return weights, 0


def _gains(
    agents: list[ResidualAgent], vector: Floats, directions: Floats, rng: np.random.Generator
) -> Floats:
    """For each direction, how much better a step along it does than a step against it."""
    # A switch is drawn the less often, the more a slot of it costs.
    costs = [len(a.memory.trader.market.moves) / 80 + len(a.switch.edges) + 3 for a in agents]
    chances = np.reciprocal(costs) / np.reciprocal(costs).sum()
    gains = np.zeros(len(directions))
    for pair, step in enumerate(_NOISE * directions):
        agent = agents[rng.choice(len(agents), p=chances)]
        arrivals = ARRIVAL_SEEDS + int(rng.integers(2**40))
        against = _backlog(agent, vector - step, arrivals)
        along = _backlog(agent, vector + step, arrivals)
        gains[pair] = np.clip(math.log(against / along), -_CLIP, _CLIP)
    return gains


def run(
    target: Switch | None, seed: int, steps: int, record: Record, resume: bool, bar: Any
) -> None:
    """Train for so many steps in all, and give the weights to ``record`` on the way."""
    weights, done = first_weights(seed, record, resume)
    vector = _packed(weights)
    rng = np.random.default_rng([seed, done])
    agents = [ResidualAgent(switch, weights) for switch in training_pool(target, steps, seed)]
    momentum = np.zeros(len(vector))
    spread = 0.0  # the running mean of the gradient's squared entries
    while done < steps:
        if record.is_due(done):
            record.keep(_unpacked(vector), done)

        # Estimate the gradient from a generation of opposite pairs.
        directions = rng.normal(size=(_PAIRS, len(vector)))
        gradient = _gains(agents, vector, directions, rng) @ directions

        # Follow it, with momentum and a step of a steady size.
        momentum += _MOMENTUM_STEP * (gradient - momentum)
        spread += (np.mean(gradient**2) - spread) * (_SPREAD_STEP if spread else 1)
        rate = _LEARNING_RATE * (1 - done / steps)
        vector += rate * (momentum / (math.sqrt(spread) + 1e-12) - _WEIGHT_DECAY * vector)

        done += 2 * _PAIRS * SHORT_RUN
        bar.update(done - bar.n)
    record.keep(_unpacked(vector), done)
