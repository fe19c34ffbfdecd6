"""A bound on capacity from one small part of a switch, whose joint state is followed exactly.

Clusters see each edge alone, and so miss that a pair inside a group takes the very stock that the
group waits for. Here all edges among a few nodes compete slot by slot. An edge that leaves the part
only takes entanglements from its nodes inside, whenever they like, so the bound stays valid.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.matching.rules import all_matchings
from qswitch_gym.support.arrays import Bools, Floats, Ints
from qswitch_gym.switch.derived import members, supply_of
from qswitch_gym.world.fidelity import fidelity_of
from qswitch_gym.world.lifetimes import has_threshold
from qswitch_gym.world.model import SLACK

from ..core.chain import Chain, chain_of, state_count
from ..core.listed_states import Node
from .marginals import MarginalProgram

_MOST_STATES = 500
_MOST_VARIABLES = 12_000
_MOST_EDGES = 12


class Part:
    """``nodes`` has a small stand-in for each node that has one; ``attempts`` is the demand."""

    def __init__(self, switch: Switch, nodes: Sequence[Node | None], attempts: Floats) -> None:
        self._switch = switch
        self._small = nodes
        self._attempts = attempts
        self._groups = [list(group) for group in members(switch)]
        self.nodes: list[int] = []

    def grow(self, costs: Floats) -> None:
        """Take in the dearest edge, and then the dearest that touch the part, while it is small."""
        left = [int(edge) for edge in np.argsort(-costs, kind="stable") if costs[edge] > 0][:200]
        while (edge := next(filter(self._touches, left), None)) is not None:
            left.remove(edge)
            grown = sorted({*self.nodes, *self._groups[edge]})
            if grown != self.nodes and self._is_small(grown):
                self.nodes = grown

    def _touches(self, edge: int) -> bool:
        return not self.nodes or not set(self._groups[edge]).isdisjoint(self.nodes)

    def _is_small(self, nodes: list[int]) -> bool:
        small = [node for node in map(self._small.__getitem__, nodes) if node]
        states = math.prod(map(state_count, small))
        if len(small) < len(nodes) or states > _MOST_STATES:
            return False
        inner, leaving = self._edges(nodes)
        allotments = math.prod(node.buffer_size + 1 for node in small if node.pooled)
        if len(inner) > _MOST_EDGES or states * allotments > _MOST_VARIABLES / 4:
            return False
        return states * sum(1 for _ in self._moves(inner, leaving)) <= _MOST_VARIABLES

    def _edges(self, nodes: list[int]) -> tuple[list[int], dict[int, float]]:
        """The edges inside, and the demand that the others make of each node."""
        inner = []
        leaving = dict[int, float]()
        for edge in np.flatnonzero(np.isin(self._switch.endpoints, nodes).any(axis=1)).tolist():
            inside = [node for node in self._groups[edge] if node in nodes]
            if len(inside) == len(self._groups[edge]):
                inner.append(edge)
            else:
                leaving |= {v: leaving.get(v, 0.0) + self._attempts[edge] for v in inside}
        return inner, leaving

    def _moves(self, inner: list[int], leaving: dict[int, float]) -> Iterator[list[list[int]]]:
        """What can be served at once. An edge that leaves counts as an edge of one node."""
        table = all_matchings(self._switch, 2**_MOST_EDGES, among=np.array(inner, np.int64))
        assert table is not None
        for row in table:
            served = [self._groups[edge] for edge in itertools.compress(inner, row)]
            free = [[node] for node in leaving if not any(node in group for group in served)]
            for count in range(0 if served else 1, len(free) + 1):
                yield from ([*served, *givers] for givers in itertools.combinations(free, count))

    def solve(self, most: float) -> float:
        """The greatest factor on the demand, up to ``most``."""
        chains = {v: chain_of(small) for v in self.nodes if (small := self._small[v])}
        shape = [len(c.after) for c in chains.values()]
        (inner, leaving) = self._edges(self.nodes)
        states = dict(zip(chains, np.indices(shape).reshape(len(shape), -1), strict=True))
        demands: dict[tuple[int, ...], float] = {
            (node,): demand for node, demand in leaving.items()
        }
        ready = {group: states[group[0]] > 0 for group in demands}
        for edge in inner:
            group = tuple(self._groups[edge])
            demands[group] = self._attempts[edge]
            ready[group] = self._ready(edge, chains, states)
        moves = []
        for move in self._moves(inner, leaving):
            groups = list(map(tuple, move))
            givers = {*itertools.chain(*move)}
            before = np.flatnonzero(np.all([ready[group] for group in groups], axis=0))
            after = [
                (c.after[states[v]] if v in givers else states[v])[before]
                for v, c in chains.items()
            ]
            moves.append((groups, before, np.ravel_multi_index(after, shape)))
        unit = min(1.0, 3 * float(supply_of(self._switch).max()))
        program = MarginalProgram(unit, self._switch.shared_memories)
        program.add_whole(list(chains.values()), moves, demands)
        return program.solve(most)[0]

    def _ready(self, edge: int, chains: dict[int, Chain], states: dict[int, Ints]) -> Bools:
        group = self._groups[edge]
        ready: Bools = np.all([states[node] > 0 for node in group], axis=0)
        if has_threshold(self._switch)[edge]:
            offers = np.column_stack([chains[node].werner[states[node]] for node in group])
            fidelities = [fidelity_of(np.arange(len(group)), len(group), own) for own in offers]
            ready &= np.array(fidelities) >= self._switch.min_fidelity[edge] - SLACK
        return ready
