"""What ``priced`` adds to a price because a partner is about to finish purifying.

A node's values know how often its partners are good enough for an edge, but not when. A partner
that holds two raw entanglements will be so in a slot, and an empty one not for several. So the
price of a good entanglement rises when its partners' chances are above their usual ones.
"""

from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.matching.rules import Rules
from qswitch_gym.support.arrays import Bools, Floats, Ints
from qswitch_gym.support.compiling import in_python, kernel
from qswitch_gym.world.fidelity import best_werner, fidelity_line
from qswitch_gym.world.lifetimes import has_threshold
from qswitch_gym.world.model import SLACK
from qswitch_gym.world.state import State

from ..core.chain import Chain, chain_of
from ..core.reading import read_state
from ..core.reduction import small_nodes
from .market import Market

_HORIZON = 4  # slots
_USUAL_STEP = 0.002  # how fast the usual chances follow the present ones


class Foresight(NamedTuple):
    edges: Ints  # those with a threshold and a member that purifies
    good: Floats  # [listed edge, member, slots ahead, state]: the chance to meet it, if left idle
    usual: Floats  # [listed edge, member, slots ahead]: the mean chance that all its partners do
    states: Ints  # work space for each member
    premiums: Floats  # for each node
    weight: float


def edges_that_wait_for_purifying(switch: Switch) -> Ints:
    """The edges with a threshold and a member that purifies."""
    purifying = switch.purify_rounds[switch.endpoints].any(axis=1)
    return np.flatnonzero(has_threshold(switch) & purifying)


def good_enough(switch: Switch, edge: int, place: int, chain: Chain, best: Floats) -> Bools:
    """The states in which a member meets the edge's threshold, if its partners offer ``best``."""
    ends = switch.endpoints[edge]
    floor, slope = in_python(fidelity_line)(ends, switch.edge_sizes[edge], best, place)
    meets: Bools = floor + slope * chain.werner >= switch.min_fidelity[edge] - SLACK
    return meets & (chain.stock > 0)


def new_foresight(switch: Switch, weight: float) -> Foresight:
    """``weight`` is the share of an edge's worth that counts. At 0 no edge is listed."""
    edges = edges_that_wait_for_purifying(switch) if weight else np.zeros(0, np.int64)
    chains = [chain_of(node) for node in small_nodes(switch)] if len(edges) else []
    shape = len(edges), switch.endpoints.shape[1], _HORIZON
    good = np.zeros((*shape, max((len(chain.after) for chain in chains), default=0)))
    best = best_werner(switch)
    for row, edge in enumerate(edges):
        for place in range(switch.edge_sizes[edge]):
            chain = chains[switch.endpoints[edge, place]]
            chances = good_enough(switch, edge, place, chain, best).astype(float)
            for ahead in range(_HORIZON):
                chances = chain.matrix @ chances
                good[row, place, ahead, : len(chances)] = chances
    return Foresight(
        edges=edges,
        good=good,
        usual=np.zeros(shape),
        states=np.zeros(shape[1], np.int64),
        premiums=np.zeros(len(switch.nodes)),
        weight=weight,
    )


@kernel
def foresee(own: Foresight, market: Market, rules: Rules, state: State) -> None:
    """Set ``premiums`` for this slot, and move ``usual``. The market's worths must be set."""
    own.premiums[:] = 0.0
    for row, edge in enumerate(own.edges):
        size = rules.sizes[edge]
        # An edge that is ready now bids for itself.
        worth = 0.0 if state.quality[edge].enough else own.weight * market.edges[edge].worth
        for place in range(size):
            own.states[place] = read_state(market.reader, state, rules.ends[edge, place])
        for place in range(size):
            node = rules.ends[edge, place]
            now = own.states[place]
            for ahead in range(_HORIZON):
                partners = 1.0
                for other in range(size):
                    if other != place:
                        partners *= own.good[row, other, ahead, own.states[other]]
                surprise = partners - own.usual[row, place, ahead]
                own.usual[row, place, ahead] += _USUAL_STEP * surprise
                chances = own.good[row, place, ahead]
                lost = chances[now] - chances[market.after[now, node]]
                own.premiums[node] += worth * max(surprise * lost, 0.0)
