"""Algorithms I and II: plan once a frame, then draw matchings without looking at the state."""

from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Flags, Floats, Ints
from qswitch_gym.support.compiling import kernel
from qswitch_gym.switch.derived import relative_success
from qswitch_gym.world.state import State
from qswitch_gym.world.streams import POLICY, stream_key, uniform

from ..core.compiled import CompiledPolicy
from ..core.frames import check_frame, frame_length
from .decomposition import Decomposition, mixture_for
from .guarantees import scale_of
from .mixtures import MixtureProgram
from .relaxation import Relaxation, new_program

_DRAWS, _FRAME_END = range(2)
_CACHED_BYTES = 2**24


class _Plan(NamedTuple):
    matchings: Flags
    thresholds: Floats  # cumulative probabilities
    key: NDArray[np.uint64]
    clock: Ints


@kernel
def _draw(memory: _Plan, state: State, matching: Flags) -> bool:
    if memory.clock[_DRAWS] == memory.clock[_FRAME_END]:
        return False
    draw, row = uniform(memory.key[0], memory.clock[_DRAWS]), 0
    memory.clock[_DRAWS] += 1
    while draw >= memory.thresholds[row]:
        row += 1
    for edge in range(len(matching)):
        matching[edge] = memory.matchings[row, edge]
    return True


class _LpScheduler(CompiledPolicy):
    rule = _draw
    _name: ClassVar[str]
    _blossoms: ClassVar[bool]

    def __init__(self, switch: Switch, frame: int | str = 20) -> None:
        super().__init__(switch)
        self._frame = check_frame(frame)
        self._scale, self._success = scale_of(switch, self._name), relative_success(switch)
        # A vertex of the plain LP has fewer than two edges for each node, and a matching for each.
        plain = switch.edge_sizes.max() == 2
        rows = min(len(switch.edges), 2 * len(switch.nodes) + 4 if plain else len(switch.edges)) + 1
        matchings = np.zeros((rows, len(switch.edges)), np.int8)
        self.memory = _Plan(matchings, np.ones(rows), np.zeros(1, np.uint64), np.zeros(2, np.int64))
        self._mixtures: dict[bytes, Decomposition] = {}
        self.reset(0)

    def reset(self, seed: int | None = None) -> None:
        self._relaxation: Relaxation | MixtureProgram | None = None  # it would carry old ties over
        self.memory.key[0] = stream_key(seed, POLICY)
        self.memory.clock[:] = 0

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_relaxation": None}

    def assist(self, state: State, matching: Flags) -> None:
        self._relaxation = self._relaxation or new_program(self.switch, self._blossoms)
        rates = (self._scale * self._relaxation.solve(state.queues * self._success)).round(12)
        mixture, plan = self._mixture(rates), self.memory
        count = len(mixture.probabilities)
        plan.matchings[:count] = mixture.matchings
        plan.thresholds[:count] = mixture.probabilities.cumsum()
        plan.thresholds[count - 1] = 1.0
        plan.clock[_FRAME_END] += frame_length(self._frame, state.queues)
        _draw(plan, state, matching)

    def _mixture(self, rates: Floats) -> Decomposition:
        key = rates.tobytes()
        if key not in self._mixtures:
            if len(self._mixtures) * (self.memory.matchings.nbytes + 1000) > _CACHED_BYTES:
                self._mixtures.clear()
            self._mixtures[key] = mixture_for(self.switch, rates, scale_back=True)
        return self._mixtures[key]


class AlgorithmOne(_LpScheduler):
    """Solves the LP of eq. 10-13 every ``frame`` slots, with the queue lengths as weights."""

    _name, _blossoms = "lp1", True


class AlgorithmTwo(_LpScheduler):
    """The same with 2/3 of the solution to the degree-only LP of eq. 24-26; less with groups."""

    _name, _blossoms = "lp2", False
