"""A switch's parameters, in the form that kernels take. Kernels never change them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..support.arrays import Array, Floats, Ints, records
from ..support.compiling import inlined
from ..switch.derived import most_attempts
from ..switch.description import Switch, values_of
from ..switch.parameters import PICKS
from ..switch.traffic import burst_chances, can_lose, peak_arrivals

SLACK = 1e-12  # a fidelity this far below a threshold meets it
NEVER = 2**62  # the cutoff, the deadline or the limit where there is none
TABULATED = 8  # below this stock, the chances of a few losses are in a table
FEW_LOSSES = 3  # that table is for 0, 1 and 2 losses

_NODE = records(
    [
        ("entanglement_rate", "f8"),
        ("decoherence", "f8"),
        ("buffer_size", "i8"),
        ("cutoff", "i8"),
        ("werner", "f8"),  # of a new entanglement
        ("retention", "f8"),  # the share of its Werner parameter that one keeps in a slot
        ("picks_oldest", "?"),
        ("attempts", "i8"),  # 0 under the paper's rule
        ("purify_rounds", "i8"),
    ],
    align=True,
)
_EDGE = records(
    [
        ("members", "i8"),
        ("swap_success", "f8"),
        ("threshold", "f8"),  # `min_fidelity` less the slack
        ("request_rate", "f8"),
        ("holding_cost", "f8"),
        ("deadline", "i8"),
        ("queue_limit", "i8"),
        ("burstiness", "f8"),
        ("burst_ends", "f8"),  # the chance, after each slot; 0 on an edge that is always on
        ("burst_starts", "f8"),
        ("is_judged_by_loss", "i8"),  # 1 on all edges, if any of them can lose requests
    ]
)


class Model(NamedTuple):
    """A table with rows has one for all copies, or one for each."""

    ends: Ints  # `Switch.endpoints`
    nodes: Array  # [row, node]: records of _NODE
    edges: Array  # [row, edge]: records of _EDGE
    batch_sizes: Ints  # 0, then the counts of requests that can arrive at once
    batch_tail: Floats  # [row, edge, k]: the probability of more than batch_sizes[k], while on
    few_losses: Floats  # [row, node, stock, k]: the probability of at most k losses
    swap_rounds: int


@inlined
def row_of(model: Model, copy: int) -> int:
    """The row of the model that a copy runs on."""
    return copy if len(model.nodes) > 1 else 0


def node_records(switch: Switch) -> Array:
    """One row of ``Model.nodes``."""
    nodes = np.zeros(len(switch.nodes), _NODE)
    for name in ("entanglement_rate", "decoherence", "buffer_size", "purify_rounds"):
        nodes[name] = getattr(switch, name)
    nodes["cutoff"] = np.minimum(values_of(switch, "cutoff"), NEVER)
    nodes["werner"] = (4 * switch.link_fidelity - 1) / 3
    nodes["retention"] = 1 - switch.fidelity_decay
    nodes["picks_oldest"] = PICKS[switch.pick]
    nodes["attempts"] = most_attempts(switch)
    return nodes


def edge_records(switch: Switch) -> Array:
    """One row of ``Model.edges``."""
    edges = np.zeros(len(switch.edges), _EDGE)
    edges["members"] = switch.edge_sizes
    edges["swap_success"] = switch.swap_success
    edges["threshold"] = switch.min_fidelity - SLACK
    edges["request_rate"] = switch.request_rate
    edges["holding_cost"] = switch.holding_cost
    for name in ("deadline", "queue_limit"):
        edges[name] = np.minimum(values_of(switch, name), NEVER)
    edges["burstiness"] = switch.burstiness
    edges["burst_ends"], edges["burst_starts"] = burst_chances(switch)
    edges["is_judged_by_loss"] = can_lose(switch)
    return edges


def arrival_table(switch: Switch, factor: float = 1.0) -> tuple[Ints, Floats]:
    """``Model.batch_sizes`` and one row of ``batch_tail``, for ``factor`` times the requests."""
    sizes, chances = peak_arrivals(switch, factor)
    tail = np.zeros((len(switch.edges), len(sizes) + 1))
    tail[:, :-1] = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1]
    return np.append(0, sizes), tail


def _few_losses(decoherence: Floats) -> Floats:
    """The last stock has zeros, which send it and all greater ones to the full computation."""
    held = np.arange(TABULATED + 1)[:, None]
    lost = np.arange(FEW_LOSSES)
    loss = decoherence[..., None, None]
    ways = [[math.comb(count, k) for k in range(FEW_LOSSES)] for count in range(TABULATED + 1)]
    exactly = ways * loss**lost * (1 - loss) ** np.maximum(held - lost, 0)
    at_most = np.where(lost >= held, 1.0, exactly.cumsum(axis=-1))
    return at_most * (held < TABULATED)


def distinct(switches: Sequence[Switch]) -> tuple[list[Switch], list[int]]:
    """The different objects among them, and which of those each row of a model is."""
    by_identity = {id(switch): switch for switch in switches}
    if len(by_identity) == 1:
        return [switches[0]], [0]
    places = {identity: place for place, identity in enumerate(by_identity)}
    return list(by_identity.values()), [places[id(switch)] for switch in switches]


def build_model(switches: Sequence[Switch]) -> Model:
    """From one switch for all copies, or one for each, alike in shape and kind of arrivals."""
    different, rows = distinct(switches)
    tables = [arrival_table(switch) for switch in different]
    batch_sizes = max((sizes for sizes, _ in tables), key=len)
    tails = np.zeros((len(different), len(switches[0].edges), len(batch_sizes)))
    for padded, (_, tail) in zip(tails, tables, strict=True):
        padded[:, : tail.shape[1]] = tail
    nodes = np.array([node_records(switch) for switch in different], _NODE)
    edges = np.array([edge_records(switch) for switch in different], _EDGE)
    return Model(
        ends=switches[0].endpoints.copy(),
        nodes=nodes[rows],
        edges=edges[rows],
        batch_sizes=batch_sizes,
        batch_tail=tails[rows],
        few_losses=np.ascontiguousarray(_few_losses(nodes["decoherence"])[rows]),
        swap_rounds=switches[0].swap_rounds,
    )
