"""A state as a row of floats for each node and each edge, with the same columns on every switch.

Every value lies between 0 and 1. Stored networks depend on the order of the columns.
docs/env-details.md defines each.
"""

import functools
import math
from collections import namedtuple
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from ..support import limits
from ..support.arrays import Array, Floats, Observation
from ..support.compiling import Bound, inlined, kernel
from ..switch.derived import most_attempts, most_memories, relative_costs, supply_of
from ..switch.description import Switch, values_of
from ..switch.parameters import PICKS
from ..switch.traffic import has_traffic
from ..world.fidelity import best_fidelities, werner_at
from ..world.model import Model, row_of
from ..world.serving import is_ready
from ..world.state import State, World, round_of, state_of
from .features import USEFUL_DECAY, Singles
from .traffic_observation import TRAFFIC_FEATURES, fill_traffic, traffic_rows

_NODE_STATE = (
    "fill",
    "has_stock",
    "has_spare",
    "offer_freshness",
    "offer_werner",
    "offer_rounds",
    "spare_freshness",
    "spare_werner",
    "spare_rounds",
)
_NODE_HARDWARE = (
    "entanglement_rate",
    "relative_supply",
    "decoherence",
    "fragility",
    "buffer_size",
    "link_fidelity",
    "fidelity_decay",
    "expiry",
    "attempts",
    "purify_rounds",
    "picks_oldest",
    "pool_shortage",
)
_EDGE_STATE = (
    "queue",
    "log_queue",
    "local_share",
    "global_share",
    "has_requests",
    "ready",
    "servable",
    "fidelity",
    "margin",
    "rounds_left",
)
_EDGE_HARDWARE = (
    "request_rate",
    "relative_demand",
    "swap_success",
    "min_fidelity",
    "group_size",
    "swap_cap",
    "holding_cost",
)
NODE_FEATURES = _NODE_STATE + _NODE_HARDWARE
"""The names of the columns of ``obs["nodes"]``, in order."""
EDGE_FEATURES = _EDGE_STATE + _EDGE_HARDWARE
"""The names of the columns of ``obs["edges"]``, in order."""

# The position of each column, by name, in a form that kernels can read.
_NodeColumns = namedtuple("_NodeColumns", _NODE_STATE)  # type: ignore[misc]
_EdgeColumns = namedtuple("_EdgeColumns", _EDGE_STATE)  # type: ignore[misc]
_NODE: Any = _NodeColumns._make(range(len(_NODE_STATE)))
_EDGE: Any = _EdgeColumns._make(range(len(_EDGE_STATE)))

_HALF_QUEUE = 10.0  # the length at which the column `queue` is 1/2
_LONGEST_LOG = 10.0  # `log_queue` stops rising at about 22,000 requests
_LOGARITHMS = np.array([math.log1p(length) for length in range(256)])  # quicker to look up


Shapes = dict[str, tuple[int, int]]


def universal_shapes(nodes: int, edges: int) -> Shapes:
    """Of the observation that has the same four keys on every switch."""
    return {
        "nodes": (nodes, len(NODE_FEATURES)),
        "edges": (edges, len(EDGE_FEATURES)),
        "traffic": (edges, len(TRAFFIC_FEATURES)),
        "incidence": (edges, nodes),
    }


def _shapes(switch: Switch, universal: bool) -> Shapes:
    shapes = universal_shapes(len(switch.nodes), len(switch.edges))
    if not universal:
        del shapes["incidence"]
    if not (universal or has_traffic(switch)):
        del shapes["traffic"]
    return shapes


def space_with(shapes: Shapes) -> spaces.Dict:
    """The space of one copy's observation."""
    boxes: dict[str, Any] = {
        key: spaces.Box(0.0, 1.0, shape, np.float32) for key, shape in shapes.items()
    }
    return spaces.Dict(**boxes)


def graph_space(switch: Switch, universal: bool = False) -> spaces.Dict:
    """``space_with`` the shapes of this switch."""
    return space_with(_shapes(switch, universal))


def require_room_for(shapes: Shapes, copies: int) -> None:
    """Raise ``TooLargeError`` if one observation of all copies is past the limit."""
    links = math.prod(shapes.get("incidence", (0,)))
    limits.check_limit("entries in incidence", links, limits.COPY_ENTRIES)
    floats = sum(map(math.prod, shapes.values()))
    what = "floats in the graph observations of all copies"
    limits.check_limit(what, copies * floats, limits.GRAPH_FLOATS)


def require_room_for_graphs(switch: Switch, copies: int, universal: bool = False) -> None:
    """``require_room_for`` the shapes of this switch."""
    require_room_for(_shapes(switch, universal), copies)


class GraphEncoder:
    """Observes the copies in ``world``, which run ``switches``. The hardware is written once."""

    def __init__(self, switches: Sequence[Switch], model: Model, world: World) -> None:
        nodes = _for_each(switches, node_rows)
        edges = _for_each(switches, edge_rows)
        best = _for_each(switches, best_fidelities)
        squares = np.zeros(len(switches[0].nodes))
        self.rows = {"nodes": nodes, "edges": edges}
        self._fills = [Bound(fill_graphs, model, world, best, squares, nodes, edges)]
        if has_traffic(switches[0]):
            self.rows["traffic"] = _for_each(switches, traffic_rows)
            self._fills.append(Bound(fill_traffic, model, world, self.rows["traffic"]))

    def update(self) -> None:
        """Bring ``rows`` up to date."""
        for fill in self._fills:
            fill.call()

    def __call__(self, copies: int | slice) -> Observation:
        self.update()
        return {key: rows[copies].copy() for key, rows in self.rows.items()}


def made_universal(graph: Observation, switch: Switch) -> Observation:
    """A graph observation, of one copy or of many, which gets the keys that it lacks."""
    copies = graph["nodes"].shape[:-2]
    if "traffic" not in graph:
        graph["traffic"] = np.zeros((*copies, len(switch.edges), len(TRAFFIC_FEATURES)), np.float32)
    graph["incidence"] = np.empty(copies + switch.incidence.shape, np.float32)
    graph["incidence"][...] = _incidence_of(switch)
    return graph


@functools.lru_cache(maxsize=4)
def _incidence_of(switch: Switch) -> Singles:
    return switch.incidence.astype(np.float32)


def _for_each(switches: Sequence[Switch], function: Any) -> Array:
    """The function's values, stacked. Most copies share one switch, which is worked out once."""
    values = {switch: function(switch) for switch in set(switches)}
    return np.array([values[switch] for switch in switches])


def _rows(names: tuple[str, ...], count: int, hardware: dict[str, Any]) -> Singles:
    rows = np.zeros((count, len(names)), np.float32)
    for name, values in hardware.items():
        rows[:, names.index(name)] = values
    return rows


def _share(part: Floats, rest: Floats | float) -> Floats:
    """``part / (part + rest)``, and 0 where both are 0."""
    whole = part + rest
    shares: Floats = part / np.where(whole > 0, whole, 1.0)
    return shares


def node_rows(switch: Switch) -> Singles:
    """A row for each node, with the columns that never change filled in."""
    supply = supply_of(switch)
    expiry = 1 / (values_of(switch, "cutoff") + 1)
    wanted = most_memories(switch).sum()
    pool = min(switch.shared_memories or wanted, wanted)
    hardware = {
        "entanglement_rate": switch.entanglement_rate,
        "relative_supply": supply / (supply.max() or 1.0),
        "decoherence": switch.decoherence,
        "fragility": _share(switch.decoherence + expiry, supply),
        "buffer_size": _share(switch.buffer_size.astype(float), 1.0),
        "link_fidelity": switch.link_fidelity,
        "fidelity_decay": switch.fidelity_decay,
        "expiry": expiry,
        "attempts": _share(most_attempts(switch).astype(float), 1.0),
        "purify_rounds": _share(switch.purify_rounds.astype(float), 1.0),
        "picks_oldest": PICKS[switch.pick],
        "pool_shortage": 1 - pool / wanted,
    }
    return _rows(NODE_FEATURES, len(switch.nodes), hardware)


def edge_rows(switch: Switch) -> Singles:
    """A row for each edge, with the columns that never change filled in."""
    scarcest_supply = supply_of(switch)[switch.endpoints].min(axis=1)
    hardware = {
        "request_rate": _share(switch.request_rate, 1.0),
        "relative_demand": _share(switch.request_rate, scarcest_supply),
        "swap_success": switch.swap_success,
        "min_fidelity": switch.min_fidelity,
        "group_size": 1 - 2 / switch.edge_sizes,
        "swap_cap": 1 / (switch.max_swaps or math.inf),
        "holding_cost": relative_costs(switch),
    }
    return _rows(EDGE_FEATURES, len(switch.edges), hardware)


@kernel
def fill_graphs(
    model: Model, world: World, best: Floats, squares: Floats, nodes: Singles, edges: Singles
) -> None:
    """Write the columns of the state into ``nodes`` and ``edges``. ``squares`` is work space."""
    for copy in range(len(nodes)):
        row = row_of(model, copy)
        state = state_of(world, copy)
        for node in range(len(state.stock)):
            _fill_node(model.nodes[row, node], state, node, nodes[copy, node])
        _fill_queues(model, state, squares, edges[copy])
        for edge in range(len(state.queues)):
            threshold = model.edges[row, edge].threshold
            _fill_readiness(model, state, edge, threshold, best[copy, edge], edges[copy, edge])


@inlined
def _fill_node(hardware: Any, state: State, node: int, out: Singles) -> None:
    """Write one node's columns of the state into ``out``."""
    held = state.stock[node]
    out[_NODE.fill] = held / hardware.buffer_size
    out[_NODE.has_stock] = held > 0
    out[_NODE.has_spare] = held > 1

    freshness, werner, rounds = _entanglement(hardware, state, node, 0)
    out[_NODE.offer_freshness] = freshness
    out[_NODE.offer_werner] = werner
    out[_NODE.offer_rounds] = rounds

    freshness, werner, rounds = _entanglement(hardware, state, node, 1)
    out[_NODE.spare_freshness] = freshness
    out[_NODE.spare_werner] = werner
    out[_NODE.spare_rounds] = rounds


@inlined
def _entanglement(hardware: Any, state: State, node: int, turn: int) -> tuple[float, float, float]:
    """The freshness, Werner parameter and rounds of what a node gives up after ``turn`` others."""
    held = state.stock[node]
    if held <= turn:
        return 0.0, 0.0, 0.0
    if not state.ages.size:
        return 1.0, 1.0, 0.0
    place = held - 1 - turn if hardware.picks_oldest else turn
    age = state.ages[node, place]
    ageing = max(1 / (hardware.cutoff + 1.0), (1 - hardware.retention) / USEFUL_DECAY)
    freshness = 1 / (1 + 2 * age * ageing)
    if not state.purity.size:
        return freshness, werner_at(hardware, age), 0.0
    purity = state.purity[node, place]
    return freshness, purity.werner, purity.rounds / max(hardware.purify_rounds, 1)


@inlined
def _fill_queues(model: Model, state: State, squares: Floats, out: Singles) -> None:
    """Write the columns of the queues into ``out``, which has a row for each edge."""
    # The squared queues are summed over the whole switch, and at each node.
    edges = model.edges[0]
    total = 0.0
    squares[:] = 0.0
    for edge in range(len(state.queues)):
        square = float(state.queues[edge]) ** 2
        total += square
        for place in range(edges[edge].members):
            squares[model.ends[edge, place]] += square

    for edge in range(len(state.queues)):
        waiting = float(state.queues[edge])
        nearby = waiting**2
        for place in range(edges[edge].members):
            nearby += max(squares[model.ends[edge, place]] - waiting**2, 0.0)
        out[edge, _EDGE.queue] = waiting / (waiting + _HALF_QUEUE)
        is_short = waiting < len(_LOGARITHMS)
        logarithm = _LOGARITHMS[np.uint64(waiting)] if is_short else math.log1p(waiting)
        out[edge, _EDGE.log_queue] = min(logarithm / _LONGEST_LOG, 1.0)
        out[edge, _EDGE.local_share] = waiting / (1 + math.sqrt(nearby))
        out[edge, _EDGE.global_share] = waiting / (1 + math.sqrt(total))
        out[edge, _EDGE.has_requests] = waiting > 0


@inlined
def _fill_readiness(
    model: Model, state: State, edge: int, threshold: float, best: float, out: Singles
) -> None:
    """Write into ``out`` whether one edge could be served, at what fidelity, and until when."""
    ready = is_ready(model.ends, state.stock, state.quality, edge)
    fidelity = state.quality[edge].fidelity if len(state.quality) else 1.0 * ready
    margin = (fidelity - threshold) / (max(best, fidelity) - threshold)
    rounds_left = model.swap_rounds - 1 - round_of(state)
    out[_EDGE.rounds_left] = rounds_left / (1 + rounds_left)
    out[_EDGE.ready] = ready
    out[_EDGE.servable] = ready and state.queues[edge] > 0
    out[_EDGE.fidelity] = fidelity
    out[_EDGE.margin] = margin if ready and margin > 0 else 0.0
