"""An agent that leaves long queues to ``priced``, which keeps it stable wherever that is.

The argument is that of Wigmore and others (arXiv:2404.04106): the agent acts only in a bounded set.
"""

from typing import NamedTuple

import numpy as np

from qswitch_gym.matching.heaviest import Matcher
from qswitch_gym.support.arrays import Flags, Ints
from qswitch_gym.support.compiling import kernel
from qswitch_gym.world.state import State

from ..core.compiled import CompiledPolicy
from ..heuristics.priced import Trader, new_trader, trade
from ..heuristics.tuning import FOR_AGENTS
from .mlp import MlpAgent, Network, best_matching


class _Pair(NamedTuple):
    matcher: Matcher
    network: Network
    trader: Trader
    threshold: float
    handed_over: Ints  # slots, since the last reset


@kernel
def _agent_or_priced(memory: _Pair, state: State, matching: Flags) -> bool:
    """Fill ``matching`` by the network or, at a long backlog, by ``priced``, which is counted."""
    if state.queues.sum() <= memory.threshold:
        return best_matching(memory.network, state, matching)
    memory.handed_over[0] += 1
    return trade(memory.trader, state, matching)


class GuardedAgent(CompiledPolicy):
    rule = _agent_or_priced

    def __init__(self, agent: MlpAgent, threshold: float) -> None:
        super().__init__(agent.switch)
        trader = new_trader(agent.switch, FOR_AGENTS)
        self.memory = _Pair(
            matcher=trader.matcher,
            network=agent.memory,
            trader=trader,
            threshold=threshold,
            handed_over=np.zeros(1, np.int64),
        )

    @property
    def handed_over(self) -> int:  # type: ignore[override]
        return int(self.memory.handed_over[0])

    def reset(self, seed: int | None = None) -> None:
        self.memory.trader.market.tables[:] = 0
        self.memory.handed_over[0] = 0
