"""``mew``: the Maximum Expected Weight policy of Promponas, Valls, Guha and Tassiulas.

It serves MaxWeight's matching, and allots the shared memories so that the next slot's matching is
as heavy as possible, on average. That is throughput-optimal if entanglements last one slot
(arXiv:2304.10602). Their model has no fidelities; here a node is ready if its stock is good enough.
``pools.lookahead`` says where it has to approximate.
"""

from qswitch_gym import Switch

from ..pools.expected_weight import expected_weight_allotter
from ..pools.turns import clear_turns, new_turns
from .simple import MaxWeight


class MaximumExpectedWeight(MaxWeight):
    """Without shared memories there is nothing to allot, and it is ``max-weight``."""

    def __init__(self, switch: Switch) -> None:
        super().__init__(switch)
        self._turns = new_turns(switch)
        if self.allotter:
            self.allotter = expected_weight_allotter(switch, self._turns)

    def reset(self, seed: int | None = None) -> None:
        clear_turns(self._turns)
