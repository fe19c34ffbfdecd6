"""What the graph network reads. Stored agents depend on the order of these features.

Queues enter relative to the longest one at a node, and demand relative to the node's supply,
so the features mean the same on a switch of any size and at any backlog.
"""

import itertools
import math

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.envs.features import Singles
from qswitch_gym.support.arrays import Floats, Ints
from qswitch_gym.support.compiling import kernel
from qswitch_gym.switch.derived import members, supply_of
from qswitch_gym.world.lifetimes import effective_loss

from ...lp.bound import node_demand
from ...lp.reference_chain import busy_chance
from ...lp.separation import node_sums

NODE_FEATURES = 12
LINK_FEATURES = 5
_FIXED_NODE_FEATURES = 7
# The features of a node's state. The last is 1 / sqrt(1 + its longest queue).
_HAS_STOCK, _SCARCITY, _FILL, _IS_FULL, SCALE = range(_FIXED_NODE_FEATURES, NODE_FEATURES)
# Those of a link: its share of the node's demand and supply, its queue beside the longest at each
# end, and whether it has one.
SHARE, _STRAIN, RELATIVE, _RELATIVE_THERE, WAITING = range(LINK_FEATURES)


def pairs_of(switch: Switch) -> tuple[Ints, Ints]:
    """Each pair of members of each edge, and the edge that it is from."""
    listed = [list(itertools.combinations(group, 2)) for group in members(switch)]
    return np.concatenate(listed), np.arange(len(listed)).repeat(list(map(len, listed)))


def fixed_features(switch: Switch) -> tuple[Singles, Singles]:
    """Node features, and link features as [pair, side], with the parts of the state left at 0.

    A link is an edge as one of its ends sees it.
    """
    supply = supply_of(switch)
    loss = effective_loss(switch)
    sizes = switch.buffer_size
    demand = node_demand(switch)
    attempts = node_sums(switch, switch.request_rate / np.maximum(switch.swap_success, 1e-9))
    stocked = np.array(list(map(busy_chance, supply, loss, sizes.tolist())))
    strain = np.minimum(attempts / np.maximum(supply, 1e-9), 1.5)
    nodes = np.zeros((len(supply), NODE_FEATURES), np.float32)
    memory = np.log(loss + 0.003) / 6
    columns = [supply, loss, memory, 1 / np.minimum(sizes, 10), stocked, strain, strain**4 / 2]
    nodes[:, :_FIXED_NODE_FEATURES] = np.column_stack(columns)
    pairs, owners = pairs_of(switch)
    links = np.zeros((len(pairs), 2, LINK_FEATURES), np.float32)
    rates: Floats = switch.request_rate[owners, None]
    partners = switch.edge_sizes[owners, None] - 1
    links[:, :, SHARE] = rates / np.maximum(demand[pairs], 1e-12) / partners
    links[:, :, _STRAIN] = np.minimum(rates / np.maximum(supply[pairs], 1e-9), 1.5)
    return nodes, links


@kernel
def fill_state(
    ends: Ints, buffer_size: Ints, stock: Ints, queues: Ints, nodes: Singles, links: Singles
) -> None:
    """Write the features of the state into ``nodes`` and ``links``."""
    nodes[:, SCALE] = 0.0
    for edge, waiting in enumerate(queues):
        for node in ends[edge]:
            nodes[node, SCALE] = max(nodes[node, SCALE], waiting)
    for node, level in enumerate(stock):
        nodes[node, _HAS_STOCK] = level > 0
        nodes[node, _SCARCITY] = 1 / (1 + level)
        nodes[node, _FILL] = level / buffer_size[node]
        nodes[node, _IS_FULL] = level == buffer_size[node]
        nodes[node, SCALE] = 1 / math.sqrt(1 + nodes[node, SCALE])
    for edge, waiting in enumerate(queues):
        root = math.sqrt(waiting)
        for side in range(2):
            links[edge, side, RELATIVE] = root * nodes[ends[edge, side], SCALE]
            links[edge, side, _RELATIVE_THERE] = root * nodes[ends[edge, 1 - side], SCALE]
            links[edge, side, WAITING] = waiting > 0
