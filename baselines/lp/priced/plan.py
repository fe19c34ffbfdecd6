"""The plan of ``lp-priced``: attempt rates x, chosen once, that certify as much demand as they can.

An edge is certified the rate q · x · (the sum of its nodes' availabilities - (its size - 1)).
Higher rates leave the nodes empty more often, so the best plan mostly lies well inside the LP.
"""

import math
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Floats
from qswitch_gym.switch.derived import incidence, supply_of

from ...core.chain import chain_of, nodes_of
from ...core.listed_states import Node
from ...core.reduction import small_nodes
from ...support.budget import cached_with_cost, spend
from ..bound import dead_edges, room_for
from ..separation import node_sums
from .node_values import NodeValues, node_values

_TOLERANCE = 1e-3  # of the search, as a share of the LP's bound
_MOST_TURNS = 4  # of the search's direction; later ones add next to nothing
_MOST_WORK = 2**30  # the sum of the cubes of the nodes' levels
_SHORT_BUFFER = 64


class Plan(NamedTuple):
    nodes: list[Node]  # the chains that it prices
    rates: Floats  # x: attempts per slot on each edge
    values: NodeValues
    readiness: Floats  # for each edge, the bracket above: a lower bound on how often it is ready
    share: float  # the least certified rate over its demand, as a share of the LP's bound


@cached_with_cost
def plan_for(switch: Switch) -> Plan:
    """The best plan found. If none certifies anything, the one at the LP's bound."""
    search = _Search(switch)
    best = search.best_along(search.needed)
    if best.share <= 0:
        return search.plan_at(_furthest(switch, search.needed))._replace(share=0.0)
    for _ in range(_MOST_TURNS):
        # Try harder on the edges that are ready less often, so that all are certified alike.
        turned = search.best_along(search.needed / np.where(search.asked, best.readiness, 1))
        if turned.share <= best.share:
            break
        best = turned
    return best


class _Search:
    def __init__(self, switch: Switch) -> None:
        self._switch = switch
        self._nodes = priced_nodes(switch)
        self._chains = [chain_of(node) for node in self._nodes]
        self.needed = _attempts_at_the_bound(switch)
        self.asked = self.needed > 0

    def plan_at(self, rates: Floats) -> Plan:
        spend(2e-4 + sum(1e-5 + 2e-9 * len(chain.after) ** 3 for chain in self._chains))
        values = node_values(self._chains, node_sums(self._switch, rates))
        edges, members = incidence(self._switch)
        stocked_members = np.bincount(edges, values.availability[members]).astype(float)
        readiness = stocked_members - (self._switch.edge_sizes - 1)
        shares = (rates * readiness)[self.asked] / self.needed[self.asked]
        share = float(shares.min()) if len(shares) else 0.0
        return Plan(self._nodes, rates, values, readiness, share)

    def best_along(self, direction: Floats) -> Plan:
        from scipy import optimize  # its import takes a quarter of a worker's start

        furthest = _furthest(self._switch, direction)
        found = optimize.minimize_scalar(
            lambda part: -self.plan_at(part * furthest).share,
            bounds=(0, 1),
            method="bounded",
            options={"xatol": _TOLERANCE},
        )
        plans = self.plan_at(found.x * furthest), self.plan_at(furthest)
        return max(plans, key=lambda plan: plan.share)


def _attempts_at_the_bound(switch: Switch) -> Floats:
    """Without any demand, all edges count alike. An edge that is never served counts nothing."""
    demand = switch.request_rate if switch.request_rate.any() else np.ones(len(switch.edges))
    success = switch.swap_success
    hopeless = np.any([success == 0, *dead_edges(switch).values()], axis=0)
    hopeless |= (supply_of(switch)[switch.endpoints] == 0).any(axis=1)
    attempts = np.where(hopeless, 0.0, demand / np.where(hopeless, 1.0, success))
    return attempts * room_for(switch, attempts).scale if attempts.any() else attempts


def _furthest(switch: Switch, direction: Floats) -> Floats:
    """The greatest multiple of these rates that is within the LP, and surely mixes schedules."""
    if not direction.any():
        return direction
    room = room_for(switch, direction)
    if room.inside:
        return room.scale * direction
    # Edges can be given their turns one by one, if each has time left beside all its rivals.
    edges, members = incidence(switch)
    rivals = np.bincount(edges, node_sums(switch, direction)[members] - direction[edges])
    under_the_cap = direction.sum() / (switch.max_swaps or math.inf)
    busiest = float((direction + rivals)[direction > 0].max() + under_the_cap)
    return min(room.scale, 1 / busiest) * direction


def priced_nodes(switch: Switch) -> list[Node]:
    """Each node's true chain if it is small, or else a stand-in.

    A long buffer is cut short. That keeps the proof, since more stock is never worse for a count.
    """
    true_nodes = nodes_of(switch)
    long_buffers = sum(node.buffer_size > _SHORT_BUFFER for node in true_nodes)
    most_levels = round((_MOST_WORK / max(long_buffers, 1)) ** (1 / 3))
    found = []
    for node, stand_in in zip(true_nodes, small_nodes(switch), strict=True):
        if node.is_count and not node.pooled:
            levels = min(node.buffer_size, most_levels, _useful_levels(node))
            found.append(node._replace(buffer_size=int(levels)))
        else:
            found.append(stand_in)
    return found


def _useful_levels(node: Node) -> float:
    """A node that is used as often as it is supplied passes this with a chance below 1e-13."""
    if not node.decoherence:
        return math.inf
    supply = node.entanglement_rate * max(node.attempts, 1)
    return 40 + node.attempts + 8 * math.sqrt(supply / node.decoherence)
