"""A node's states, gathered into the few *levels* that decide which edges are ready.

Level 0 is of no use. Without a threshold on fidelity, any stock is level 1. With one, a higher
level offers a better entanglement.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Bools, Flags, Floats, Ints
from qswitch_gym.support.compiling import in_python
from qswitch_gym.switch.derived import members
from qswitch_gym.world.fidelity import fidelity_line
from qswitch_gym.world.lifetimes import has_threshold
from qswitch_gym.world.model import SLACK

from ..core.chain import Chain

_MOST_JOINT_LEVELS = 1_500
_EMPTY = -1.0  # as an offer


class Levels(NamedTuple):
    of_states: list[Ints]  # for each node, the level of each of its states
    offers: list[Floats]  # for each node, the least Werner parameter that each level offers


def levels_of(switch: Switch, chains: Sequence[Chain], by_fidelity: bool) -> Levels:
    """Without ``by_fidelity``, any stock counts as perfect."""
    if not (by_fidelity and has_threshold(switch).any()):
        stocked = [(chain.stock > 0).astype(np.int64) for chain in chains]
        return Levels(stocked, [np.array([_EMPTY, 1.0])] * len(chains))
    on_a_threshold = set(switch.endpoints[has_threshold(switch)].ravel().tolist())
    offers = [np.unique(_offers_of(chain)) for chain in chains]
    offers = [own if node in on_a_threshold else own[:2] for node, own in enumerate(offers)]
    while math.prod(map(len, offers)) > _MOST_JOINT_LEVELS:
        longest = max(range(len(offers)), key=lambda node: len(offers[node]))
        offers[longest] = np.delete(offers[longest], len(offers[longest]) // 2 + 1)

    # A level that makes no more edges ready than the one below is merged into it.
    ready = _ready_edges(switch, offers)
    levels = Levels([], [])
    for node, (chain, own) in enumerate(zip(chains, offers, strict=True)):
        by_level = np.moveaxis(ready, node + 1, 0).reshape(len(own), -1)
        kept = own[np.append(True, (by_level[1:] != by_level[:-1]).any(axis=1))]
        kept = kept if len(kept) > 1 else np.array([_EMPTY, 0.0])
        levels.of_states.append(np.searchsorted(kept, _offers_of(chain), "right") - 1)
        levels.offers.append(kept)
    return levels


def least_levels(switch: Switch, levels: Levels, matchings: Flags) -> Ints:
    """Rows of a matching and a joint level at which it can be served, but at none below."""
    if not len(matchings):
        return np.zeros((0, 2), np.int64)
    ready = _ready_edges(switch, levels.offers)
    rows = []
    for row, matching in enumerate(matchings):
        servable = ready[matching == 1].all(axis=0)
        rises = (np.diff(servable, axis=node, prepend=False) for node in range(servable.ndim))
        least = functools.reduce(np.logical_and, rises)
        rows += [(row, joint) for joint in np.flatnonzero(least.ravel(order="F"))]
    return np.array(rows, np.int64)


def _offers_of(chain: Chain) -> Floats:
    return np.where(chain.stock > 0, chain.werner, _EMPTY)


def _ready_edges(switch: Switch, offers: Sequence[Floats]) -> Bools:
    """[edge, each node's level], from the Werner parameter that each level offers."""
    grids = np.array(np.meshgrid(*offers, indexing="ij"))
    ready = []
    for group, threshold in zip(members(switch), switch.min_fidelity, strict=True):
        floor, slope = in_python(fidelity_line)(np.array(group), len(group), grids, 0)
        fidelity = floor + slope * grids[group[0]]
        stocked = (grids[group] != _EMPTY).all(axis=0)
        ready.append(stocked & (fidelity >= threshold - SLACK))
    return np.array(ready)
