"""Randomly drawn small switches, for the studies and the tests."""

import itertools

import numpy as np

from baselines.heuristics.priced import Priced
from baselines.lp.bound import capacity_bound
from baselines.simulation.run import Simulation
from qswitch_gym import Switch
from qswitch_gym.support import limits
from qswitch_gym.switch.derived import members
from qswitch_gym.switch.description import values_of
from qswitch_gym.world.fidelity import best_fidelities, fidelity_of
from qswitch_gym.world.model import node_records

MOST_NODES = 6


def random_switch(
    rng: np.random.Generator, fragile: bool = True, nodes: int | None = None
) -> Switch:
    """A connected switch of 3 to 6 nodes, with uneven demand on an arbitrary scale.

    A fragile one has at least one short-lived and one long-lived memory. Demand follows each
    node's supply per edge, so that several nodes are near their limit at once.
    """
    count = nodes or int(rng.integers(3, MOST_NODES + 1))
    tree = {(int(rng.integers(node)), node) for node in range(1, count)}
    density = rng.uniform(0, 1) ** 2 * min(1, MOST_NODES / count)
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


def with_groups(switch: Switch, rng: np.random.Generator) -> Switch:
    """One to three GHZ requests more, whose swaps fail more often."""
    count = len(switch.nodes)
    sizes = rng.integers(3, min(count, 5) + 1, rng.integers(1, 4))
    groups = list({tuple(sorted(rng.choice(count, size, False).tolist())): 0 for size in sizes})
    edges = [*switch.edges, *groups]
    rates = switch.request_rate.mean() * rng.uniform(0.3, 1.5, len(groups))
    return switch.replace(
        edges=edges,
        buffer_size=np.minimum(switch.buffer_size, 3),
        request_rate=np.minimum([*switch.request_rate, *rates], 1),
        swap_success=rng.choice([1, 0.93]) ** np.array(list(map(len, edges))),
    )


def with_ages(switch: Switch, rng: np.random.Generator) -> Switch:
    """Cut-offs and decay, and on about half of the edges a threshold that bars the old."""
    count = len(switch.nodes)
    ends = members(switch)
    aged = switch.replace(
        decoherence=switch.decoherence * (rng.random() < 0.5),
        buffer_size=rng.choice([1, 1, 2], count),
        cutoff=rng.integers(1, 11, count),
        link_fidelity=rng.uniform(0.95, 0.99),
        fidelity_decay=np.exp(rng.uniform(np.log(0.004), np.log(0.05), count)),
        pick="oldest" if rng.random() < 0.1 else "youngest",
    )
    nodes = node_records(aged)
    offers = (nodes["werner"] * nodes["retention"] ** rng.uniform(0.7, 5) for _ in ends)
    bars = [fidelity_of(np.array(e), len(e), w) for e, w in zip(ends, offers, strict=True)]
    return aged.replace(min_fidelity=np.maximum(bars, 0.3) * (rng.random(len(ends)) < 0.5))


def with_pool(switch: Switch, memories: int) -> Switch:
    """With shared memories. A node without ``attempts`` tries on every free one."""
    attempts = np.minimum(values_of(switch, "attempts"), limits.ATTEMPTS)
    return switch.replace(shared_memories=memories, attempts=attempts)


def wider_switch(rng: np.random.Generator, nodes: int | None = None) -> Switch:
    """A switch with groups, ages or both, and now and then a cap."""
    switch = random_switch(rng, rng.random() < 0.5, nodes)
    kind = rng.random()
    switch = with_groups(switch, rng) if kind < 0.55 else switch
    switch = with_ages(switch, rng) if kind > 0.45 else switch
    return (
        switch.replace(max_swaps=max(1, len(switch.nodes) // 4)) if rng.random() < 0.15 else switch
    )


def memory_switch(rng: np.random.Generator) -> Switch:
    """A switch of 3 to 5 nodes whose memories block, are shared or purify, or several of those."""
    fragile = rng.random() < 0.5
    count = int(rng.integers(3, 6))
    switch = random_switch(rng, fragile, count)
    switch = switch.replace(
        buffer_size=rng.integers(1, 4, count), entanglement_rate=rng.uniform(0.05, 0.7, count)
    )
    switch = with_groups(switch, rng) if rng.random() < 0.25 else switch
    shares = rng.random() < 0.5
    purifies = rng.random() < 0.35
    if not (shares or purifies) or rng.random() < 0.3:
        switch = switch.replace(attempts=rng.integers(1, 4, count))
    if purifies:
        rounds = rng.integers(0, 3, count) * (rng.random(count) < 0.7)
        switch = switch.replace(purify_rounds=rounds, link_fidelity=rng.uniform(0.85, 0.95))
        plain = best_fidelities(switch.replace(purify_rounds=0))
        best = best_fidelities(switch)
        bars = np.maximum(plain + rng.uniform(0, 0.9, len(best)) * (best - plain), 0.25)
        switch = switch.replace(min_fidelity=bars * (rng.random(len(best)) < 0.5))
    elif rng.random() < 0.25:
        switch = with_ages(switch, rng)
    if shares:  # with room for each edge to purify at all its nodes
        needs = np.minimum(switch.purify_rounds + 1, switch.buffer_size)
        least = max(needs[group].sum() for group in members(switch))
        switch = with_pool(
            switch, int(rng.integers(least, max(least + 1, switch.buffer_size.sum())))
        )
    return switch


def rounds_switch(rng: np.random.Generator) -> Switch:
    """A switch of any kind with 2 to 4 rounds, whose nodes mostly make several attempts."""
    rounds = int(rng.integers(2, 5))
    kind = rng.random()
    switch = memory_switch(rng) if kind < 0.2 else any_switch(rng, int(rng.integers(3, 6)))
    if kind > 0.35:
        attempts = rng.integers(1, rounds + 2, len(switch.nodes))
        sizes = np.maximum(switch.buffer_size, attempts)
        switch = switch.replace(attempts=attempts, buffer_size=sizes)
    return switch.replace(swap_rounds=rounds)


def any_switch(rng: np.random.Generator, nodes: int | None = None) -> Switch:
    """From the paper's model or the wider one."""
    if rng.random() < 0.6:
        return wider_switch(rng, nodes)
    switch = random_switch(rng, rng.random() < 0.7, nodes)
    return (
        switch.replace(max_swaps=max(1, len(switch.nodes) // 4)) if rng.random() < 0.2 else switch
    )


def tightened(switch: Switch, seed: int) -> Switch:
    """The switch with the demand that ``priced`` serves when every edge is overloaded.

    No edge then has room to spare, which is the hard case for a scheduler.
    """
    slots = 20_000
    overload = np.minimum(2 * capacity_bound(switch).scale * switch.request_rate, 1)
    simulation = Simulation(
        switch.replace(request_rate=overload), Priced(switch, rehearse=False), [seed]
    )
    simulation.run(slots)
    return switch.replace(request_rate=np.maximum(simulation.tally.edges["served"][0], 1) / slots)
