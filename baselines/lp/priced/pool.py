"""What ``lp-priced`` does with shared memories, which its proof does not cover."""

from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Flags, Ints
from qswitch_gym.support.compiling import kernel
from qswitch_gym.switch.derived import supply_of
from qswitch_gym.world.allotment import pool_of
from qswitch_gym.world.state import State

from ...core.chain import LONGEST_PERIOD
from ...core.compiled import Allotter
from ...pools.expected_weight import Expectation, allot_by_expected_weight, expected_weight_allotter
from ...pools.turns import Turns, allot_for_turn, pass_turn


class _Allotting(NamedTuple):
    expectation: Expectation
    turns: Turns


def allotter_for(switch: Switch, turns: Turns) -> Allotter:
    """That of ``mew``, but it knows of thresholds on fidelity and of the time to purify."""
    usual = expected_weight_allotter(switch, _slots_to_purify(switch), frozen=False)
    return Allotter(_allot, _Allotting(usual.memory, turns))


@kernel
def _allot(memory: _Allotting, state: State, matching: Flags, allotment: Ints) -> bool:
    """Fill ``allotment``, and change whose turn it is."""
    rules = memory.expectation.lookahead.rules
    if not pass_turn(memory.turns, rules.ends, state, matching):
        return allot_by_expected_weight(memory.expectation, state, matching, allotment)
    allot_for_turn(memory.turns, rules.ends, rules.sizes, state, allotment)
    return True


def _slots_to_purify(switch: Switch) -> int:
    """How far ahead it must look to see a gain from memories that purify. At least one slot."""
    pool = pool_of(switch)
    ever_served = pool.urgency > 0
    nodes = np.unique(switch.endpoints[pool.needs_purifying & ever_served])
    nodes = nodes[switch.purify_rounds[nodes] > 0]
    raw_entanglements = 2.0 ** switch.purify_rounds[nodes]
    slots = np.max(raw_entanglements / supply_of(switch)[nodes], initial=1)
    return int(min(slots, LONGEST_PERIOD))
