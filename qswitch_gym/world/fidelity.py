"""Werner states: what a node offers, what an edge delivers, and the secret bits in that.

An edge whose nodes give up the Werner parameters w delivers the fidelity

    F = ½ [ ∏ (1 + w)/2  +  ∏ (1 - w)/2  +  ∏ w ]
"""

import math
from typing import Any

from ..support.arrays import Floats, Ints
from ..support.compiling import inlined, kernel
from .state import Model, World, row_of


@inlined
def werner_at(node: Any, age: int) -> float:
    werner: float = node.werner * node.retention**age
    return werner


@inlined
def fidelity_line(ends: Ints, size: int, offers: Floats, left_out: int) -> tuple[float, float]:
    """F is linear in each w: its value at 0, and its slope, for the member at ``left_out``."""
    plus = minus = product = 1.0
    for place in range(size):
        if place != left_out:
            werner = offers[ends[place]]
            plus *= (1 + werner) / 2
            minus *= (1 - werner) / 2
            product *= werner
    return (plus + minus) / 4, (plus - minus) / 4 + product / 2


@inlined
def fidelity_of(ends: Ints, size: int, offers: Floats) -> float:
    floor, slope = fidelity_line(ends, size, offers, 0)
    fidelity: float = floor + slope * offers[ends[0]]
    return fidelity


@inlined
def _entropy(correlation: float) -> float:
    """Of the error rate (1 - correlation) / 2, in bits."""
    error = (1 - correlation) / 2
    return -error * math.log2(error) - (1 - error) * math.log2(1 - error) if error > 0 else 0.0


@kernel
def secret_bits(ends: Ints, size: int, offers: Floats) -> float:
    """BB84 for a pair; for a group, conference key agreement led by its first node."""
    first, product, worst = offers[ends[0]], 1.0, 1.0
    for place in range(1, size):
        product *= offers[ends[place]]
        worst = min(worst, offers[ends[place]])
    return max(0.0, 1 - _entropy(first * product) - _entropy(first * worst))


@kernel
def appraise(model: Model, world: World, copy: int) -> None:
    """Work out the offers and each edge's quality from the ages."""
    row, stock, offers = row_of(model, copy), world.stock[copy], world.offers[copy]
    for index in range(len(offers)):
        node, held = model.nodes[row, index], stock[index]
        place = held - 1 if node.picks_oldest else 0
        offers[index] = werner_at(node, world.ages[copy, index, place]) if held else 0.0
    for index in range(world.quality.shape[1]):
        edge, ends, quality = model.edges[row, index], model.ends[index], world.quality[copy, index]
        stocked = True
        for member in ends:
            stocked &= stock[member] > 0
        quality.fidelity = fidelity_of(ends, edge.size, offers) if stocked else 0.0
        quality.enough = quality.fidelity >= edge.threshold


@kernel
def appraise_all(model: Model, world: World) -> None:
    for copy in range(len(world.stock)):
        appraise(model, world, copy)
