"""``graph-es``: evolution strategies on the long-run backlog, under common random numbers.

A perturbation of the weights and its opposite run on the same switch and seed, and the log of
their backlogs' ratio weighs that direction. The compiled simulator makes this far cheaper for
each slot than a policy gradient, and no discount cuts the horizon short. It needs no torch.
"""

import math
from typing import Any

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.arrays import Floats

from ..core.compiled import CompiledPolicy
from ..heuristics.priced import Priced
from ..heuristics.simple import MaxWeight
from ..measure.limit import rough_limit
from ..measure.simulation import Simulation
from ..rl.agents import WEIGHTS, read_weights
from ..rl.residual import SHAPES, ResidualAgent
from ..support.progress import progress_bar
from .random_switches import any_switch, tightened
from .record import Record, Weights

STEPS = 1_000_000_000
_SEEDS, _POOL_SEED, _HELD_OUT_SEED = 2**49, 2**35, 2**36
_LOADS = (0.83, 0.93)  # of what `priced` carries
_SLOTS, _PAIRS = 12_500, 40  # in a run, and in a generation
_NOISE, _LEARNING_RATE = 0.08, 0.012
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


def _mean_backlog(policy: CompiledPolicy, switch: Switch, seed: int) -> float:
    simulation = Simulation(switch, policy, [seed], waits_from=-1)
    simulation.run(_SLOTS)
    return (float(simulation.tally.edges["queued"].sum()) + 1) / _SLOTS


def _drawn(count: int, seed: int) -> list[Switch]:
    """Half as they come, and half where MaxWeight does worst, since there it pays to idle."""
    rng = np.random.default_rng(seed)

    def draw() -> Switch:
        return any_switch(rng, int(rng.integers(7, 11)) if rng.random() < 0.1 else None)

    def shortfall(switch: Switch) -> float:
        busy = switch.scaled(0.92)
        return _mean_backlog(MaxWeight(busy), busy, seed) / _mean_backlog(Priced(busy), busy, seed)

    tight = [tightened(draw(), seed) for _ in progress_bar("drawing", iterable=range(4 * count))]
    hard = sorted(tight[count // 4 :], key=shortfall)[-(count // 2) :]
    switches = [*hard, *tight[: count // 4]]
    for switch in (draw() for _ in range(count - len(switches))):
        limit = rough_limit(switch, Priced(switch), 50_000, seed)
        switches.append(switch.scaled(min(limit, 1 / switch.request_rate.max())))
    return [switch.scaled(rng.uniform(*_LOADS)) for switch in switches]


def held_out(steps: int) -> list[Switch]:
    return _drawn(int(np.clip(steps // 10**7, 2, 40)), _HELD_OUT_SEED)


def _backlog(agent: ResidualAgent, vector: Floats, seed: int) -> float:
    agent.load(_unpacked(vector))
    return _mean_backlog(agent, agent.switch, seed)


def run(
    target: Switch | None, seed: int, steps: int, record: Record, resume: bool, bar: Any
) -> None:
    """It starts as ``priced``, since its last layer is 0. A resumed run starts from its best."""
    rng = np.random.default_rng(seed)
    weights = {
        name: rng.normal(0, 0.25, shape) * (name.endswith("weight") and name != "out.weight")
        for name, shape in _PARTS.items()
    }
    if resume:
        record.read_curve()
        weights = read_weights(record.folder.path / WEIGHTS)
    done = record.curve[-1][0] if record.curve else 0
    rng, vector = np.random.default_rng([seed, done]), _packed(weights)
    pool = [target] if target else _drawn(int(np.clip(steps // 10**6, 2, 500)), _POOL_SEED + seed)
    agents = [ResidualAgent(switch, weights) for switch in pool]
    momentum, spread = np.zeros(len(vector)), 0.0
    while done < steps:
        if record.is_due(done):
            record.keep(_unpacked(vector), done)
        directions = rng.normal(size=(_PAIRS, len(vector)))
        gains = np.zeros(_PAIRS)
        for pair, step in enumerate(_NOISE * directions):
            agent, arrivals = agents[rng.integers(len(agents))], _SEEDS + int(rng.integers(2**40))
            backlogs = [_backlog(agent, vector + sign * step, arrivals) for sign in (-1, 1)]
            gains[pair] = np.clip(math.log(backlogs[0] / backlogs[1]), -_CLIP, _CLIP)
        gradient = gains @ directions
        momentum += 0.2 * (gradient - momentum)
        spread += (np.mean(gradient**2) - spread) * (0.05 if spread else 1)
        rate = _LEARNING_RATE * (1 - done / steps)
        vector += rate * (momentum / (math.sqrt(spread) + 1e-12) - 0.02 * vector)
        done += 2 * _PAIRS * _SLOTS
        bar.update(done - bar.n)
    record.keep(_unpacked(vector), done)
