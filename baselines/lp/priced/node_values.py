"""What a node's stock is worth, if the plan takes an entanglement from it at a fixed rate.

This is the Poisson equation of the paper's reference chain, for any node's chain. With K the matrix
of loss and arrival, a the attempt rate and s a state, it finds values g and an availability C with

    [s has stock] + Kg(s) - a · max(price(s), 0) - g(s)  ≥  C,
    price(s) = Kg(s) - Kg(s with one given up).

Where no price is negative this holds with equality. A price is negative where a node would gain by
giving one up, as when that frees a memory. The plan cannot count on that gain, since a swap also
needs partners and a request. So in such a state the equation assumes that nothing is taken.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qswitch_gym.support.arrays import Floats, Ints

from ...core.chain import Chain

_RESTART = 1e-14  # of the fastest rate: a chance to start empty, so that there is one solution
_MOST_IMPROVEMENTS = 50
_MOST_ENTRIES = 2**20  # of the matrices that are solved at once


class NodeValues(NamedTuple):
    """A row for each node. The columns are its states, padded with zeros."""

    availability: Floats  # C
    values: Floats  # g
    prices: Floats


def node_values(chains: Sequence[Chain], attempt_rates: Floats) -> NodeValues:
    """For each node, from its chain and its attempt rate."""
    by_size = defaultdict(list)
    for node, chain in enumerate(chains):
        by_size[len(chain.after)].append(node)
    shape = len(chains), max(by_size)
    found = NodeValues(np.zeros(len(chains)), np.zeros(shape), np.zeros(shape))
    for size, alike in by_size.items():
        step = max(_MOST_ENTRIES // size**2, 1)
        for start in range(0, len(alike), step):
            nodes = alike[start : start + step]
            matrices = np.array([chains[node].matrix for node in nodes])
            after = np.array([chains[node].after for node in nodes])
            part = _of_one_size(matrices, after, attempt_rates[nodes, None])
            found.availability[nodes] = part.availability
            found.values[nodes, :size] = part.values
            found.prices[nodes, :size] = part.prices
    return found


def _of_one_size(matrices: Floats, after: Ints, attempt_rates: Floats) -> NodeValues:
    """By policy iteration on the states in which an entanglement is taken."""
    rows = np.arange(len(after))[:, None]
    same = np.eye(after.shape[1])
    stocked = 1 - same[0]

    # K - I. Its diagonal is summed from the rest, which keeps it exact at hardware rates.
    when_idle = matrices * (1 - same)
    when_idle -= same * when_idle.sum(axis=2, keepdims=True)
    by_service = when_idle[rows, after] - when_idle + same[after] - same

    taken = np.ones(after.shape, bool)
    for _ in range(_MOST_IMPROVEMENTS):
        generators = when_idle + (attempt_rates * taken)[:, :, None] * by_service
        values = _poisson_solutions(generators, stocked)
        drift = np.einsum("nst,nt->ns", when_idle, values)
        later = values + drift
        prices = later - later[rows, after]
        rounding = 1e-9 * np.abs(prices).max(axis=1, keepdims=True)
        mistaken = np.where(taken, prices < -rounding, prices > rounding)
        if not mistaken.any():
            break
        taken ^= mistaken
    # The least over the states is a true C for these values, however well they were solved for.
    availability = (stocked + drift - attempt_rates * prices.clip(min=0)).min(axis=1)
    return NodeValues(availability, values, prices)


def _poisson_solutions(generators: Floats, rewards: Floats) -> Floats:
    """The g with rewards + generator · g = C in every state, and with g = 0 when empty."""
    fastest = np.abs(generators).max(axis=(1, 2), keepdims=True)
    restart = _RESTART * np.where(fastest > 0, fastest, 1.0)
    systems = restart * np.eye(len(rewards)) - generators
    systems[:, :, 0] = 1.0  # C is the unknown in the place of g(0)
    values = np.linalg.solve(systems, rewards[None, :, None])[:, :, 0].astype(float)
    values[:, 0] = 0.0
    return values
