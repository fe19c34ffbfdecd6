"""The switches that several benchmarks use."""

import itertools

import networkx as nx
import numpy as np

from baselines import mdp
from qswitch_gym import Switch, TooLargeError, load_switch


def small_switch(draw, seed):
    """The first drawn that the exact solver handles in a moment, and its capacity."""
    for attempt in itertools.count():
        switch = draw(np.random.default_rng([seed, attempt]))
        try:
            return switch, mdp.capacity(switch, tolerance=1e-5, max_states=10_000)
        except TooLargeError:
            continue


def uniform(graph, rate, loss, size):
    """A switch whose nodes have these rates, losses and buffers."""
    return Switch(
        graph, entanglement_rate=rate, decoherence=loss, buffer_size=size, request_rate=0.001
    )


def mixed(nodes):
    """A sparse switch in which three nodes in ten are fragile."""
    rng = np.random.default_rng(0)
    losses = np.where(
        rng.random(nodes) < 0.3, rng.uniform(0.3, 0.9, nodes), rng.uniform(0.003, 0.06, nodes)
    )
    return uniform(
        nx.random_regular_graph(3, nodes, 0),
        rng.uniform(0.1, 0.9, nodes),
        losses,
        rng.integers(1, 6, nodes),
    )


def at_load(nodes, load=0.9):
    """The hardware of `k32` on any complete graph."""
    switch = load_switch("k32").replace(
        edges=itertools.combinations(range(nodes), 2),
        nodes=None,
        entanglement_rate=0.3,
        decoherence=0.015,
        buffer_size=10,
        request_rate=0,
    )
    return switch.replace(request_rate=load * 0.3 / (nodes - 1))


def slowed(switch, factor):
    """The same switch with every rate and loss divided by a factor, and lives as much longer."""
    rates = ("entanglement_rate", "decoherence", "request_rate", "fidelity_decay")
    slow = switch.replace(**{name: getattr(switch, name) / factor for name in rates})
    return slow if switch.cutoff is None else slow.replace(cutoff=(switch.cutoff + 1) * factor - 1)
