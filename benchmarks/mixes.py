"""Small random switches in which every feature of the model is drawn apart from the others."""

import itertools
import warnings

import numpy as np

from baselines import mdp
from baselines.support.budget import budget
from baselines.support.failures import SolverError
from benchmarks.random_switches import random_switch, with_ages, with_groups, with_pool
from qswitch_gym import InputWarning, TooLargeError
from qswitch_gym.world.fidelity import best_fidelities

MOST_STATES = 4_000
SOLVING_SECONDS = 2.0  # nominal ones, so that the same switches are drawn on any machine
RAREST_DEMAND = 0.002  # at capacity; with less, a run has too few requests to judge an edge


def with_failing_swaps(switch, rng):
    return switch.replace(swap_success=rng.uniform(0.4, 1, len(switch.edges)))


def with_a_cap(switch, rng):
    return switch.replace(max_swaps=max(1, len(switch.nodes) // 4))


def with_attempts(switch, rng):
    return switch.replace(attempts=rng.integers(1, 4, len(switch.nodes)))


def with_purifying(switch, rng):
    """About half of the edges get a threshold that only purified entanglements meet."""
    count = len(switch.nodes)
    rounds = rng.integers(1, 3, count) * (rng.random(count) < 0.7)
    switch = switch.replace(
        purify_rounds=rounds,
        buffer_size=np.maximum(switch.buffer_size, rounds + 1),
        decoherence=np.where(rounds, np.minimum(switch.decoherence, 0.1), switch.decoherence),
        link_fidelity=rng.uniform(0.85, 0.95),
        fidelity_decay=0,
    )
    raw = best_fidelities(switch.replace(purify_rounds=0))
    bars = raw + rng.uniform(0, 0.9, len(raw)) * (best_fidelities(switch) - raw)
    return switch.replace(min_fidelity=np.maximum(bars, 0.25) * (rng.random(len(raw)) < 0.5))


def with_a_pool(switch, rng):
    """From the fewest memories that serve an edge at all, to nearly those of all buffers."""
    least = switch.edge_sizes.max()
    most = max(least, switch.buffer_size.sum() - 1)
    return with_pool(switch, int(rng.integers(least, most + 1)))


def with_rounds(switch, rng):
    return switch.replace(swap_rounds=int(rng.integers(2, 5)), arrivals="poisson")


def with_costs(switch, rng):
    """They differ up to tenfold: in two classes, or each by itself."""
    count = len(switch.edges)
    if rng.random() < 0.5:
        return switch.replace(holding_cost=10 ** rng.random(count))
    is_dear = rng.permutation([True, False, *(rng.random(count - 2) < 0.4)])
    return switch.replace(holding_cost=np.where(is_dear, rng.choice([2, 4, 10]), 1))


def with_batches(switch, rng):
    return switch.replace(arrivals="poisson" if rng.random() < 0.5 else {1: 0.7, 3: 0.3})


# The chance of each feature, in the order in which they are added.
CHANCES = {
    with_groups: 0.25,
    with_failing_swaps: 0.25,
    with_a_cap: 0.15,
    with_ages: 0.3,
    with_attempts: 0.3,
    with_purifying: 0.25,
    with_a_pool: 0.35,
    with_batches: 0.15,
    with_rounds: 0.25,
    with_costs: 0.4,
}


def with_features(switch, features, rng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        for add in features:
            switch = add(switch, rng)
    return switch


def at_capacity(seed):
    """A switch whose request rates are its exact capacity.

    The features are drawn once, and the rest again until the solver can take it. Otherwise the
    features with many states would be rare.
    """
    rng = np.random.default_rng([seed, 37])
    features = [add for add, chance in CHANCES.items() if rng.random() < chance]
    for attempt in itertools.count():
        nodes = int(rng.integers(3, max(7 - attempt // 2, 4)))
        switch = random_switch(rng, rng.random() < 0.5, nodes)
        switch = switch.replace(buffer_size=np.minimum(switch.buffer_size, 3), name=f"mix-{seed}")
        switch = with_features(switch, features, rng)
        try:
            with budget(SOLVING_SECONDS):
                scale = mdp.capacity(switch, tolerance=1e-3, max_states=MOST_STATES).scale
        except (TooLargeError, SolverError):
            continue
        if scale * switch.request_rate.min() >= RAREST_DEMAND:
            return switch.scaled(scale * (1 - 1e-3))
