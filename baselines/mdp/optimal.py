"""``optimal``: the policy of the least backlog."""

from typing import NamedTuple

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Flags, Ints
from qswitch_gym.support.compiling import kernel
from qswitch_gym.world.state import State, round_of

from ..core.compiled import Allotter
from ..support.failures import UnavailableError
from .buffers import BestAllotment, allot_as_solved, buffer_index, new_best_allotment
from .engine.sweep import Sweep, best_option
from .least_backlog import MAX_STATES, TOLERANCE, solve_queues
from .schedulers import Planner, PlanningPolicy, clear_planner, follow_plan, new_planner
from .sizing import MAX_MEMORY

# Near the cap the table would let a queue overflow, which a real queue does not.
_TRUSTED = 0.6


class _Table(NamedTuple):
    sweep: Sweep
    matchings: Flags
    trusted: Ints  # for each edge
    fallback: Planner


@kernel
def _look_up(memory: _Table, state: State, matching: Flags) -> bool:
    """Fill ``matching`` from the solved table, or from ``mdp`` if a queue is too long."""
    strides = memory.sweep.strides
    index = buffer_index(memory.fallback.model.reader, strides, state)
    for edge, waiting in enumerate(state.queues):
        if waiting > memory.trusted[edge]:
            return follow_plan(memory.fallback, state, matching)
        index += waiting * strides[len(state.stock) + edge]
    memory.fallback.steps_left[0] = 0
    row = best_option(memory.sweep, round_of(state), index)
    for edge in range(len(matching)):
        matching[edge] = memory.matchings[row, edge]
    return True


class _Allotting(NamedTuple):
    own: BestAllotment
    fallback: BestAllotment
    trusted: Ints


@kernel
def _allot(memory: _Allotting, state: State, matching: Flags, allotment: Ints) -> bool:
    """Fill ``allotment`` from the same source as ``_look_up``."""
    for edge, waiting in enumerate(state.queues):
        if waiting > memory.trusted[edge]:
            return allot_as_solved(memory.fallback, state, matching, allotment)
    return allot_as_solved(memory.own, state, matching, allotment)


class Optimal(PlanningPolicy):
    """Follows the solved MDP while the queues are well below its cap, and ``mdp`` beyond."""

    rule = _look_up

    def __init__(self, switch: Switch, max_states: int = MAX_STATES) -> None:
        super().__init__(switch)
        result, sweep, matchings = solve_queues(switch, None, TOLERANCE, max_states, MAX_MEMORY)
        if not result.settled:
            raise UnavailableError(
                f"the least backlog of {switch.name} still moves by {result.change:.1%} at a "
                f"queue cap of {result.queue_cap}; raise max_states, now {max_states:,}"
            )
        trusted = int(_TRUSTED * result.queue_cap) * (switch.request_rate > 0)
        self.memory = _Table(sweep, matchings, trusted, new_planner(switch, 1, max_states))
        if self.allotter:
            sweeps = sweep, self.memory.fallback.model.sweep
            own, fallback = (new_best_allotment(switch, each) for each in sweeps)
            self.allotter = Allotter(_allot, _Allotting(own, fallback, trusted))

    def reset(self, seed: int | None = None) -> None:
        clear_planner(self.memory.fallback)
