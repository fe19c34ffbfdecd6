"""Smaller stand-ins for a switch: its separate parts, shorter buffers and smaller chains."""

import math

import numpy as np
from scipy.sparse import coo_array, csgraph

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Ints
from qswitch_gym.switch.derived import cap_can_bind, has_paper_memories, incidence
from qswitch_gym.world.fidelity import best_werner
from qswitch_gym.world.lifetimes import effective_loss, surplus_can_help

from .chain import as_count, nodes_of, state_count
from .listed_states import Node

_SMALL = 8  # a buffer of this size is left as it is
_TOP_LEVEL = 31  # to a heuristic, more stock than this is like this much
_MOST_STATES = 400
_POOLED_STATES = 60


def separate_parts(switch: Switch) -> list[Ints]:
    """The edges with demand, in sets that share no node, no cap on swaps and no pool."""
    asked = np.flatnonzero(switch.request_rate > 0)
    (edges, nodes) = incidence(switch)
    if cap_can_bind(switch, len(asked)) or switch.shared_memories:
        return [asked]
    used = np.isin(edges, asked)
    links = np.ones(used.sum()), (switch.endpoints[edges[used], 0], nodes[used])
    labels = csgraph.connected_components(coo_array(links, (len(switch.nodes),) * 2), False)[1]
    parts = labels[switch.endpoints[asked, 0]]
    return [asked[parts == part] for part in np.unique(parts)]


def with_usual_levels(switch: Switch, error: float) -> tuple[Switch, float]:
    """The switch with buffers cut where they are hardly ever reached, and the most capacity lost.

    Even if it is never used, a node's stock is a sum of independent trials with a mean of
    m = rate / decoherence, so it reaches k with a probability of at most m^k / k!. An entanglement
    that arrives then is all that the cut loses, and it is worth at most one attempt on an edge.
    """
    asked = switch.request_rate > 0
    if (
        switch.buffer_size.max() <= _SMALL
        or not has_paper_memories(switch)
        or surplus_can_help(switch)
    ):
        return switch, 0.0
    least_need = (switch.request_rate[asked] / switch.swap_success[asked]).min()
    allowed = math.log(error * least_need / switch.edge_sizes.max())
    sizes = switch.buffer_size.copy()
    for place, node in enumerate(nodes_of(switch)):
        if node.is_count and node.decoherence and node.entanglement_rate:
            log_rate = math.log(node.entanglement_rate)
            log_mean = log_rate - math.log(node.decoherence)
            levels = range(_SMALL, sizes[place])
            rare = (k for k in levels if log_rate + k * log_mean - math.lgamma(k + 1) <= allowed)
            sizes[place] = next(rare, sizes[place])
    if (sizes == switch.buffer_size).all():
        return switch, 0.0
    return switch.replace(buffer_size=sizes), error


def small_nodes(switch: Switch) -> list[Node]:
    """For a heuristic, which works on every node in each slot: small chains like the true ones.

    A node with too many states keeps its purification without its ages, or else is a count.
    """
    most = _POOLED_STATES if switch.shared_memories else _MOST_STATES
    rows = zip(nodes_of(switch), effective_loss(switch).tolist(), best_werner(switch), strict=True)
    found = []
    for node, loss, best in rows:
        ageless = node._replace(decoherence=loss, retention=1.0, last_age=0, expires=False)
        listed = [] if node.is_count else [node]
        if node.purify_rounds:
            listed.append(ageless)
        count = as_count(node, loss, min(node.buffer_size, _TOP_LEVEL), float(best))
        found.append(next((each for each in listed if state_count(each) <= most), count))
    return found
