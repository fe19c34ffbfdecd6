"""``lp-priced`` in each slot: the heaviest matching on the queues, less the nodes' prices."""

from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.matching.folding import Folder, fold_and_search, new_folder
from qswitch_gym.matching.heaviest import Matcher, new_matcher
from qswitch_gym.matching.rules import rules_of
from qswitch_gym.support.arrays import Flags, Floats, Ints
from qswitch_gym.support.compiling import kernel
from qswitch_gym.switch.derived import has_tight_pool, priorities
from qswitch_gym.world.serving import is_ready
from qswitch_gym.world.state import State

from ...core.compiled import CompiledPolicy
from ...core.reading import Reader, new_reader, read_state
from ...pools.expected_weight import expected_weight_allotter
from ...pools.turns import Turns, clear_turns, is_kept_out, new_turns
from .plan import plan_for


class _Pricing(NamedTuple):
    matcher: Matcher
    folder: Folder
    reader: Reader
    priority: Floats  # q times the holding cost, for each edge
    planned: Floats  # that times x
    unit_prices: Floats  # [node, state], for a weight of 1
    prices: Floats  # work space: each node's weight, and then its price
    live: Ints  # work space: the edges with requests, and then those worth serving
    turns: Turns


@kernel
def _serve_at_a_profit(memory: _Pricing, state: State, matching: Flags) -> bool:
    """Fills ``matching``, and changes the work space. False if the matching needs a solver."""
    rules = memory.matcher.rules
    weights = memory.matcher.weights
    prices = memory.prices
    live = memory.live

    # Adding a bool to the count avoids a branch, and unsigned indices the check for wrap-around.
    waiting = 0
    for edge in range(len(state.queues)):
        live[np.uint64(waiting)] = edge
        waiting += state.queues[edge] > 0

    prices[:] = 0.0
    ready = 0
    for edge in live[:waiting]:
        weight = memory.planned[np.uint64(edge)] * state.queues[np.uint64(edge)]
        for place in range(rules.sizes[np.uint64(edge)]):
            prices[np.uint64(rules.ends[np.uint64(edge), place])] += weight
        live[np.uint64(ready)] = edge
        ready += is_ready(rules.ends, state.stock, state.quality, edge)
    for node in range(len(prices)):
        prices[node] *= memory.unit_prices[node, np.uint64(read_state(memory.reader, state, node))]

    weights[:] = 0.0
    profitable = 0
    for edge in live[:ready]:
        profit = memory.priority[edge] * state.queues[edge]
        for place in range(rules.sizes[edge]):
            profit -= prices[np.uint64(rules.ends[edge, place])]
        if len(memory.turns.edges) and is_kept_out(memory.turns, rules.ends, edge):
            profit = 0.0
        weights[edge] = profit
        live[np.uint64(profitable)] = edge
        profitable += profit > 0
    return fold_and_search(memory.matcher, memory.folder, live[:profitable], matching)


class LpPriced(CompiledPolicy):
    """It is told the request rates, but only their proportions matter."""

    rule = _serve_at_a_profit

    def __init__(self, switch: Switch) -> None:
        super().__init__(switch)
        plan = plan_for(switch)
        matcher = new_matcher(rules_of(switch))
        priority = priorities(switch)
        turns = new_turns(switch)
        if self.allotter:
            self.allotter = expected_weight_allotter(switch, turns)
        is_tight = has_tight_pool(switch)  # a price counts on memories that it may take away
        self.memory = _Pricing(
            matcher=matcher,
            folder=new_folder(matcher),
            reader=new_reader(plan.nodes),
            priority=priority,
            planned=priority * plan.rates,
            unit_prices=plan.values.prices * (not is_tight),
            prices=np.zeros(len(switch.nodes)),
            live=np.zeros(len(switch.edges), np.int64),
            turns=turns,
        )

    def reset(self, seed: int | None = None) -> None:
        clear_turns(self.memory.turns)
