"""Algorithms I and II: plan once a frame, then draw matchings without looking at the state.

A plan is a mixture of matchings, and depends only on the queues at the frame's start. Short queues
repeat, so the plans are kept in a table by their queues. On a small switch, a plan is also kept
with the cone of all the weights for which it is the best. Only queues outside those need the LP.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Flags, Floats, Ints
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.switch.derived import priorities, supply_of
from qswitch_gym.world.allotment import Pool, allot_the_rest, equip, pool_of
from qswitch_gym.world.state import State
from qswitch_gym.world.streams import POLICY, mixed, stream_key, uniform

from ..core.compiled import Allotter, CompiledPolicy
from ..core.frames import check_frame, frame_length
from ..support.highs import unit_of
from .decomposition import Decomposition, mixture_for, mixture_if_inside
from .guarantees import scale_of
from .mixtures import MixtureProgram
from .relaxation import Relaxation, new_program

_DRAWS, _FRAME_END, _PLAN, _CONES = range(4)
_MOST_CONES = 512
_MOST_EDGES_FOR_CONES = 16  # with more, queues seldom fall into a known cone
_ROUNDING = 1e-12
_CACHED_BYTES = 2**22
_LOOKAHEAD = 64  # draws, for the allotment

T = TypeVar("T")


class _Plans(NamedTuple):
    """A hash table of plans, by the queues that each was made for."""

    queues: Ints  # (plans, edges); -1 where there is no plan
    matchings: Flags  # (plans + cones, rows, edges)
    thresholds: Floats  # (plans + cones, rows): cumulative probabilities
    cones: Floats  # (cones, edges, edges): from `Relaxation.cone`, for the queues themselves
    key: NDArray[np.uint64]  # (1,): of the policy's own stream
    clock: Ints  # the draws so far, the draw at which the frame ends, its plan, and the known cones
    frame: int
    swap_rounds: int


@kernel
def _draw(memory: _Plans, state: State, matching: Flags) -> bool:
    """Fill ``matching`` with a draw from the frame's plan. False if a new frame has no plan yet."""
    clock = memory.clock
    if clock[_DRAWS] == clock[_FRAME_END]:
        code = np.uint64(0)
        for waiting in state.queues:
            code = mixed(code, waiting + 1)
        clock[_PLAN] = code % np.uint64(len(memory.queues))
        is_known = True
        for edge, waiting in enumerate(state.queues):
            is_known &= memory.queues[clock[_PLAN], edge] == waiting
        if not (is_known or _plan_from_a_cone(memory, state.queues)):
            return False
        clock[_FRAME_END] += frame_length(memory.frame, state.queues) * memory.swap_rounds
    drawn = memory.matchings[clock[_PLAN], _row_at(memory, clock[_DRAWS])]
    clock[_DRAWS] += 1
    for edge in range(len(matching)):
        matching[edge] = drawn[edge]
    return True


@inlined
def _plan_from_a_cone(memory: _Plans, queues: Ints) -> bool:
    """Fill in the frame's plan if a known cone holds the queues. Empty queues are not drawn."""
    plan = memory.clock[_PLAN]
    for cone in range(memory.clock[_CONES]):
        if _holds(memory.cones[cone], queues):
            source = len(memory.queues) + cone
            for edge, waiting in enumerate(queues):
                memory.queues[plan, edge] = waiting
                for row in range(memory.thresholds.shape[1]):
                    memory.matchings[plan, row, edge] = memory.matchings[source, row, edge] * (
                        waiting > 0
                    )
                    memory.thresholds[plan, row] = memory.thresholds[source, row]
            return True
    return False


@inlined
def _holds(cone: Floats, queues: Ints) -> bool:
    """Whether no dual is negative, but for rounding. Changes nothing."""
    for row in cone:
        dual = 0.0
        for edge, waiting in enumerate(queues):
            dual += (row[edge] + _ROUNDING * abs(row[edge])) * waiting
        if dual < 0:
            return False
    return True


@inlined
def _row_at(memory: _Plans, place: int) -> int:
    """The row of the frame's plan that the draw at this place gives. Changes nothing."""
    plan = memory.clock[_PLAN]
    draw = uniform(memory.key[0], place)
    row = 0
    while draw >= memory.thresholds[plan, row]:
        row += 1
    return row


class _Allotting(NamedTuple):
    plans: _Plans
    pool: Pool


@kernel
def _allot(memory: _Allotting, state: State, matching: Flags, allotment: Ints) -> bool:
    """Fill ``allotment`` for the plan's next draws, and then by the default rule."""
    allotment[:] = 0
    left = memory.pool.size
    plan, upcoming = memory.plans.clock[_PLAN], memory.plans.clock[_DRAWS]
    for place in range(upcoming, upcoming + _LOOKAHEAD):
        drawn = memory.plans.matchings[plan, _row_at(memory.plans, place)]
        for edge, is_drawn in enumerate(drawn):
            if is_drawn:
                left -= equip(memory.pool, state, edge, left, allotment)
        if not left:
            break
    allot_the_rest(memory.pool, state, allotment)
    return True


class _LpScheduler(CompiledPolicy):
    rule = _draw
    is_quick = False
    _name: ClassVar[str]

    def __init__(self, switch: Switch, frame: int | str = "adaptive") -> None:
        super().__init__(switch)
        self._scale = scale_of(switch, self._name)
        self._priority = priorities(switch)
        self._unit = unit_of(supply_of(switch))
        # A vertex of the plain LP has fewer than two edges for each node, and a matching for each.
        edges = len(switch.edges)
        most = min(edges, 2 * len(switch.nodes) + 4) if switch.edge_sizes.max() == 2 else edges
        rows = most + 1  # with the empty matching
        plans = max(_CACHED_BYTES // ((rows + 8) * (edges + 8)), 1)
        # An edge that never succeeds has no weight, and must not be drawn.
        cones = _MOST_CONES if edges <= _MOST_EDGES_FOR_CONES and self._priority.all() else 0
        self.memory = _Plans(
            queues=np.zeros((plans, edges), np.int64),
            matchings=np.zeros((plans + cones, rows, edges), np.int8),
            thresholds=np.zeros((plans + cones, rows)),
            cones=np.zeros((cones, edges, edges)),
            key=np.zeros(1, np.uint64),
            clock=np.zeros(4, np.int64),
            frame=check_frame(frame),
            swap_rounds=switch.swap_rounds,
        )
        if self.allotter:
            self.allotter = Allotter(_allot, _Allotting(self.memory, pool_of(switch)))
        self._mixtures: dict[tuple[Any, bytes], Any] = {}
        self.reset(0)

    def reset(self, seed: int | None = None) -> None:
        # The solvers and the table both carry old ties over.
        self._programs: dict[bool, Relaxation | MixtureProgram] = {}
        self._last_program: Relaxation | MixtureProgram | None = None
        self.memory.queues[:, 0] = -1
        self.memory.key[0] = stream_key(seed, POLICY)
        self.memory.clock[:] = 0

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_programs": {}, "_last_program": None}

    def assist(self, state: State, matching: Flags) -> None:
        mixture = self._mixture_for(state.queues * self._priority)
        plans = self.memory
        plan = plans.clock[_PLAN]
        count = len(mixture.probabilities)
        plans.queues[plan] = state.queues
        plans.matchings[plan, :count] = mixture.matchings
        np.add.accumulate(mixture.probabilities, out=plans.thresholds[plan, :count])
        plans.thresholds[plan, count - 1] = 1.0
        known = plans.clock[_CONES]
        if known < len(plans.cones) and isinstance(self._last_program, Relaxation):
            cone = self._last_program.cone()
            if cone is not None:
                plans.cones[known] = cone * self._priority
                plans.matchings[len(plans.queues) + known] = plans.matchings[plan]
                plans.thresholds[len(plans.queues) + known] = plans.thresholds[plan]
                plans.clock[_CONES] += 1
        self.decide_again(state, matching)

    def _mixture_for(self, weights: Floats) -> Decomposition:
        return self._remembered(_scaled_back, self._rates(weights, blossoms=False))

    def _rates(self, weights: Floats, blossoms: bool) -> Floats:
        if blossoms not in self._programs:
            self._programs[blossoms] = new_program(self.switch, blossoms)
        self._last_program = self._programs[blossoms]
        return self._scale * self._last_program.solve(weights)

    def _remembered(self, decompose: Callable[[Switch, Floats], T], rates: Floats) -> T:
        """A scheduler meets the same few vertices again and again."""
        rates = (rates / self._unit).round(12) * self._unit
        key = decompose, rates.tobytes()
        if key not in self._mixtures:
            if len(self._mixtures) * (self.memory.matchings[0].nbytes + 1000) > 4 * _CACHED_BYTES:
                self._mixtures.clear()
            self._mixtures[key] = decompose(self.switch, rates)
        return cast(T, self._mixtures[key])


def _scaled_back(switch: Switch, rates: Floats) -> Decomposition:
    return mixture_for(switch, rates, scale_back=True)


class AlgorithmOne(_LpScheduler):
    """Solves the LP of eq. 10-13 at the start of each frame, with the queue lengths as weights."""

    _name = "lp1"

    def _mixture_for(self, weights: Floats) -> Decomposition:
        # The best rates under the supply alone are the best of all, if schedules can give them.
        if self.switch.endpoints.shape[1] > 2:
            mixture = self._remembered(mixture_if_inside, self._rates(weights, blossoms=False))
            if mixture:
                return mixture
        return self._remembered(_scaled_back, self._rates(weights, blossoms=True))


class AlgorithmTwo(_LpScheduler):
    """The same with 2/3 of the solution to the degree-only LP of eq. 24-26; less with groups."""

    _name = "lp2"
