"""Randomly drawn small switches, for training ``graph-ppo`` and for testing ``priced``."""

import itertools

import numpy as np

from qswitch_gym import Switch

from ..heuristics.priced import Priced
from ..lp.bound import capacity_bound
from ..measure.simulation import Simulation

MOST_NODES = 6


def random_switch(rng: np.random.Generator, fragile: bool = True) -> Switch:
    """A connected switch of 3 to 6 nodes, with uneven demand on an arbitrary scale.

    A fragile one has at least one short-lived and one long-lived memory. Demand follows each
    node's supply per edge, so that several nodes are near their limit at once.
    """
    count = int(rng.integers(3, MOST_NODES + 1))
    tree = {(int(rng.integers(node)), node) for node in range(1, count)}
    density = rng.uniform(0, 1) ** 2
    pairs = itertools.combinations(range(count), 2)
    ends = np.array([pair for pair in pairs if rng.random() < density or pair in tree])
    short_lived = rng.permutation([True, False, *(rng.random(count - 2) < 0.3)]) & fragile
    slow_loss = np.exp(rng.uniform(np.log(0.003), np.log(0.06), count))
    supply = rng.uniform(0.1, 0.9, count)
    per_edge = (supply / np.bincount(ends.ravel()))[ends].min(axis=1)
    return Switch(
        ends.tolist(),
        entanglement_rate=supply,
        decoherence=np.where(short_lived, rng.uniform(0.3, 0.95, count), slow_loss),
        buffer_size=rng.integers(1, 6, count),
        request_rate=per_edge * rng.uniform(0.2, 1, len(ends)),
        name="random",
    )


def tightened(switch: Switch, seed: int) -> Switch:
    """The switch with the demand that ``priced`` serves when every edge is overloaded.

    No edge then has room to spare, which is the hard case for a scheduler.
    """
    slots = 20_000
    overload = np.minimum(2 * capacity_bound(switch).scale * switch.request_rate, 1)
    simulation = Simulation(switch.replace(request_rate=overload), Priced(switch), [seed], -1)
    simulation.run(slots)
    return switch.replace(request_rate=np.maximum(simulation.tally.edges["served"][0], 1) / slots)
