"""The paper's MDP (eq. 3-4): the state is the buffers, and the weights are frozen.

Matchings that cover the same nodes lead to the same state, so a sweep's options are the sets
of nodes, each with its heaviest matching. Those with different thresholds to meet stay apart.
"""

import math
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support import limits
from qswitch_gym.support.arrays import Array, Flags, Floats, Ints
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.world.fidelity import fidelity_of
from qswitch_gym.world.lifetimes import has_threshold
from qswitch_gym.world.model import edge_records
from qswitch_gym.world.serving import can_serve
from qswitch_gym.world.state import State, round_of

from ..core.chain import chain_of, nodes_of, stacked
from ..core.reading import Reader, new_reader, read_state
from .engine.allotments import Allotments, new_allotments
from .engine.sweep import Sweep, best_option
from .engine.tables import Ages, new_sweep
from .sizing import buffer_levels, listed_matchings

_MOST_THRESHOLDS = 40  # each takes a bit of an integer
_LEAST = -1e300  # in place of minus infinity, which the sweep's arithmetic does not allow


class BufferModel(NamedTuple):
    sweep: Sweep
    matchings: Flags
    covers: Ints  # each matching's option
    heaviest: Ints  # each option's matching
    reader: Reader


def node_matrices(switch: Switch) -> list[Floats]:
    """With shared memories the nodes move by ``allotments`` instead."""
    matrices = [chain_of(node).matrix for node in nodes_of(switch)]
    return [np.eye(len(each)) for each in matrices] if switch.shared_memories else matrices


def thresholds_of(switch: Switch, table: Flags) -> list[int]:
    """For each matching, a bit for each of its edges that has a threshold."""
    checked = table[:, has_threshold(switch)]
    limits.check_limit(
        "edges with a min_fidelity for the exact solvers", checked.shape[1], _MOST_THRESHOLDS
    )
    bits: list[int] = (checked @ (1 << np.arange(checked.shape[1]))).tolist()
    return bits


def ages_of(switch: Switch, thresholds: list[int]) -> Ages:
    """What a sweep needs to know of the nodes' ages. ``thresholds`` has each option's bits."""
    nodes = nodes_of(switch)
    chains = list(map(chain_of, nodes))
    checked = has_threshold(switch)
    sizes = np.array([len(chain.after) for chain in chains])
    barred = np.zeros(int(sizes.prod() * checked.any()), np.int64)
    if len(barred):
        werner = np.array([np.resize(chain.werner, sizes.max()) for chain in chains])
        edges = switch.endpoints[checked], edge_records(switch)[checked]
        _bar(*edges, sizes, werner, np.zeros(len(sizes)), barred)
    # With an arrival in every slot, ages can go round in a cycle.
    # So can a stock whose memories block or are taken away, or that is saved up for several rounds.
    periodic = bool(switch.shared_memories) or any(
        not node.is_count or node.attempts or switch.swap_rounds > 1
        for node in nodes
        if node.entanglement_rate == 1
    )
    return Ages([chain.after for chain in chains], barred, thresholds, periodic)


@kernel
def _bar(
    ends: Ints, edges: Array, sizes: Ints, werner: Floats, offers: Floats, barred: Ints
) -> None:
    """Set in ``barred``, for each joint state, a bit for each edge that it cannot serve."""
    for state in range(len(barred)):
        rest = state
        for node in range(len(sizes) - 1, -1, -1):
            offers[node] = werner[node, rest % sizes[node]]
            rest //= sizes[node]
        for bit, edge in enumerate(edges):
            misses = fidelity_of(ends[bit], edge.members, offers) < edge.threshold
            barred[state] |= int(misses) << bit


def new_buffer_model(switch: Switch) -> BufferModel:
    """With all values 0. Give it its weights with ``set_weights``."""
    table = listed_matchings(switch)
    options: dict[tuple[frozenset[int], int], int] = {}
    covered = (frozenset(switch.endpoints[row == 1].ravel().tolist()) for row in table)
    kinds = zip(covered, thresholds_of(switch, table), strict=True)
    covers = np.array([options.setdefault(kind, len(options)) for kind in kinds])
    ages = ages_of(switch, [bits for _, bits in options])
    allotments = new_allotments(switch, math.prod(buffer_levels(switch)))
    certain_outcomes = [[(list(nodes), 1.0)] for nodes, _ in options]
    sweep = new_sweep(node_matrices(switch), certain_outcomes, ages, allotments, switch.swap_rounds)
    heaviest = np.zeros(len(options), np.int64)
    return BufferModel(sweep, table, covers, heaviest, new_reader(nodes_of(switch)))


@inlined
def buffer_index(reader: Reader, strides: Ints, state: State) -> int:
    """The position of the nodes' joint state in a sweep's arrays."""
    index = 0
    for node in range(len(state.stock)):
        index += read_state(reader, state, node) * strides[node]
    return index


@kernel
def set_weights(model: BufferModel, weights: Floats) -> None:
    """Set each option's reward in the sweep, and its heaviest matching in the model."""
    rewards = model.sweep.rewards
    rewards[:] = _LEAST
    for row, option in enumerate(model.covers):
        total = 0.0
        for edge, weight in enumerate(weights):
            total += weight * model.matchings[row, edge]
        if total > rewards[option]:
            rewards[option] = total
            model.heaviest[option] = row


@kernel
def choose(model: BufferModel, weights: Floats, state: State, matching: Flags) -> None:
    """Fill ``matching`` with what the last sweep found best, less the edges without weight."""
    index = buffer_index(model.reader, model.sweep.strides, state)
    row = model.heaviest[best_option(model.sweep, round_of(state), index)]
    for edge in range(len(matching)):
        matching[edge] = model.matchings[row, edge] * (weights[edge] > 0)


class BestAllotment(NamedTuple):
    """What it takes to look up the allotment that a sweep chose."""

    allotments: Allotments
    reader: Reader
    strides: Ints  # of the nodes, and then of the queues if the sweep has them
    after: Ints  # [node, state]
    ends: Ints


def new_best_allotment(switch: Switch, sweep: Sweep) -> BestAllotment:
    """For ``allot_as_solved``, which then follows this sweep as it changes."""
    nodes = nodes_of(switch)
    after = stacked([chain_of(node).after for node in nodes])
    return BestAllotment(
        allotments=sweep.allotments,
        reader=new_reader(nodes),
        strides=sweep.strides,
        after=after,
        ends=switch.endpoints.copy(),
    )


@kernel
def allot_as_solved(memory: BestAllotment, state: State, matching: Flags, allotment: Ints) -> bool:
    """Fill ``allotment`` with the sweep's choice for the state after this service."""
    index = 0
    nodes = len(allotment)
    allotment[:] = 0  # for now, whether each node gives one up
    for edge, waiting in enumerate(state.queues):
        served = matching[edge] and can_serve(memory.ends, state, edge)
        for node in memory.ends[edge, : memory.ends.shape[1] * served]:
            allotment[node] = 1
        if len(memory.strides) > nodes:
            index += (waiting - served) * memory.strides[nodes + edge]
    for node in range(nodes):
        now = read_state(memory.reader, state, node)
        index += (memory.after[node, now] if allotment[node] else now) * memory.strides[node]
    for node in range(nodes):
        allotment[node] = memory.allotments.table[memory.allotments.chosen[index], node]
    return True
