"""What ``generalist`` knows of a switch before it acts: who is linked, and the fixed inputs.

Every input follows from the columns of the universal observation. Rates span several powers of ten,
so the network gets their logarithms. No input names a node or an edge, or grows with the switch.

Under a cap on swaps or with a pool, all edges compete. Such a switch gets one more node, the
*commons*, which is linked to every edge.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array, Floats, Ints, records
from qswitch_gym.switch.derived import (
    cap_can_bind,
    gains_of,
    incidence,
    most_attempts,
    most_memories,
    relative_costs,
    supply_of,
)
from qswitch_gym.switch.description import values_of
from qswitch_gym.switch.traffic import bounded_edges
from qswitch_gym.world.fidelity import never_met
from qswitch_gym.world.lifetimes import edge_lives, has_threshold, loss_within

NODE_HARDWARE = 19  # inputs
EDGE_HARDWARE = 15
_USUAL_GAIN = 0.25  # a slower switch is shown as if its quickest node gained this much in a slot
_MOST_SUMMED = 9  # past so many links, a node takes the mean of its messages
_TINY = 1e-9

_SIZES = records(
    [
        ("nodes", "i8"),  # with the commons, if there is one
        ("real_nodes", "i8"),
        ("edges", "i8"),
        ("links", "i8"),
        ("cap", "i8"),
        ("pool", "i8"),
        ("pace", "f8"),  # the factor on all rates, in what the network is shown
    ]
)
_LINK = records([("edge", "i8"), ("node", "i8"), ("to_edge", "f4"), ("to_node", "f4")])
_NODE = records(
    [
        ("buffer_size", "i8"),
        ("memories", "i8"),  # the most that it can have of a pool
        ("attempts", "i8"),  # the most in a slot
        ("rate", "f8"),  # this and the next are at the pace that the network is shown
        ("loss", "f8"),
        ("new_werner", "f8"),
    ]
)
_OF_EDGES = ("swap_success", "min_fidelity", "deadline", "queue_limit")
_EDGE = records([("members", "i8"), *((name, "f8") for name in _OF_EDGES)])


class Graphs(NamedTuple):
    """Each array has a row for each of some switches, padded to the largest."""

    sizes: Array  # records of _SIZES
    links: Array  # records of _LINK, with the weight of a message in each direction
    ends: Ints  # `Switch.endpoints`, padded in the same way to one width
    nodes: Array  # records of _NODE
    edges: Array  # records of _EDGE
    node_inputs: Array
    edge_inputs: Array


def stacked_graphs(switches: Sequence[Switch]) -> Graphs:
    """With a row for each of these switches."""
    each = list(map(_graph_of, switches))
    width = max(graph.ends.shape[1] for graph in each)
    each = [graph._replace(ends=_widened(graph.ends, width)) for graph in each]
    sizes, *others = zip(*each, strict=True)
    return Graphs(np.concatenate(sizes).view(_SIZES), *map(_stacked, others))


def _widened(ends: Ints, width: int) -> Ints:
    return ends[:, np.minimum(np.arange(width), ends.shape[1] - 1)]


def _stacked(arrays: Sequence[Array]) -> Array:
    whole = np.zeros((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), arrays[0].dtype)
    for row, array in zip(whole, arrays, strict=True):
        row[: len(array)] = array
    return whole


@functools.lru_cache(maxsize=4_096)
def _graph_of(switch: Switch) -> Graphs:
    """One row, without its leading axis."""
    nodes = len(switch.nodes)
    edges = len(switch.edges)
    pool = min(switch.shared_memories or 0, int(most_memories(switch).sum()))
    has_commons = bool(pool) or cap_can_bind(switch, edges)
    links = _links_of(switch, has_commons)
    pace = pace_of(switch)
    cap = min(switch.max_swaps or edges, edges)
    return Graphs(
        sizes=np.array([(nodes + has_commons, nodes, edges, len(links), cap, pool, pace)], _SIZES),
        links=links,
        ends=switch.endpoints,
        nodes=_nodes_of(switch, pace),
        edges=_table(_EDGE, switch.edge_sizes, *(values_of(switch, name) for name in _OF_EDGES)),
        node_inputs=_node_inputs(switch, pace)[: nodes + has_commons],
        edge_inputs=_edge_inputs(switch, pace),
    )


def _table(kind: np.dtype[Any], *columns: Array) -> Array:
    return np.array(list(zip(*columns, strict=True)), kind)


def _nodes_of(switch: Switch, pace: float) -> Array:
    return _table(
        _NODE,
        switch.buffer_size,
        most_memories(switch),
        np.maximum(most_attempts(switch), 1),
        np.minimum(switch.entanglement_rate * pace, 1),
        _losses(switch, pace),
        (4 * switch.link_fidelity - 1) / 3,
    )


def _losses(switch: Switch, pace: float) -> Floats:
    """The chance that an entanglement of each node goes in a slot."""
    return np.minimum(loss_within(switch.decoherence, values_of(switch, "cutoff")) * pace, 1)


def pace_of(switch: Switch) -> float:
    """How many times quicker the network sees the switch. Training has few slower ones."""
    return max(1.0, _USUAL_GAIN / (gains_of(switch).max() or 1.0))


def _links_of(switch: Switch, has_commons: bool) -> Array:
    edges, nodes = incidence(switch)
    degrees = np.bincount(nodes)[nodes]
    to_node = np.sqrt(np.minimum(degrees, _MOST_SUMMED)) / degrees
    links = list(zip(edges, nodes, switch.edge_sizes[edges] ** -0.5, to_node, strict=True))
    if has_commons:
        count = len(switch.edges)
        links += [(edge, len(switch.nodes), 0.5, 1.5 / count) for edge in range(count)]
    return np.array(links, _LINK)


def _logarithm(values: Floats, low: float, high: float) -> Floats:
    """From -1 at ``low`` and below, to 1 at ``high`` and above."""
    scaled: Floats = np.log(np.clip(values, low, high) / low) / np.log(high / low)
    return 2 * scaled - 1


def _attempts_needed(switch: Switch) -> Floats:
    """On each edge, in a slot."""
    needed: Floats = switch.request_rate / np.maximum(switch.swap_success, _TINY)
    return needed


def _node_inputs(switch: Switch, pace: float) -> Array:
    """A row for each node, and then one for the commons."""
    edges, nodes = incidence(switch)
    count = len(switch.nodes)
    supply = supply_of(switch) * pace
    loss = _losses(switch, pace)
    needed = _attempts_needed(switch) * pace
    own = [
        _logarithm(switch.entanglement_rate * pace, 0.02, 1),
        2 * np.minimum(switch.entanglement_rate * pace, 1) - 1,
        _logarithm(supply, 0.02, 3),
        _logarithm(loss, 0.003, 1),
        2 * loss / (loss + supply + _TINY) - 1,
        2 * np.minimum(pace / (values_of(switch, "cutoff") + 1), 1),
        _logarithm(switch.fidelity_decay * pace, 0.002, 0.1) + 1,
        np.minimum(10 * (1 - switch.link_fidelity), 2),
        _logarithm(switch.buffer_size.astype(float), 1, 25),
        most_attempts(switch) > 0,
        np.minimum(most_attempts(switch), 5) / 2,
        np.minimum(switch.purify_rounds, 2),
        np.full(count, switch.pick == "oldest"),
        3 * np.minimum(np.bincount(nodes, needed[edges], count) / (supply + _TINY), 1.2) - 1.5,
        _logarithm(np.bincount(nodes, minlength=count).astype(float), 1, _MOST_SUMMED),
    ]
    memories = most_memories(switch).sum()
    of_all = [
        np.log(min(switch.swap_rounds, 5)),
        2 * max(1 - (switch.shared_memories or memories) / memories, 0),
        2 * min(needed.sum() / ((switch.max_swaps or np.inf) * switch.swap_rounds * pace), 1),
    ]
    inputs = np.zeros((count + 1, NODE_HARDWARE), np.float32)
    inputs[:count, : len(own)] = np.column_stack(own)
    inputs[:, len(own) : -1] = of_all
    inputs[count, -1] = 2
    return inputs


def _edge_inputs(switch: Switch, pace: float) -> Array:
    ends = switch.endpoints
    supply = supply_of(switch)[ends] * pace
    lives = edge_lives(switch)
    last_ages = np.minimum(values_of(switch, "cutoff")[ends], lives[:, None])
    loss = np.minimum(loss_within(switch.decoherence[ends], last_ages) * pace, 1)
    is_member = np.arange(ends.shape[1]) < switch.edge_sizes[:, None]
    stocked = np.where(is_member, supply / (supply + loss * (1 - supply.clip(max=1)) + _TINY), 1)
    needed = _attempts_needed(switch) * pace
    unpurified = switch.replace(purify_rounds=0) if switch.purify_rounds.any() else switch
    is_bursty = switch.burstiness > 1
    columns = [
        _logarithm(switch.request_rate * pace, 0.003, 1),
        3 * np.minimum(needed / (supply.min(axis=1) + _TINY), 1.2) - 1,
        _logarithm(stocked.prod(axis=1), 0.02, 1),
        _logarithm(needed / (stocked.prod(axis=1) + _TINY), 0.01, 1),
        np.minimum(3 * (1 - switch.swap_success), 2),
        _logarithm(relative_costs(switch), 0.08, 1) - 1,
        has_threshold(switch),
        2 * np.minimum(pace / np.maximum(lives + 1, 1), 1),
        never_met(unpurified),
        np.minimum(switch.edge_sizes - 2, 3),
        bounded_edges(switch),
        _logarithm(pace / values_of(switch, "deadline"), 0.01, 1) + 1,
        _logarithm(1 / values_of(switch, "queue_limit"), 0.04, 1) + 1,
        np.log(np.minimum(switch.burstiness, 6)),
        is_bursty * (_logarithm(values_of(switch, "burst_length") / pace, 2, 40) + 1),
    ]
    return np.column_stack(columns).astype(np.float32)
