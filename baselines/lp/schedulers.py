"""Algorithms I and II: plan once a frame, then draw matchings without looking at the state."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from qswitch_gym import Switch
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Flags, Floats, Ints
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.support.errors import warn
from qswitch_gym.switch.derived import has_tight_pool, priorities
from qswitch_gym.world.state import State
from qswitch_gym.world.streams import POLICY, stream_key, uniform

from ..core.compiled import CompiledPolicy
from ..core.frames import check_frame, frame_length
from .decomposition import Decomposition, mixture_for, mixture_if_inside
from .guarantees import scale_of
from .mixtures import MixtureProgram
from .relaxation import Relaxation, new_program

_DRAWS, _FRAME_END = range(2)
_CACHED_BYTES = 2**24
_IN_A_POOL = (
    "its plan does not say who gets the shared memories, so they may go to another edge than it "
    "schedules, and it may serve nothing; lp-priced allots them itself"
)

T = TypeVar("T")


class _Plan(NamedTuple):
    matchings: Flags
    thresholds: Floats  # cumulative probabilities
    key: NDArray[np.uint64]
    clock: Ints  # the draws so far, and the draw at which the frame ends


@kernel
def _draw(memory: _Plan, state: State, matching: Flags) -> bool:
    """Fill ``matching`` with a draw from the plan. False if a new frame starts."""
    if memory.clock[_DRAWS] == memory.clock[_FRAME_END]:
        return False
    _draw_from(memory.matchings, memory.thresholds, memory.key, memory.clock, matching)
    return True


@inlined
def _draw_from(
    matchings: Flags, thresholds: Floats, key: NDArray[np.uint64], clock: Ints, matching: Flags
) -> None:
    """It takes a plan's arrays one by one, since Numba is slow to take a tuple from Python."""
    draw = uniform(key[0], clock[_DRAWS])
    row = 0
    clock[_DRAWS] += 1
    while draw >= thresholds[row]:
        row += 1
    for edge in range(len(matching)):
        matching[edge] = matchings[row, edge]


class _LpScheduler(CompiledPolicy):
    rule = _draw
    is_quick = False
    _name: ClassVar[str]
    _blossoms: ClassVar[bool]

    def __init__(self, switch: Switch, frame: int | str = 20) -> None:
        super().__init__(switch)
        if has_tight_pool(switch):
            self.assumed = _IN_A_POOL
            warn(f"{self._name} on {switch.name}: {_IN_A_POOL}")
        self._frame = check_frame(frame)
        self._scale = scale_of(switch, self._name)
        self._priority = priorities(switch)
        # A vertex of the plain LP has fewer than two edges for each node, and a matching for each.
        most = len(switch.edges)
        if switch.edge_sizes.max() == 2:
            most = min(most, 2 * len(switch.nodes) + 4)
        rows = most + 1  # with the empty matching
        matchings = np.zeros((rows, len(switch.edges)), np.int8)
        self.memory = _Plan(
            matchings=matchings,
            thresholds=np.ones(rows),
            key=np.zeros(1, np.uint64),
            clock=np.zeros(2, np.int64),
        )
        self._mixtures: dict[tuple[Any, bytes], Any] = {}
        self.reset(0)

    def reset(self, seed: int | None = None) -> None:
        self._programs: dict[bool, Relaxation | MixtureProgram] = {}  # they carry old ties over
        self.memory.key[0] = stream_key(seed, POLICY)
        self.memory.clock[:] = 0

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_programs": {}}

    def assist(self, state: State, matching: Flags) -> None:
        mixture = self._mixture_for(state.queues * self._priority)
        plan = self.memory
        count = len(mixture.probabilities)
        plan.matchings[:count] = mixture.matchings
        np.add.accumulate(mixture.probabilities, out=plan.thresholds[:count])
        plan.thresholds[count - 1] = 1.0
        plan.clock[_FRAME_END] += frame_length(self._frame, state.queues) * self.switch.swap_rounds
        _draw_from(plan.matchings, plan.thresholds, plan.key, plan.clock, matching)

    def _mixture_for(self, weights: Floats) -> Decomposition:
        return self._remembered(_scaled_back, self._rates(weights, self._blossoms))

    def _rates(self, weights: Floats, blossoms: bool) -> Floats:
        if blossoms not in self._programs:
            self._programs[blossoms] = new_program(self.switch, blossoms)
        return (self._scale * self._programs[blossoms].solve(weights)).round(12)

    def _remembered(self, decompose: Callable[[Switch, Floats], T], rates: Floats) -> T:
        """A scheduler meets the same few vertices again and again."""
        key = decompose, rates.tobytes()
        if key not in self._mixtures:
            if len(self._mixtures) * (self.memory.matchings.nbytes + 1000) > _CACHED_BYTES:
                self._mixtures.clear()
            self._mixtures[key] = decompose(self.switch, rates)
        return cast(T, self._mixtures[key])


def _scaled_back(switch: Switch, rates: Floats) -> Decomposition:
    return mixture_for(switch, rates, scale_back=True)


class AlgorithmOne(_LpScheduler):
    """Solves the LP of eq. 10-13 every ``frame`` slots, with the queue lengths as weights.

    ``ties="any"`` is as exact and quicker with groups, but its seeded runs there are other ones.
    """

    _name = "lp1"
    _blossoms = True

    def __init__(self, switch: Switch, frame: int | str = 20, ties: str = "fixed") -> None:
        super().__init__(switch, frame)
        any_ties = checks.choice("ties", ties, {"fixed": False, "any": True})
        self._tries_supply_first = any_ties and switch.edge_sizes.max() > 2

    def _mixture_for(self, weights: Floats) -> Decomposition:
        # The best rates under the supply alone are the best of all, if schedules can give them.
        if self._tries_supply_first:
            mixture = self._remembered(mixture_if_inside, self._rates(weights, blossoms=False))
            if mixture:
                return mixture
        return super()._mixture_for(weights)


class AlgorithmTwo(_LpScheduler):
    """The same with 2/3 of the solution to the degree-only LP of eq. 24-26; less with groups."""

    _name = "lp2"
    _blossoms = False
