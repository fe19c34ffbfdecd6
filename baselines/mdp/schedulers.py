"""``mdp`` and ``online-vi``: the paper's MDP as a policy, with the queue lengths as weights."""

from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Flags, Floats, Ints
from qswitch_gym.support.compiling import kernel
from qswitch_gym.switch.derived import priorities, supply_of
from qswitch_gym.world.state import State

from ..core.compiled import Allotter, CompiledPolicy
from ..core.frames import check_frame, frame_length
from ..support.failures import SolverError
from .buffers import (
    BufferModel,
    allot_as_solved,
    choose,
    new_best_allotment,
    new_buffer_model,
    set_weights,
)
from .engine.sweep import run_sweeps
from .sizing import MAX_MEMORY, require_fit

MAX_STATES = 20_000
_GAP = 0.01  # of the most that one edge could earn alone
_MOST_SWEEPS = 1_000_000


class Planner(NamedTuple):
    model: BufferModel
    weights: Floats
    supply: Floats  # for each edge, the lowest entanglement rate of its nodes
    priority: Floats
    frame: int
    steps_left: Ints


def new_planner(switch: Switch, frame: int | str, max_states: int) -> Planner:
    """Raises ``TooLargeError`` if the buffers have more than ``max_states`` states."""
    checked = check_frame(frame)
    task = f"an MDP policy on {switch.name}"
    require_fit(task, switch, 3, max_states, MAX_MEMORY, "use priced")
    return Planner(
        model=new_buffer_model(switch),
        weights=np.zeros(len(switch.edges)),
        supply=supply_of(switch)[switch.endpoints].min(axis=1),
        priority=priorities(switch),
        frame=checked,
        steps_left=np.zeros(1, np.int64),
    )


def clear_planner(planner: Planner) -> None:
    """Forget the values, and start a new frame."""
    planner.model.sweep.values[:] = 0
    planner.steps_left[0] = 0


@kernel
def _weigh(planner: Planner, queues: Ints) -> None:
    """Make the queues the planner's weights."""
    for edge, waiting in enumerate(queues):
        planner.weights[edge] = waiting * planner.priority[edge]
    set_weights(planner.model, planner.weights)


@kernel
def follow_plan(memory: Planner, state: State, matching: Flags) -> bool:
    """Fill ``matching``, after solving again if a frame starts. False if that does not converge."""
    if memory.steps_left[0] == 0:
        rounds = len(memory.model.sweep.expected)
        _weigh(memory, state.queues)
        gap = 0.0
        for edge, weight in enumerate(memory.weights):
            gap = max(gap, _GAP * weight * memory.supply[edge])
        gap = gap if gap else 1e300  # with nothing to earn, one sweep will do
        lower, upper, _ = run_sweeps(memory.model.sweep, gap, _MOST_SWEEPS, 1.0)
        if upper - lower > gap:
            return False
        memory.steps_left[0] = frame_length(memory.frame, state.queues) * rounds
    memory.steps_left[0] -= 1
    choose(memory.model, memory.weights, state, matching)
    return True


class PlanningPolicy(CompiledPolicy):
    is_quick = False

    def plan_with(self, planner: Planner) -> None:
        self.memory = planner
        if self.allotter:
            self.allotter = Allotter(
                allot_as_solved, new_best_allotment(self.switch, planner.model.sweep)
            )

    def reset(self, seed: int | None = None) -> None:
        clear_planner(self.memory)

    def assist(self, state: State, matching: Flags) -> None:
        raise SolverError(f"value iteration did not converge in {_MOST_SWEEPS:,} sweeps")


class FrameMdp(PlanningPolicy):
    """Solves the MDP when a frame starts, warm-started, and follows it until the next."""

    rule = follow_plan

    def __init__(
        self, switch: Switch, frame: int | str = "adaptive", max_states: int = MAX_STATES
    ) -> None:
        super().__init__(switch)
        self.plan_with(new_planner(switch, frame, max_states))


@kernel
def _sweep_once(memory: Planner, state: State, matching: Flags) -> bool:
    """Update the values by one sweep, and fill ``matching`` by them."""
    _weigh(memory, state.queues)
    run_sweeps(memory.model.sweep, 0.0, 1, 1.0)
    choose(memory.model, memory.weights, state, matching)
    return True


class OnlineIteration(PlanningPolicy):
    """One sweep in each slot or round, with its queue lengths."""

    rule = _sweep_once

    def __init__(self, switch: Switch, max_states: int = MAX_STATES) -> None:
        super().__init__(switch)
        self.plan_with(new_planner(switch, 1, max_states))
