"""The hardware and the users of each family. Each function adds one feature to a switch."""

import networkx as nx
import numpy as np

from benchmarks.mixes import (
    with_attempts,
    with_batches,
    with_costs,
    with_failing_swaps,
    with_purifying,
)
from benchmarks.random_switches import with_ages, with_pool
from qswitch_gym import Switch
from qswitch_gym.switch.derived import gains_of, members


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def with_pairs(edges, rng, is_fragile):
    """In a fragile switch some nodes, mostly those with few edges, keep stock for a moment only."""
    degrees = np.bincount(np.ravel(edges))
    count = len(degrees)
    short_lived = is_fragile & (rng.random(count) < 0.55 / np.sqrt(degrees))
    short_lived[np.argmin(degrees + rng.random(count))] = is_fragile
    is_slow = rng.random(count) < np.where(short_lived, 0.5, 0.15)
    quick_loss = np.minimum(rng.uniform(0.3, 1.1, count), 1)
    return Switch(
        edges,
        entanglement_rate=np.where(
            is_slow, log_uniform(rng, 0.05, 0.3, count), rng.uniform(0.15, 0.9, count)
        ),
        decoherence=np.where(short_lived, quick_loss, log_uniform(rng, 0.003, 0.1, count)),
        buffer_size=rng.integers(1, 6, count),
        request_rate=0.01,
    )


def in_the_papers_range(switch, rng):
    """Half have equal nodes, as in the paper."""
    size = None if rng.random() < 0.5 else len(switch.nodes)
    supply = rng.uniform(0.1, 0.5, size)
    return switch.replace(
        entanglement_rate=supply,
        decoherence=supply * rng.uniform(0.05, 0.1, size),
        buffer_size=np.round(log_uniform(rng, 5, 25, size)).astype(int),
    )


def with_groups(switch, rng):
    """GHZ requests of three to five neighbouring nodes. On a tiny switch one replaces a pair."""
    graph = nx.Graph(switch.edges)
    count = len(switch.nodes)
    groups = set()
    for _ in range(1 if len(switch.edges) < 4 else rng.integers(1, max(4, count // 3))):
        group = {int(rng.integers(count))}
        for _ in range(min(rng.choice([2, 2, 2, 3, 4]), count - 1)):
            group.add(int(rng.choice(sorted(nx.node_boundary(graph, group)))))
        groups.add(tuple(sorted(group)))
    pairs = list(switch.edges)
    if len(pairs) < 4:
        pairs.remove(next(pair for pair in pairs if set(pair) < group))
    edges = pairs + sorted(groups)
    return switch.replace(
        edges=edges,
        buffer_size=np.minimum(switch.buffer_size, 3),
        swap_success=rng.choice([1, 0.93]) ** np.array(list(map(len, edges))),
    )


def with_blocking(switch, rng):
    """Half of such memories age too."""
    return with_attempts(with_ages(switch, rng) if rng.random() < 0.5 else switch, rng)


def with_purification(switch, rng):
    return with_purifying(switch.replace(buffer_size=np.minimum(switch.buffer_size, 3)), rng)


def with_a_pool(switch, rng):
    """From a quarter of the buffers to most of them, and enough for any one edge."""
    count = len(switch.nodes)
    rates = switch.entanglement_rate
    switch = switch.replace(
        buffer_size=np.maximum(np.minimum(switch.buffer_size, 3), switch.purify_rounds + 1),
        entanglement_rate=rates * rng.uniform(0.3, 1),
    )
    if rng.random() < 0.2 and not switch.has_ages:  # all entanglements last one slot
        switch = switch.replace(decoherence=1, entanglement_rate=rng.uniform(0.3, 0.95, count))
    least = max((switch.purify_rounds + 1)[group].sum() for group in members(switch))
    share = rng.uniform(0.25, 0.75)
    return with_pool(switch, int(max(least, share * switch.buffer_size.sum())))


def with_rounds(switch, rng):
    """Most such switches make several attempts, or they would have nothing for a second round."""
    rounds = int(rng.integers(2, 5))
    switch = switch.replace(swap_rounds=rounds, arrivals="poisson")
    if rng.random() < 0.25 or switch.has_ages:
        return switch
    return switch.replace(attempts=rng.integers(1, rounds + 1, len(switch.nodes)))


def with_a_cap(switch, rng):
    """About as many swaps as the nodes could supply, or fewer."""
    supplied = gains_of(switch).sum() / (2 * switch.swap_rounds)
    return switch.replace(max_swaps=max(1, round(supplied * rng.uniform(0.4, 0.9))))


def with_bounds(switch, rng):
    """Deadlines, limits, or a mix in which an edge has either or both."""
    count = len(switch.edges)
    kinds = rng.integers(3, size=count) if rng.random() < 1 / 3 else np.full(count, rng.integers(2))
    longest = 8 if count < 4 else 40
    return switch.replace(
        deadline=np.where(kinds != 0, log_uniform(rng, 2, longest, count).round(), np.inf),
        queue_limit=np.where(kinds != 1, log_uniform(rng, 1, 12, count).round(), np.inf),
    )


def with_bursts(switch, rng):
    count = len(switch.edges)
    is_bursty = rng.permutation([True, *(rng.random(count - 1) < 0.4)])
    burstiness = np.clip(rng.uniform(2, 5, count), 1, 0.98 / switch.request_rate).clip(min=1)
    return switch.replace(
        burstiness=np.where(is_bursty, burstiness, 1), burst_length=log_uniform(rng, 5, 30, count)
    )


# In the order in which they are added. The users come after the demand is set.
HARDWARE = (
    in_the_papers_range,
    with_groups,
    with_failing_swaps,
    with_ages,
    with_blocking,
    with_purification,
    with_a_pool,
    with_batches,
    with_rounds,
    with_a_cap,
)
USERS = (with_costs, with_bounds, with_bursts)

# A family's switches take its variants in turn.
FAMILIES = {
    "pairs": [{in_the_papers_range}, set()],
    "groups": [{with_groups}],
    "ages": [{with_ages}],
    "memories": [{with_blocking}, {with_purification}, {with_purification}, {with_blocking}],
    "pools": [{with_a_pool}],
    "rounds": [{with_rounds, with_costs}, {with_rounds, with_costs, with_a_cap}],
    "losses": [{with_bounds}, {with_bounds, with_costs}, {with_bounds}],
    "bursts": [{with_bursts, with_bounds}] * 2 + [{with_bursts}] * 3,
}


def further_features(own, rng):
    """One or two that a switch with the features ``own`` lacks."""
    others = [add for add in (*HARDWARE[1:], *USERS) if add not in own]
    return {others[place] for place in rng.permutation(len(others))[: rng.integers(1, 3)]}
