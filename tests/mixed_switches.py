"""A Hypothesis strategy for small switches that mix every feature. A new feature joins it."""

import itertools

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

from qswitch_gym import Switch


def quick(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )


@st.composite
def with_traffic(draw, switch):
    """Any mix of deadlines, limits and bursts, each on some of the edges."""

    def each_edge(*values):
        return [draw(st.sampled_from(values)) for _ in switch.edges]

    optional = {
        "deadline": lambda: each_edge(3, 1, 6, 40, None),
        "queue_limit": lambda: each_edge(2, 1, 5, None),
        "burstiness": lambda: each_edge(3, 1, 1.5),
    }
    chosen = {name: values() for name, values in optional.items() if draw(st.booleans())}
    if "burstiness" in chosen:
        chosen["burst_length"] = each_edge(2, 7.5)
    return switch.replace(**chosen)


@st.composite
def switches(draw, most_nodes=4, largest_buffer=3):
    nodes = draw(st.integers(2, most_nodes))
    possible = [g for size in (2, 3, 4) for g in itertools.combinations(range(nodes), size)]
    edges = draw(st.lists(st.sampled_from(possible), min_size=1, max_size=4, unique=True))

    def one(*values):
        return draw(st.sampled_from(values))

    def each_node(*values):
        return [one(*values) for _ in range(nodes)]

    def each_edge(*values):
        return [one(*values) for _ in edges]

    optional = {
        "arrivals": lambda: one("poisson", {1: 0.5, 3: 0.5}),
        "swap_success": lambda: each_edge(0.6, 1),
        "max_swaps": lambda: 1,
        "cutoff": lambda: each_node(2, 0, 1, 3, None),
        "link_fidelity": lambda: each_node(0.9, 0.8, 1),
        "fidelity_decay": lambda: each_node(0.05, 0, 0.3),
        "min_fidelity": lambda: each_edge(0.7, 0, 0.82),
        "pick": lambda: "oldest",
        "attempts": lambda: each_node(1, 2, 3, None),
        "shared_memories": lambda: one(*range(max(map(len, edges)), nodes + 3)),
        "purify_rounds": lambda: each_node(1, 0, 2),
        "swap_rounds": lambda: one(2, 3),
        "holding_cost": lambda: each_edge(3, 1, 0.5),
    }
    features = {name: values() for name, values in optional.items() if draw(st.booleans())}
    if "shared_memories" in features:
        features["attempts"] = [each or 9 for each in features.get("attempts", [None] * nodes)]
    return Switch(
        edges,
        nodes=range(nodes),
        entanglement_rate=each_node(0.6, 0.3, 1),
        decoherence=each_node(0.1, 0, 0.5, 1),
        buffer_size=each_node(*range(largest_buffer, 0, -1)),
        request_rate=[0.2, *each_edge(0.1, 0.3, 0)[1:]],
        **features,
    )
