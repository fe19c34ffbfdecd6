"""The occupancy LP of eq. 5-8, keeping only its marginals on nodes and on clusters of an edge.

- A node has the law of its state and of whether it gives one up, which is the sum of its edges'
  services in that state.
- A cluster has the joint law of its members' states and of what each does: nothing, serve
  another edge, or all serve this one. Its flow balance is exact, since nodes move independently
  once it is known who gave one up. Its marginals are the nodes' laws.

With shared memories, the law after service is split by the memories that each node is given, and
one row keeps their mean sum within the pool.

Services are measured in a unit of the order of the rates, so that the rows stay well scaled at
hardware rates.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qswitch_gym.support.arrays import Bools, Floats, Ints

from ..core.chain import Chain
from ..support.highs import INFINITY, solve_sparse

_SLACK = 1e-7  # the balance rows are redundant, and exact ones make the solver fail


class Edge(NamedTuple):
    members: list[int]  # keys of nodes
    shares: list[float]  # how many such edges each member has, in that place
    attempts: float  # needed in each slot, at a factor of 1


class _NodeLaw(NamedTuple):
    chain: Chain
    keeps: Ints  # a variable for each state: the node is in it, and gives nothing up
    gives: Ints  # one for each stocked state: it is in it, and gives one up
    shared: Ints  # the rows that split ``gives`` among its edges


class MarginalProgram:
    """Add nodes, then their edges, then clusters. ``unit`` is that of the services."""

    def __init__(self, unit: float, pool: int | None) -> None:
        self._unit = unit
        self._columns = 1  # column 0 is the factor on the demand
        self._rows: list[tuple[float, float]] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._nodes: dict[int, _NodeLaw] = {}
        self._services: dict[tuple[int, int], Ints] = {}
        self._demand_rows: dict[int, int] = {}
        self._pool = pool
        self._pool_row = self._constraints(1, 0.0, pool or 0.0)
        self._allotments: dict[int, Ints] = {}  # each node's law as [memories, state]

    def _variables(self, count: int) -> Ints:
        """So many new columns."""
        self._columns += count
        return np.arange(self._columns - count, self._columns)

    def _constraints(self, count: int, low: float = 0.0, high: float = 0.0) -> Ints:
        """So many new rows, with these bounds."""
        self._rows += [(low, high)] * count
        return np.arange(len(self._rows) - count, len(self._rows))

    def _put(self, rows: Any, columns: Any, values: Any) -> None:
        """Add entries to the matrix. The three arguments are broadcast together."""
        first, second, third = (part.ravel() for part in np.broadcast_arrays(rows, columns, values))
        self._entries.append((first, second, third.astype(float)))

    def _balance(
        self, chains: Sequence[Chain], idle: Ints, moves: list[tuple[Ints, Ints, Ints]]
    ) -> dict[tuple[int, ...], Ints]:
        """Each move has its variables, the states before service, and those after.

        Returns the variables of the law after service, for each allotment.
        """
        defined = self._constraints(len(idle))
        balanced = self._constraints(len(idle), -_SLACK, _SLACK)
        self._put(defined, idle, -1.0)
        laws = {}
        for memories in itertools.product(*(range(len(chain.matrices)) for chain in chains)):
            if sum(memories) <= (self._pool or 0):
                matrices: list[Any] = [c.matrices[b] for c, b in zip(chains, memories, strict=True)]
                change = functools.reduce(np.kron, matrices) - np.eye(len(idle))
                laws[memories] = left = self._variables(len(idle))
                self._put(defined, left, 1.0)
                origins, targets = np.nonzero(np.abs(change) > 2e-9 * self._unit)
                self._put(balanced[targets], left[origins], change[origins, targets] / self._unit)
        for variables, before, after in moves:
            self._put(defined[after], variables, -self._unit)
            self._put(balanced[after], variables, 1.0)
            self._put(balanced[before], variables, -1.0)
        return laws

    def add_occupancy(self, memories: float) -> None:
        """Nodes outside the program take up at least so many memories, at a factor of 1."""
        self._put(self._pool_row, 0, memories)

    def add_node(self, key: int, chain: Chain, count: int) -> None:
        """It stands for ``count`` nodes that are alike."""
        stocked = np.arange(1, len(chain.after))
        keeps = self._variables(len(chain.after))
        gives = self._variables(len(stocked))
        laws = self._balance([chain], keeps, [(gives, stocked, chain.after[1:])])
        self._allotments[key] = np.array(list(laws.values()))
        self._put(
            self._pool_row, self._allotments[key][1:], count * np.arange(1, len(laws))[:, None]
        )
        total = self._constraints(1, 1.0, 1.0)
        shared = self._constraints(len(stocked))
        self._put(total, keeps, 1.0)
        self._put(total, gives, self._unit)
        self._put(shared, gives, -1.0)
        self._nodes[key] = _NodeLaw(chain, keeps, gives, shared)

    def add_edge(self, key: int, edge: Edge) -> None:
        """Members that were not added as nodes are free to serve it at any rate."""
        rate = self._variables(1)
        demand = self._constraints(1, 0.0, INFINITY)
        self._put(demand, rate, 1.0)
        self._put(demand, 0, -edge.attempts / self._unit)
        self._demand_rows[key] = int(demand[0])
        for place, (node, share) in enumerate(zip(edge.members, edge.shares, strict=True)):
            if node in self._nodes:
                shared = self._nodes[node].shared
                total = self._constraints(1)
                services = self._services[key, place] = self._variables(len(shared))
                self._put(shared, services, share)
                self._put(total, services, 1.0)
                self._put(total, rate, -1.0)

    def add_cluster(self, key: int, edge: Edge, places: Sequence[int], allowed: Bools) -> None:
        """``allowed`` marks the joint states of the members at ``places`` that may serve it."""
        nodes = [self._nodes[edge.members[place]] for place in places]
        chains = [node.chain for node in nodes]
        shape = [len(chain.after) for chain in chains]
        states = np.indices(shape).reshape(len(shape), -1)
        keeping = [self._constraints(size) for size in shape]
        giving = [self._constraints(size - 1) for size in shape]
        serving = [self._constraints(size - 1) for size in shape]
        idle = self._variables(math.prod(shape))
        moves = []
        for side, node in enumerate(nodes):
            self._put(keeping[side], node.keeps, -1.0)
            self._put(keeping[side][states[side]], idle, 1.0)
            self._put(giving[side], node.gives, -1.0)
            self._put(serving[side], self._services[key, places[side]], -1.0)
        others = list(itertools.product((False, True), repeat=len(shape)))[1:]
        for givers, serves in [*((each, False) for each in others), (others[-1], True)]:
            possible = (states[list(givers)] > 0).all(axis=0) & (allowed.ravel() | (not serves))
            own = states[:, possible]
            variables = self._variables(int(possible.sum()))
            after = [c.after[s] if g else s for c, s, g in zip(chains, own, givers, strict=True)]
            moves.append((variables, np.flatnonzero(possible), np.ravel_multi_index(after, shape)))
            for side, gives_one in enumerate(givers):
                if gives_one:
                    self._put(giving[side][own[side] - 1], variables, 1.0)
                else:
                    self._put(keeping[side][own[side]], variables, self._unit)
                if serves:
                    self._put(serving[side][own[side] - 1], variables, 1.0)
        laws = self._balance(chains, idle, moves)
        for side, place in enumerate(places if self._pool else ()):
            own = self._allotments[edge.members[place]][1:]  # the first follows from the others
            shared = self._constraints(own.size).reshape(own.shape)
            self._put(shared, own, -1.0)
            for memories, left in laws.items():
                if memories[side]:
                    self._put(shared[memories[side] - 1, states[side]], left, 1.0)

    def add_whole(
        self,
        chains: Sequence[Chain],
        moves: Sequence[tuple[Sequence[Any], Ints, Ints]],
        demands: dict[Any, float],
    ) -> None:
        """The joint law of some nodes. A move has the demands it serves, and states as above."""
        idle = self._variables(math.prod(len(c.after) for c in chains))
        total = self._constraints(1, 1.0, 1.0)
        rows = dict(zip(demands, self._constraints(len(demands), 0.0, INFINITY), strict=True))
        self._put(total, idle, 1.0)
        self._put(list(rows.values()), 0, -np.array(list(demands.values())) / self._unit)
        own = [(self._variables(len(before)), before, after) for _, before, after in moves]
        for (served, _, _), (variables, _, _) in zip(moves, own, strict=True):
            self._put(total, variables, self._unit)
            self._put([[rows[key]] for key in served], variables, 1.0)
        self._balance(chains, idle, own)

    def solve(self, most: float) -> tuple[float, dict[int, float]]:
        """The greatest factor up to ``most``, and the dual price of each edge's demand."""
        self._put(self._constraints(1, 0.0, most), 0, 1.0)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csc_array((values, (rows, columns)), (len(self._rows), self._columns))
        lower, upper = np.array(self._rows).T
        found, duals = solve_sparse(-np.eye(1, self._columns)[0], matrix, lower, upper)
        return float(found[0]), {key: abs(duals[row]) for key, row in self._demand_rows.items()}
