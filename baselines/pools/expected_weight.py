"""The allotment after which the heaviest matching on the queues is greatest, on average."""

from typing import NamedTuple

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Flags, Floats, Ints
from qswitch_gym.support.compiling import kernel
from qswitch_gym.switch.derived import priorities
from qswitch_gym.world.state import State

from ..core.chain import chain_of, stacked
from ..core.compiled import Allotter
from ..core.reduction import small_nodes
from .lookahead import Lookahead, best_allotment, new_lookahead, read_outlook

_TIE = 1e-6  # the worth of stock in itself, so that none is thrown away for nothing


class Expectation(NamedTuple):
    lookahead: Lookahead
    stock: Floats  # [node, memories, state after service]: the mean stock a slot later
    rates: Floats
    priority: Floats


@kernel
def allot_by_expected_weight(
    memory: Expectation, state: State, matching: Flags, allotment: Ints
) -> bool:
    """Fill ``allotment`` for the heaviest expected matching on the next slot's queues."""
    own = memory.lookahead
    read_outlook(own, state, matching)
    for edge in range(len(matching)):
        own.weights[edge] = (own.weights[edge] + memory.rates[edge]) * memory.priority[edge]
    for node in range(len(allotment)):
        for memories in range(own.value.shape[1]):
            own.value[node, memories] = _TIE * memory.stock[node, memories, own.left[node]]
    return best_allotment(own, state, allotment)


def expected_weight_allotter(switch: Switch, period: int, frozen: bool) -> Allotter:
    """``period`` and ``frozen`` are those of ``new_lookahead``."""
    nodes = small_nodes(switch)
    expectation = Expectation(
        lookahead=new_lookahead(switch, nodes, period, frozen),
        stock=stacked([chain.matrices @ chain.stock for chain in map(chain_of, nodes)]),
        rates=switch.request_rate.copy(),
        priority=priorities(switch),
    )
    return Allotter(allot_by_expected_weight, expectation)
