"""``mew``: the Maximum Expected Weight policy of Promponas, Valls, Guha and Tassiulas.

It serves MaxWeight's matching, and allots the shared memories so that the next slot's matching is
as heavy as possible, on average. That is throughput-optimal if entanglements last one slot
(arXiv:2304.10602). It counts a stocked node as ready, whatever the fidelity, and ``lookahead``
says where it has to approximate.
"""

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
from .simple import MaxWeight

_TIE = 1e-6  # the worth of stock in itself, so that none is thrown away for nothing


class _Expectation(NamedTuple):
    lookahead: Lookahead
    stock: Floats  # [node, memories, state after service]: the mean stock a slot later
    rates: Floats
    priority: Floats


@kernel
def _allot(memory: _Expectation, state: State, matching: Flags, allotment: Ints) -> bool:
    """Fill ``allotment`` for the heaviest expected matching on the next slot's queues."""
    own = memory.lookahead
    read_outlook(own, state, matching)
    for edge in range(len(matching)):
        own.weights[edge] = (own.weights[edge] + memory.rates[edge]) * memory.priority[edge]
    for node in range(len(allotment)):
        for memories in range(own.value.shape[1]):
            own.value[node, memories] = _TIE * memory.stock[node, memories, own.left[node]]
    return best_allotment(own, allotment)


class MaximumExpectedWeight(MaxWeight):
    """Without shared memories there is nothing to allot, and it is ``max-weight``."""

    def __init__(self, switch: Switch) -> None:
        super().__init__(switch)
        if self.allotter:
            nodes = small_nodes(switch)
            stock = stacked([chain.matrices @ chain.stock for chain in map(chain_of, nodes)])
            expectation = _Expectation(
                lookahead=new_lookahead(switch, nodes, period=1, frozen=True),
                stock=stock,
                rates=switch.request_rate.copy(),
                priority=priorities(switch),
            )
            self.allotter = Allotter(_allot, expectation)
