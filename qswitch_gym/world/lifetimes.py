"""How long an entanglement stays of use, given the thresholds on fidelity."""

import bisect
import math

import numpy as np

from ..support import limits
from ..support.arrays import Bools, Floats
from ..switch import Switch
from ..switch.derived import members, most_attempts
from ..switch.description import purifies, values_of
from .fidelity import best_werner, fidelity_of
from .model import SLACK, node_records


def has_threshold(switch: Switch) -> Bools:
    """The edges whose threshold can bar a service. A pair never falls below 1/4."""
    binding: Bools = switch.min_fidelity > 0.25 * (switch.edge_sizes == 2)
    return binding


def _last_age(werner: Floats, retention: Floats, threshold: float) -> float:
    """The greatest age at which these members meet the threshold; -1 if none."""
    places = np.arange(len(werner))

    def fails(age: int) -> bool:
        return bool(fidelity_of(places, len(places), werner * retention**age) < threshold - SLACK)

    first = bisect.bisect_left(range(limits.CUTOFF), True, key=fails)
    return first - 1 if first < limits.CUTOFF else math.inf


def last_useful_ages(switch: Switch) -> Floats:
    """For each node, the age past which it meets no threshold even with new partners.

    It is infinite where a node's ages decide nothing.
    """
    best = best_werner(switch)
    nodes = node_records(switch)
    last = np.full(len(switch.nodes), -math.inf)
    groups = members(switch) if switch.min_fidelity.any() else []
    for edge in np.flatnonzero(has_threshold(switch)):
        group = groups[edge]
        for node in (node for node in group if switch.fidelity_decay[node]):
            retention = np.where(np.equal(group, node), nodes["retention"][node], 1.0)
            age = _last_age(best[group], retention, switch.min_fidelity[edge])
            last[node] = max(last[node], min(age, limits.CUTOFF))
    return np.where(last == -math.inf, math.inf, last)


def edge_lives(switch: Switch) -> Floats:
    """For each edge, the greatest age that all its members may have at once."""
    best = best_werner(switch)
    nodes = node_records(switch)
    lives = np.full(len(switch.edges), math.inf)
    groups = members(switch) if switch.min_fidelity.any() else []
    for edge in np.flatnonzero(has_threshold(switch)):
        own = nodes[groups[edge]]
        lives[edge] = _last_age(best[groups[edge]], own["retention"], switch.min_fidelity[edge])
    return lives


def loss_within(decoherence: Floats, last_age: Floats) -> Floats:
    """A loss in each slot that gives about the same life as these, without any ages."""
    loss: Floats = decoherence + (1 - decoherence) / np.maximum(last_age + 1, 1)
    return loss


def effective_loss(switch: Switch) -> Floats:
    """Each node's ``decoherence``, raised to stand in for its cut-off and its thresholds."""
    last = np.minimum(values_of(switch, "cutoff"), last_useful_ages(switch))
    return loss_within(switch.decoherence, last)


def last_wanted_ages(switch: Switch) -> Floats:
    """As ``last_useful_ages``, but infinite if an edge with demand takes any age."""
    last = last_useful_ages(switch)
    last[switch.endpoints[(switch.request_rate > 0) & ~has_threshold(switch)]] = math.inf
    return last


def clogged_nodes(switch: Switch) -> Bools:
    """The nodes that sooner or later hold only entanglements too old for any of their edges.

    That takes a node which never loses one, and either stops trying when it is full or must give
    up the oldest of a full buffer. Purifying frees a memory only while two entanglements can still
    be merged, so a node that blocks fills up all the same.
    """
    last = last_wanted_ages(switch)
    never_loses = (switch.decoherence == 0) & (values_of(switch, "cutoff") == math.inf)
    keeps = never_loses & (last < limits.CUTOFF)
    blocks = (most_attempts(switch) > 0) & (not switch.shared_memories)
    oldest_is_stale = (switch.buffer_size - 1 > last) & (most_attempts(switch) == 0)
    buried = oldest_is_stale & (switch.pick == "oldest") & (switch.purify_rounds == 0)
    pauses = switch.entanglement_rate.max() < 1
    clogged: Bools = keeps & (blocks | buried) & pauses
    return clogged


def surplus_can_help(switch: Switch) -> bool:
    """Whether serving an edge more often than it is asked could ever help another edge.

    It can where giving up an entanglement clears the way for a better one, or spares a risk.
    """
    aged = switch.cutoff is not None or has_threshold(switch).any()
    buried = switch.pick == "oldest" and has_threshold(switch).any()
    return bool(buried or purifies(switch) or (aged and most_attempts(switch).any()))
