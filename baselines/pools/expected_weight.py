"""The allotment after which the heaviest matching on the queues is greatest, on average.

An edge whose nodes cannot all purify at once gets turns with the whole pool: see ``turns``.
"""

from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Flags, Floats, Ints
from qswitch_gym.support.compiling import kernel
from qswitch_gym.switch.derived import priorities, supply_of
from qswitch_gym.world.allotment import pool_of
from qswitch_gym.world.state import State

from ..core.chain import LONGEST_PERIOD, chain_of, stacked
from ..core.compiled import Allotter
from ..core.reduction import small_nodes
from .lookahead import Lookahead, best_allotment, new_lookahead, read_outlook
from .turns import Turns, allot_for_turn, pass_turn

_TIE = 1e-6  # the worth of stock in itself, so that none is thrown away for nothing


class _Expectation(NamedTuple):
    lookahead: Lookahead
    stock: Floats  # [node, memories, state after service]: the mean stock a slot later
    rates: Floats
    priority: Floats
    turns: Turns


@kernel
def _allot(memory: _Expectation, state: State, matching: Flags, allotment: Ints) -> bool:
    """Fill ``allotment`` for the heaviest expected matching on the next slot's queues.

    Changes whose turn it is.
    """
    own = memory.lookahead
    if pass_turn(memory.turns, own.rules.ends, state, matching):
        allot_for_turn(memory.turns, own.rules.ends, own.rules.sizes, state, allotment)
        return True
    read_outlook(own, state, matching)
    for edge in range(len(matching)):
        own.weights[edge] = (own.weights[edge] + memory.rates[edge]) * memory.priority[edge]
    for node in range(len(allotment)):
        for memories in range(own.value.shape[1]):
            own.value[node, memories] = _TIE * memory.stock[node, memories, own.left[node]]
    return best_allotment(own, state, allotment)


def expected_weight_allotter(switch: Switch, turns: Turns) -> Allotter:
    """The allotter for this switch. It changes ``turns``."""
    nodes = small_nodes(switch)
    expectation = _Expectation(
        lookahead=new_lookahead(switch, nodes, _slots_to_purify(switch)),
        stock=stacked([chain.matrices @ chain.stock for chain in map(chain_of, nodes)]),
        rates=switch.request_rate.copy(),
        priority=priorities(switch),
        turns=turns,
    )
    return Allotter(_allot, expectation)


def _slots_to_purify(switch: Switch) -> int:
    """How far ahead it must look to see a gain from memories that purify. At least one slot."""
    pool = pool_of(switch)
    ever_served = pool.urgency > 0
    nodes = np.unique(switch.endpoints[pool.needs_purifying & ever_served])
    nodes = nodes[switch.purify_rounds[nodes] > 0]
    raw_entanglements = 2.0 ** switch.purify_rounds[nodes]
    slots = np.max(raw_entanglements / supply_of(switch)[nodes], initial=1)
    return int(min(slots, LONGEST_PERIOD))
