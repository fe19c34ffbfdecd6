"""``pair_bound``: an upper bound on capacity that knows how seldom partners are stocked at once.

Any policy gives a feasible point of the LP in ``marginals``, whichever clusters it has. So a
large switch keeps one edge of each symmetric class, and only the clusters near its bottlenecks.
A large group keeps each pair of its members, and a node with many states only its count.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace

import numpy as np

from qswitch_gym import Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support.arrays import Bools, Floats
from qswitch_gym.support.errors import warn
from qswitch_gym.switch.derived import members, supply_of
from qswitch_gym.switch.traffic import has_traffic, patient_remark, with_patient_users
from qswitch_gym.world.fidelity import best_werner, fidelity_of
from qswitch_gym.world.lifetimes import effective_loss, has_threshold
from qswitch_gym.world.model import SLACK

from ..core.chain import as_count, chain_of, nodes_of, state_count
from ..core.features import require_support
from ..core.listed_states import Node
from ..core.reduction import with_usual_levels
from ..support.budget import cached_with_cost
from ..support.failures import OutOfWorkError, SolverError
from .bound import Bound, capacity_bound
from .marginals import Edge, MarginalProgram
from .parts import Part
from .reference_chain import busy_chance
from .separation import node_sums
from .symmetry import classes
from .windows import window_bound

_NODE_STATES = 300
_CLUSTER_STATES = 700
_GROUP_VARIABLES = 3_000
_PROGRAM_VARIABLES = 7_000
_PROGRAMS = 2
_MARGIN = 1e-6  # for the solver's tolerances


def pair_bound(switch: SwitchLike) -> Bound:
    """An upper bound on ``mdp.capacity`` at any size, never above ``capacity_bound``.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.

    >>> round(pair_bound("fragile-path").scale, 3), round(capacity_bound("fragile-path").scale, 3)
    (1.122, 1.136)
    """
    switch = load_switch(switch)
    require_support("the pair bound", switch)
    if has_traffic(switch):
        return replace(pair_bound(with_patient_users(switch)), remark=patient_remark(switch))
    try:
        bound = _pair_bound(switch)[0]
    except OutOfWorkError:
        raise
    except SolverError as error:
        warn(f"the pair bound of {switch.name} is only the paper's LP bound: {error}")
        return capacity_bound(switch)
    # The LP leaves out the ages of a node that has too many sets of them.
    if switch.has_ages and (window := window_bound(switch)).scale < bound.scale:
        return window
    return bound


@cached_with_cost
def _pair_bound(switch: Switch) -> tuple[Bound, list[int]]:
    """The bound, and the nodes of the part that set it, if one did."""
    best = capacity_bound(switch)
    if not 0 < best.scale < math.inf:
        return best, []
    smaller, slack = with_usual_levels(switch, _MARGIN * best.scale)
    reduced = _Reduced(smaller, best.scale)
    share = 1.0
    dearest: dict[int, float] = {}
    for chosen in itertools.islice(reduced.neighbourhoods(), _PROGRAMS):
        found, prices = reduced.program(chosen).solve(share)
        found = found * (1 + _MARGIN) + slack / reduced.scale
        if found < share:
            share = found
            dearest = prices
            best = Bound(share * reduced.scale, reduced.binding(prices), False, "availability")
    # On the paper's model the clusters are close enough, and a part would only take time.
    plain = switch.edge_sizes.max() == 2 and not (switch.has_ages or switch.shared_memories)
    if not plain and len((part := reduced.part(dearest)).nodes) > 2:
        found = part.solve(share) * (1 + _MARGIN) + slack / reduced.scale
        if found < share:
            nodes = tuple(switch.nodes[node] for node in part.nodes)
            return Bound(found * reduced.scale, nodes, False, "availability"), part.nodes
    return best, []


def detail_of(switch: Switch, nodes: Collection[Hashable]) -> set[Hashable]:
    """What the bound models in full around these nodes. With less of it, a bound is looser."""
    scale = capacity_bound(switch).scale
    clusters = _Reduced(with_usual_levels(switch, _MARGIN * scale)[0], scale).detail(nodes)
    return clusters | {("part", node) for node in _pair_bound(switch)[1]}


def _dominating(node: Node, best_werner: float) -> Node | None:
    """A node that can do all that this one can, and is small enough; or none."""
    if state_count(node) > _NODE_STATES and not node.is_count:
        fewer = node.expires and not node.attempts  # with attempts, spare memories are of use
        size = min(node.buffer_size, node.last_age + 1) if fewer else node.buffer_size
        node = as_count(node, node.decoherence, size, best_werner)
    return node if state_count(node) <= _NODE_STATES else None


def _strains(switch: Switch, attempts: Floats) -> Floats:
    """A node is the more strained, the more seldom its partners are stocked."""
    supply = supply_of(switch)
    buffers = np.minimum(switch.buffer_size, 31).tolist()
    stocked = np.array(list(map(busy_chance, supply, effective_loss(switch), buffers)))
    readiness = stocked[switch.endpoints].prod(axis=1) + 1e-12
    strains: Floats = node_sums(switch, attempts / readiness**0.5) / (supply + 1e-300)
    return strains


class _Reduced:
    """The switch with one node and one edge for each class, at the demand of the LP bound."""

    def __init__(self, switch: Switch, scale: float) -> None:
        self._switch = switch
        self.scale = scale
        self._classes, self._edge_classes = classes(switch)
        self._nodes = dict(zip(self._classes, nodes_of(switch), strict=True))
        self._best = dict(zip(self._classes, best_werner(switch).tolist(), strict=True))
        self._small = {key: _dominating(node, self._best[key]) for key, node in self._nodes.items()}
        attempts = scale * switch.request_rate / np.maximum(switch.swap_success, 1e-300)
        self._attempts = attempts
        rates = np.maximum(switch.entanglement_rate, 1e-300)
        self._occupied = np.bincount(self._classes, node_sums(switch, attempts) / rates)
        sizes = Counter(self._classes)
        counts = Counter(self._edge_classes)
        groups = members(switch)
        self._examples = {key: edge for edge, key in enumerate(self._edge_classes)}
        self._edges: dict[int, Edge] = {}
        self._around: dict[int, list[int]] = defaultdict(list)
        for key, edge in self._examples.items():
            own = [self._classes[node] for node in groups[edge]]
            self._edges[key] = Edge(own, [counts[key] / sizes[v] for v in own], attempts[edge])
            for node in set(own):
                self._around[node].append(key)
        self._strain = dict(zip(self._classes, _strains(switch, attempts), strict=True))

    def _clusters(self, key: int) -> tuple[list[tuple[int, ...]], int]:
        """The whole edge, or else each pair of its members; and about how many variables."""
        small = [self._small[node] for node in self._edges[key].members]
        states = [state_count(node) if node else _CLUSTER_STATES + 1 for node in small]
        choices = [node.buffer_size + 1 if node and node.pooled else 1 for node in small]
        whole = math.prod(states) * (2 ** len(states) + 1 + math.prod(choices))
        if whole <= _GROUP_VARIABLES and len(states) > 2:
            return [tuple(range(len(states)))], whole
        pairs = itertools.combinations(range(len(states)), 2)
        costs = {(u, v): states[u] * states[v] * (5 + choices[u] * choices[v]) for u, v in pairs}
        kept = {pair: cost for pair, cost in costs.items() if cost <= 6 * _CLUSTER_STATES}
        return list(kept), sum(kept.values())

    def neighbourhoods(self) -> Iterator[set[int]]:
        """Sets of edges to give clusters, around the most strained nodes first."""
        chosen: set[int] = set()
        size = 0
        for node in sorted(self._around, key=lambda node: -self._strain[node]):
            for key in sorted(self._around[node], key=lambda key: -self._edges[key].attempts):
                if key not in chosen and self._edges[key].attempts:
                    if chosen and size + self._clusters(key)[1] > _PROGRAM_VARIABLES:
                        yield chosen
                        chosen = set()
                        size = 0
                    chosen.add(key)
                    size += self._clusters(key)[1] + 20
        yield chosen

    def program(self, chosen: set[int]) -> MarginalProgram:
        pool = self._switch.shared_memories
        program = MarginalProgram(min(1.0, 3 * float(supply_of(self._switch).max())), pool)
        nodes = sorted({node for key in chosen for node in self._edges[key].members})
        for node in nodes:
            if small := self._small[node]:
                program.add_node(node, chain_of(small), self._classes.count(node))
        if pool:
            inside = [node for node in nodes if self._small[node]]
            program.add_occupancy(float(np.delete(self._occupied, inside).sum()))
        for key in sorted({key for node in nodes for key in self._around[node]}):
            program.add_edge(key, self._edges[key])
            for places in self._clusters(key)[0] if key in chosen else ():
                program.add_cluster(key, self._edges[key], places, self._allowed(key, places))
        return program

    def part(self, prices: dict[int, float]) -> Part:
        """Around the edges whose demand costs the most or, without prices, the most strained."""
        part = Part(self._switch, [self._small[key] for key in self._classes], self._attempts)
        strains = np.array([self._strain[key] for key in self._classes])[self._switch.endpoints]
        costs = np.array([prices.get(key, 0.0) for key in self._edge_classes])
        part.grow((costs + 1e-6 * strains.min(axis=1) / strains.max()) * self._attempts)
        return part

    def _allowed(self, key: int, places: tuple[int, ...]) -> Bools:
        """Members outside the cluster are taken to offer their best."""
        own = self._edges[key].members
        example = self._examples[key]
        offers = [chain_of(small).werner for p in places if (small := self._small[own[p]])]
        allowed = np.ones([len(each) for each in offers], np.bool_)
        if has_threshold(self._switch)[example]:
            werner = np.array([self._best[node] for node in own])
            for state in np.ndindex(allowed.shape):
                werner[list(places)] = [each[s] for each, s in zip(offers, state, strict=True)]
                fidelity = fidelity_of(np.arange(len(own)), len(own), werner)
                allowed[state] = fidelity >= self._switch.min_fidelity[example] - SLACK
        return allowed

    def detail(self, nodes: Collection[Hashable]) -> set[Hashable]:
        chosen = set().union(*itertools.islice(self.neighbourhoods(), _PROGRAMS))
        kept = {key for key, node in self._nodes.items() if self._small[key] == node}
        found: set[Hashable] = set()
        for edge, key in zip(self._switch.edges, self._edge_classes, strict=True):
            if key in chosen and any(node in nodes for node in edge):
                whole = zip(edge, self._edges[key].members, strict=True)
                found |= {("node", node) for node, own in whole if own in kept}
                found |= {(edge, places) for places in self._clusters(key)[0]}
        return found

    def binding(self, prices: dict[int, float]) -> tuple[Hashable, ...]:
        """The nodes of the edges whose demand costs the most."""
        costs = {key: price * self._edges[key].attempts for key, price in prices.items()}
        dear = {key for key, cost in costs.items() if cost >= 0.25 * max(costs.values())}
        nodes = np.unique(self._switch.endpoints[np.isin(self._edge_classes, list(dear))])
        return tuple(self._switch.nodes[node] for node in nodes)
