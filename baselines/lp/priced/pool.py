"""What ``lp-priced`` does with shared memories, which its proof does not cover."""

import math

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.switch.derived import most_memories, supply_of
from qswitch_gym.world.allotment import pool_of

from ...core.chain import LONGEST_PERIOD
from ...core.compiled import Allotter
from ...pools.expected_weight import expected_weight_allotter


def has_tight_pool(switch: Switch) -> bool:
    """Whether the nodes could use more memories than they share."""
    return bool((switch.shared_memories or math.inf) < most_memories(switch).sum())


def allotter_for(switch: Switch) -> Allotter:
    """That of ``mew``, but it knows of thresholds on fidelity and of the time to purify."""
    return expected_weight_allotter(switch, _slots_to_purify(switch), frozen=False)


def _slots_to_purify(switch: Switch) -> int:
    """How far ahead it must look to see a gain from memories that purify. At least one slot."""
    pool = pool_of(switch)
    ever_served = pool.urgency > 0
    nodes = np.unique(switch.endpoints[pool.needs_purifying & ever_served])
    nodes = nodes[switch.purify_rounds[nodes] > 0]
    raw_entanglements = 2.0 ** switch.purify_rounds[nodes]
    slots = np.max(raw_entanglements / supply_of(switch)[nodes], initial=1)
    return int(min(slots, LONGEST_PERIOD))
