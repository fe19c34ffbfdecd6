"""A switch's parameters and state, in the form that kernels take."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..support import limits
from ..support.arrays import Array, Floats, Ints
from ..support.compiling import inlined
from ..switch.arrivals import distribution
from ..switch.derived import most_attempts
from ..switch.description import Switch, purifies, values_of
from ..switch.parameters import PICKS
from .streams import WORLD, stream_key

# The rows of World.node_events. All but the first count entanglements that left the stock.
GENERATED, USED, DECOHERED, OVERFLOWED, EXPIRED, PURIFIED, TRIMMED = range(7)
SERVED, ARRIVED = range(2)  # rows of World.edge_events
BACKLOG, THROUGHPUT, WEIGHTED, KEY = range(4)  # rows of World.rewards

SLACK = 1e-12  # a fidelity this far below a threshold meets it
TABULATED = 8  # the stock up to which the law of the losses is in a table
NEVER = 2**62  # the cutoff of a node without one

_NODE = np.dtype(
    [
        ("entanglement_rate", "f8"), ("decoherence", "f8"), ("buffer_size", "i8"), ("cutoff", "i8"),
        ("werner", "f8"), ("retention", "f8"), ("picks_oldest", "?"), ("attempts", "i8"),
        ("purify_rounds", "i8"),
    ],
    align=True,
)  # fmt: skip
_EDGE = np.dtype(
    [("size", "i8"), ("swap_success", "f8"), ("threshold", "f8"), ("request_rate", "f8")]
)
_PURITY = np.dtype([("werner", "f8"), ("rounds", "i8")])
_QUALITY = np.dtype([("fidelity", "f8"), ("delivered", "f8"), ("enough", "?")], align=True)


class Model(NamedTuple):
    """The leading axes have one row for all copies, or a row for each."""

    ends: Ints
    nodes: Array  # records of _NODE
    edges: Array  # records of _EDGE
    batch_sizes: Ints  # 0, then the counts that can arrive
    batch_tail: Floats  # [row, e, k]: the probability of more than batch_sizes[k] requests
    few_losses: Floats  # [row, node, stock, k]: the probability of at most k losses, for k up to 2


class World(NamedTuple):
    """The state of independent copies of a switch, and the events of their last slot.

    On a switch without ages, the last four arrays are empty.
    """

    stock: Ints  # (copies, nodes)
    queues: Ints  # (copies, edges)
    keys: NDArray[np.uint64]
    clock: Ints  # slots drawn from each copy's stream
    node_events: Ints  # (7, copies, nodes)
    edge_events: Ints  # (2, copies, edges)
    rewards: Floats  # (4, copies)
    allotment: Ints  # (copies, nodes): the memories that each has in this slot
    ages: Ints  # (copies, nodes, memories): best first, -1 where empty
    purity: Array  # the same, as records of _PURITY; empty unless the switch purifies
    offers: Floats  # (copies, nodes): the Werner parameter of what each would give up
    quality: Array  # (copies, edges): records of _QUALITY


class State(NamedTuple):
    """What a policy sees of one copy."""

    stock: Ints
    queues: Ints
    ages: Ints
    purity: Array
    offers: Floats
    quality: Array


@inlined
def state_of(world: World, copy: int) -> State:
    return State(
        world.stock[copy], world.queues[copy], world.ages[copy], world.purity[copy],
        world.offers[copy], world.quality[copy],
    )  # fmt: skip


def view_of(world: World, copy: int) -> State:
    """``state_of``, from Python."""
    return State(*(getattr(world, field)[copy] for field in State._fields))


@inlined
def row_of(model: Model, copy: int) -> int:
    return copy if len(model.nodes) > 1 else 0


def node_records(switch: Switch) -> Array:
    nodes = np.zeros(len(switch.nodes), _NODE)
    for field in ("entanglement_rate", "decoherence", "buffer_size", "purify_rounds"):
        nodes[field] = getattr(switch, field)
    nodes["cutoff"] = np.minimum(values_of(switch, "cutoff"), NEVER)
    nodes["werner"] = (4 * switch.link_fidelity - 1) / 3
    nodes["retention"] = 1 - switch.fidelity_decay
    nodes["picks_oldest"] = PICKS[switch.pick]
    nodes["attempts"] = most_attempts(switch)
    return nodes


def _few_losses(decoherence: Floats) -> Floats:
    """The last stock has zeros, which send it and all greater ones to the full computation."""
    held, lost, loss = np.arange(TABULATED + 1)[:, None], np.arange(3), decoherence[..., None, None]
    ways = [[math.comb(count, k) for k in range(3)] for count in range(TABULATED + 1)]
    masses = ways * loss**lost * (1 - loss) ** np.maximum(held - lost, 0)
    return np.where(lost >= held, 1.0, masses.cumsum(axis=-1)) * (held < TABULATED)


def edge_records(switch: Switch) -> Array:
    edges = np.zeros(len(switch.edges), _EDGE)
    edges["size"], edges["swap_success"] = switch.edge_sizes, switch.swap_success
    edges["threshold"] = switch.min_fidelity - SLACK
    edges["request_rate"] = switch.request_rate
    return edges


def arrival_table(switch: Switch, factor: float = 1.0) -> tuple[Ints, Floats]:
    """``Model.batch_sizes`` and one row of ``batch_tail``, for ``factor`` times the requests."""
    sizes, chances = distribution(switch.arrivals, switch.request_rate * factor)
    tail = np.zeros((len(switch.edges), len(sizes) + 1))
    tail[:, :-1] = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1]
    return np.append(0, sizes), tail


def build_model(switches: Sequence[Switch]) -> Model:
    """From one switch for all copies, or one for each, alike in shape and kind of arrivals."""
    distinct = {id(switch): switch for switch in switches}
    rows = [list(distinct).index(id(each)) for each in switches] if len(distinct) > 1 else [0]
    tables = [arrival_table(switch) for switch in distinct.values()]
    sizes = max((sizes for sizes, _ in tables), key=len)
    tails = np.zeros((len(tables), len(switches[0].edges), len(sizes)))
    for padded, (_, tail) in zip(tails, tables, strict=True):
        padded[:, : tail.shape[1]] = tail
    nodes = np.array(list(map(node_records, distinct.values())), _NODE)
    return Model(
        switches[0].endpoints.copy(),
        nodes[rows],
        np.array(list(map(edge_records, distinct.values())), _EDGE)[rows],
        sizes,
        tails[rows],
        np.ascontiguousarray(_few_losses(nodes["decoherence"])[rows]),
    )


def empty_world(switch: Switch, copies: int) -> World:
    nodes, edges, aged = len(switch.nodes), len(switch.edges), switch.has_ages
    memories = aged * int(switch.buffer_size.max())
    limits.check_limit("copies", copies, limits.COPIES)
    entries = copies * (nodes * (1 + memories) + edges)
    limits.check_limit("nodes, edges and ages in all copies", entries, limits.COPY_ENTRIES)
    return World(
        np.zeros((copies, nodes), np.int64),
        np.zeros((copies, edges), np.int64),
        np.zeros(copies, np.uint64),
        np.zeros(copies, np.int64),
        np.zeros((7, copies, nodes), np.int64),
        np.zeros((2, copies, edges), np.int64),
        np.zeros((4, copies)),
        np.tile(switch.buffer_size, (copies, 1)),
        np.full((copies, nodes, memories), -1, np.int64),
        np.full((copies, nodes, memories * purifies(switch)), np.array((0, -1), _PURITY)),
        np.zeros((copies, aged * nodes)),
        np.zeros((copies, aged * edges), _QUALITY),
    )


def seed_world(world: World, seeds: Sequence[int | None]) -> None:
    """Restart each copy's stream from its seed. At ``None``, it runs on."""
    copies = [copy for copy, seed in enumerate(seeds) if seed is not None]
    world.keys[copies] = [stream_key(seeds[copy], WORLD) for copy in copies]
    world.clock[copies] = 0
