"""Refuses a problem that is too large, before anything is allocated."""

import math
from collections.abc import Sequence

from qswitch_gym import Switch, TooLargeError
from qswitch_gym.matching.rules import all_matchings
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Flags

from ..core.chain import nodes_of, require_finite, state_count
from .engine.allotments import allotments_of

MAX_MEMORY = 2 * 2**30
MAX_MATCHINGS = 50_000
_ALLOTMENTS_A_STATE = 10


def buffer_levels(switch: Switch) -> list[int]:
    """The size of each node's axis."""
    require_finite(switch)
    return [state_count(node) for node in nodes_of(switch)]


def require_fit(
    task: str,
    switch: Switch,
    arrays: int,
    max_states: int,
    max_memory: int,
    advice: str,
    queues: Sequence[int] = (),
) -> None:
    """``arrays`` is how many numbers the task keeps for each state; ``queues`` adds axes."""
    levels = [*buffer_levels(switch), *queues]
    arrays += 2 * (switch.swap_rounds - 1)  # a value and a choice for each further round
    if switch.shared_memories:
        arrays += len(switch.nodes) + 2  # for the best allotment
    max_states = checks.integer("max_states", max_states, 1, 2**40)
    max_memory = checks.integer("max_memory", max_memory, 1)
    states = math.prod(levels)
    memory = 8 * (arrays * states + 3 * sum(size**2 for size in levels))
    if states > max_states or memory > max_memory:
        raise TooLargeError(
            f"{task} needs {_rough(states)} states and {_rough(memory >> 20)} MB; the limits are "
            f"max_states={max_states:,} and max_memory={max_memory >> 20:,} MB. "
            f"Use fewer nodes, smaller buffers or cutoffs, raise the limit, or {advice}"
        )
    if (ways := len(allotments_of(switch))) * states > _ALLOTMENTS_A_STATE * max_states:
        raise TooLargeError(
            f"{task} needs {states:,} states with {ways:,} allotments each; the limit on their "
            f"product is {_ALLOTMENTS_A_STATE} times max_states={max_states:,}. "
            f"Use fewer nodes or memories, raise the limit, or {advice}"
        )


def _rough(count: int) -> str:
    return f"{max(count, 1):,}" if count < 10**12 else f"about 10^{math.log10(count):.0f}"


def listed_matchings(switch: Switch) -> Flags:
    """Every legal set of edges as a row, or ``TooLargeError``."""
    table = all_matchings(switch, MAX_MATCHINGS)
    if table is None:
        raise TooLargeError(
            f"{switch.name} has more than {MAX_MATCHINGS:,} matchings, too many for the exact "
            "solvers; use fewer edges, or the LP"
        )
    return table
