"""Lays a round's switches side by side as one graph, without their padding.

Arrays then have the rows first, which are nodes or edges, then the steps, and then the copies.
The switches with a pool come first, so that the layers for a pool run on a slice.
"""

import numpy as np
from scipy import sparse

from qswitch_gym.support.arrays import Array, Ints

from ...learned.generalist.graphs import Graphs
from .network import Links, passing


class Joined:
    def __init__(self, graphs: Graphs) -> None:
        sizes = graphs.sizes
        self.episodes = len(sizes)
        order = np.argsort(sizes["pool"] == 0, kind="stable")
        self.node_episodes, self._nodes = _rows(order, sizes["nodes"])
        self.edge_episodes, self._edges = _rows(order, sizes["edges"])
        self._pooled_episodes = order[: np.count_nonzero(sizes["pool"])]
        self.pooled_nodes = int(sizes["nodes"][sizes["pool"] > 0].sum())
        self.pooled_edges = int(sizes["edges"][sizes["pool"] > 0].sum())
        # For each node with a pool, its episode's place among those with one.
        self.pool_of = np.argsort(order)[self.node_episodes[: self.pooled_nodes]]

        link_episodes, places = _rows(order, sizes["links"])
        links = graphs.links[link_episodes, places]
        edges = _first_rows(order, sizes["edges"])[link_episodes] + links["edge"]
        nodes = _first_rows(order, sizes["nodes"])[link_episodes] + links["node"]
        shape = len(self._edges), len(self._nodes)
        self.incidence = sparse.csr_array((links["to_edge"], (edges, nodes)), shape)
        to_nodes = sparse.csr_array((links["to_node"], (nodes, edges)), shape[::-1])
        self.links = Links(passing(self.incidence), passing(to_nodes))
        self.pooled_links = Links(
            passing(self.incidence[: self.pooled_edges, : self.pooled_nodes]),
            passing(to_nodes[: self.pooled_nodes, : self.pooled_edges]),
        )

    def of_edges(self, padded: Array) -> Array:
        """From an array of (steps, copies, edges, ...)."""
        return self._by_episode(padded)[self.edge_episodes, self._edges]

    def of_nodes(self, padded: Array, count: int | None = None) -> Array:
        """The same for the first ``count`` nodes, or for all."""
        return self._by_episode(padded)[self.node_episodes[:count], self._nodes[:count]]

    def of_pools(self, padded: Array) -> Array:
        """From an array of (steps, copies, ...), with a row for each episode that has a pool."""
        pooled: Array = self._by_episode(padded[:, :, None])[self._pooled_episodes, 0]
        return pooled

    def _by_episode(self, padded: Array) -> Array:
        """A view of (episodes, rows, steps, copies, ...)."""
        steps, copies, *rest = padded.shape
        split = padded.reshape(steps, self.episodes, copies // self.episodes, *rest)
        return np.moveaxis(split, (1, 3), (0, 1))


def _first_rows(order: Ints, counts: Ints) -> Ints:
    first = np.zeros(len(order), np.int64)
    first[order] = np.cumsum(counts[order]) - counts[order]
    return first


def _rows(order: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """For each row, its episode and its place there."""
    episodes = order.repeat(counts[order])
    return episodes, np.arange(len(episodes)) - _first_rows(order, counts)[episodes]
