"""The graphs of the sets, as lists of pairs."""

import itertools

import networkx as nx

MOST_SMALL_EDGES = 28  # with three groups more, they fit the padding of QuantumSwitch-Any-v0


def tiny_graph(rng):
    """Two or three edges, so that an exact optimum can be computed."""
    path = [(0, 1), (0, 2)]
    return [path, path, [*path, (0, 3)], [*path, (1, 2)]][rng.integers(4)]


def small_graph(rng):
    """Of 3 to 10 nodes: a star, a complete graph, or a tree with some further edges."""
    count = 3 + int(8 * rng.random() ** 1.3)
    kind = rng.random()
    if kind < 0.12:
        return list(nx.star_graph(count - 1).edges)
    if kind < 0.24:
        return list(nx.complete_graph(min(count, 8)).edges)
    tree = _tree(rng, count)
    others = [pair for pair in itertools.combinations(range(count), 2) if pair not in tree]
    further = int(min(len(others), 1.8 * count) * rng.random() ** 2 + 0.5)
    return sorted(tree + [others[place] for place in rng.permutation(len(others))[:further]])


def large_graph(rng):
    """Of 16 to 40 nodes: a tree with some further edges, most of which close a triangle."""
    count = int(rng.integers(16, 41))
    graph = nx.Graph(_tree(rng, count))
    for node in rng.integers(count, size=int(rng.uniform(0, 0.6) * count)).tolist():
        reach = 2 if rng.random() < 0.7 else count
        near = nx.single_source_shortest_path_length(graph, node, reach)
        graph.add_edge(node, int(rng.choice([other for other in near if other != node])))
    return sorted(tuple(sorted(edge)) for edge in graph.edges)


def _tree(rng, count):
    """A new node joins any earlier one. In half of the trees it prefers those with many edges."""
    has_hubs = rng.random() < 0.5
    edges = [(0, 1)]
    for node in range(2, count):
        joined = (
            edges[rng.integers(len(edges))][rng.integers(2)] if has_hubs else rng.integers(node)
        )
        edges.append((int(joined), node))
    return edges
