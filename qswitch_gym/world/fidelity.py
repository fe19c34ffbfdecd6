"""Werner states: what a node offers, what an edge delivers, and the secret bits in that.

An edge whose nodes give up the Werner parameters w delivers the fidelity

    F = ½ [ ∏ (1 + w)/2  +  ∏ (1 - w)/2  +  ∏ w ]
"""

import math
from typing import Any

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from ..support.compiling import in_python, inlined, kernel
from ..switch import Switch
from ..switch.derived import members, most_memories
from .model import SLACK, Model, node_records, row_of
from .state import World


@inlined
def werner_at(node: Any, age: int) -> float:
    """The Werner parameter of an unpurified entanglement of this age."""
    werner: float = node.werner * node.retention**age
    return werner


@inlined
def fidelity_line(ends: Ints, size: int, offers: Floats, left_out: int) -> tuple[float, float]:
    """F is linear in each w: its value at 0, and its slope, for the member at ``left_out``."""
    plus = 1.0
    minus = 1.0
    product = 1.0
    for place in range(size):
        if place != left_out:
            werner = offers[ends[place]]
            plus *= (1 + werner) / 2
            minus *= (1 - werner) / 2
            product *= werner
    return (plus + minus) / 4, (plus - minus) / 4 + product / 2


@inlined
def fidelity_of(ends: Ints, size: int, offers: Floats) -> float:
    """What an edge with these ``ends`` delivers from the nodes' ``offers``."""
    floor, slope = fidelity_line(ends, size, offers, 0)
    fidelity: float = floor + slope * offers[ends[0]]
    return fidelity


@inlined
def purified(first: float, second: float) -> tuple[float, float]:
    """BBPSSW on two Werner parameters: the probability of success, and the parameter then."""
    product = first * second
    return (1 + product) / 2, (first + second + 4 * product) / (3 + 3 * product)


@inlined
def _entropy(correlation: float) -> float:
    """Of the error rate (1 - correlation) / 2, in bits."""
    error = (1 - correlation) / 2
    return -error * math.log2(error) - (1 - error) * math.log2(1 - error) if error > 0 else 0.0


@kernel
def secret_bits(ends: Ints, size: int, offers: Floats) -> float:
    """BB84 for a pair; for a group, conference key agreement led by its first node."""
    first = offers[ends[0]]
    product = 1.0
    worst = 1.0
    for place in range(1, size):
        product *= offers[ends[place]]
        worst = min(worst, offers[ends[place]])
    return secret_share(first * product, first * worst)


@inlined
def secret_share(of_all: float, worst_with_first: float) -> float:
    """From the product of all members' Werner parameters, and the least of the first's with one."""
    return max(0.0, 1 - _entropy(of_all) - _entropy(worst_with_first))


@kernel
def appraise(model: Model, world: World, copy: int) -> None:
    """Set one copy's ``offers`` and ``quality`` in ``world``, from its ages."""
    row = row_of(model, copy)
    stock = world.stock[copy]
    offers = world.offers[copy]
    for index in range(len(offers)):
        node = model.nodes[row, index]
        held = stock[index]
        place = held - 1 if node.picks_oldest else 0
        if not held:
            offers[index] = 0.0
        elif world.purity.shape[2]:
            offers[index] = world.purity[copy, index, place].werner
        else:
            offers[index] = werner_at(node, world.ages[copy, index, place])
    for index in range(world.quality.shape[1]):
        edge = model.edges[row, index]
        ends = model.ends[index]
        quality = world.quality[copy, index]
        stocked = True
        for member in ends:
            stocked &= stock[member] > 0
        quality.fidelity = fidelity_of(ends, edge.members, offers) if stocked else 0.0
        quality.enough = quality.fidelity >= edge.threshold


@kernel
def appraise_all(model: Model, world: World) -> None:
    """``appraise`` for every copy."""
    for copy in range(len(world.stock)):
        appraise(model, world, copy)


def best_werner(switch: Switch) -> Floats:
    """The best that each node can offer. Each round of purification needs one more memory."""
    werner: Any = node_records(switch)["werner"].copy()
    best: Floats = werner
    rounds = np.minimum(switch.purify_rounds, most_memories(switch) - 1)
    for done in range(rounds.max()):
        werner = np.where(done < rounds, in_python(purified)(werner, werner)[1], werner)
        best = np.maximum(best, werner)
    return best


def best_fidelities(switch: Switch) -> Floats:
    """What each edge delivers from its nodes' best entanglements."""
    if not switch.has_ages:
        return np.ones(len(switch.edges))
    best = best_werner(switch)
    return np.array([fidelity_of(np.array(group), len(group), best) for group in members(switch)])


def never_met(switch: Switch) -> Bools:
    """The edges whose threshold even the best entanglements miss."""
    return best_fidelities(switch) < switch.min_fidelity - SLACK
