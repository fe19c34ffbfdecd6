"""Finds violated blossom inequalities in polynomial time (Padberg and Rao).

Join each node to one extra node with capacity ``1 - degree``. The inequality of an odd set is
violated exactly if the cut around the set is below 1, and the least such cut is one of a
Gomory-Hu tree's. Only odd sets that are 2-connected in the support give facets, so each block
of the support is searched alone, and bipartite blocks not at all.
"""

from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
import rustworkx as rx

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Bools, Floats, Ints
from qswitch_gym.switch.derived import incidence

from ..support.budget import spend

TOLERANCE = 1e-10
_UNIT = 2**50  # flows are integers, since rounding errors can give a wrong tree
_EXTRA = -1


def can_bind(entanglement_rate: Floats) -> bool:
    """A set is violated only if its nodes' ``1 - entanglement_rate`` sum to less than 1."""
    return len(entanglement_rate) >= 3 and np.sort(1 - entanglement_rate)[:3].sum() < 1


def in_crowded_parts(ends: Ints, rates: Floats) -> Floats:
    """The rates, with 0 for the edges that no violated set can hold. That spares most of the flows.

    A violated set has at least three nodes, which are idle for less than one slot in all.
    """
    while True:
        idle = 1 - np.bincount(ends.ravel(), rates.repeat(2))
        too_idle = (idle[ends].sum(axis=1) + idle.min() >= 1) & (rates > 0)
        if not too_idle.any():
            return rates
        rates = np.where(too_idle, 0.0, rates)


def node_sums(switch: Switch, rates: Floats) -> Floats:
    """For each node, the sum of ``rates`` over its edges."""
    edges, nodes = incidence(switch)
    return np.bincount(nodes, rates[edges], len(switch.nodes)).astype(float)


def edges_inside(ends: Ints, nodes: frozenset[int]) -> Bools:
    """The pairs with both their nodes in this set."""
    inside = np.isin(ends, list(nodes))
    return inside[:, 0] & inside[:, 1]


def violated_sets(ends: Ints, rates: Floats) -> list[frozenset[int]]:
    """Odd sets that ``rates`` violate; none only if it meets every blossom inequality."""
    support = np.flatnonzero(rates > 1e-14)
    ends = ends[support]
    rates = rates[support]
    graph = nx.Graph()
    whole = [round(rate * _UNIT) for rate in rates.tolist()]
    graph.add_weighted_edges_from(zip(*ends.T.tolist(), whole, strict=True), "capacity")

    def is_violated(nodes: frozenset[int]) -> bool:
        odd = len(nodes) % 2 == 1 and len(nodes) > 1
        return odd and rates[edges_inside(ends, nodes)].sum() > len(nodes) // 2 + TOLERANCE

    blocks = [frozenset(block) for block in nx.biconnected_components(graph) if len(block) > 2]
    # Mostly a whole block is violated, and no flow is needed.
    return list(filter(is_violated, blocks)) or [
        nodes
        for block in blocks
        for nodes in _small_cuts(nx.Graph(graph.subgraph(block)))
        if is_violated(nodes)
    ]


def _small_cuts(block: nx.Graph) -> Iterator[frozenset[int]]:
    if nx.is_bipartite(block) or _has_no_small_cut(block):
        return
    for node, degree in list(block.degree(weight="capacity")):
        block.add_edge(node, _EXTRA, capacity=max(0, _UNIT - degree))
    if _has_no_small_cut(block):
        return
    spend(1.5e-5 * len(block) * block.number_of_edges())
    tree = nx.gomory_hu_tree(block)
    hanging = nx.bfs_tree(tree, _EXTRA)
    for parent, child in hanging.edges:
        if tree[parent][child]["weight"] < _UNIT:
            yield frozenset({child, *nx.descendants(hanging, child)})


def _has_no_small_cut(graph: nx.Graph) -> bool:
    """One least cut of the whole graph is a hundred times quicker than the tree.

    Without the extra node it shows that no part of a block is violated. The whole is tried first.
    """
    converted: Any = rx.networkx_converter(graph)
    least = rx.stoer_wagner_min_cut(converted, lambda edge: edge["capacity"] / _UNIT)
    return least is not None and least[0] >= 1 - TOLERANCE


def memory_cost(switch: Switch) -> Floats:
    """For each edge, the slots of memory that one attempt at a swap takes up, on average.

    An entanglement has had a memory for 1 / rate slots by the time that it arrives. A node without
    supply has its own row, and counts nothing here.
    """
    rates = switch.entanglement_rate
    (edges, nodes) = incidence(switch)
    slots = np.divide(1, rates, out=np.zeros(len(rates)), where=rates > 0)
    return np.bincount(edges, slots[nodes]).astype(float)
