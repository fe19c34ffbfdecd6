"""The LP of eq. 10-13, by cutting planes.

    maximise    Σ w_e x_e,  x ≥ 0
    subject to  Σ x_e over a node's edges ≤ its entanglement rate
                Σ x_e inside an odd set S ≤ (|S| - 1) / 2

Odd sets are added as they are found violated, until none is violated by more than 1e-10.
Without them this is the LP of eq. 24-26. A cap adds the row Σ x_e ≤ max_swaps, and shared
memories add Σ (a node's use) / (its rate) ≤ shared_memories. A node that makes several attempts has
that many times its rate. With groups, odd sets are not enough, and ``mixtures`` takes their place.
With ``swap_rounds`` it is solved for one round, and a slot has that many times its rates.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qswitch_gym import Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Floats, Ints
from qswitch_gym.switch.derived import incidence, per_edge, per_round, relative_success, supply_of
from qswitch_gym.switch.description import Values

from ..core.features import require_support
from ..support.highs import INFINITY, LinearProgram, unit_of
from .mixtures import MixtureProgram
from .separation import can_bind, edges_inside, memory_cost, violated_sets
from .written_out import solve_with_pulp


@dataclass(frozen=True, eq=False)
class Solution:
    rates: Floats  # attempts per slot on each edge; 0 where the weight is 0
    value: float  # Σ swap_success · weight · rate


def solve(
    switch: SwitchLike, weights: Values, blossoms: bool = True, *, solver: Any = "highs"
) -> Solution:
    """The best rates for these weights, never scaled by 2/3.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.
        weights: One number, a sequence, or a mapping by edge.
        blossoms: Keep to mixtures of legal schedules. False leaves only supply and the cap.
        solver: ``"pulp"``, or a PuLP solver object, writes out every constraint instead.

    Raises:
        TooLargeError: If there are too many constraints to write out.

    >>> round(solve("triangle", [1, 2, 3]).value, 6)
    0.9
    """
    switch = load_switch(switch)
    require_support("the LP", switch)
    given = per_edge(switch, "weights", weights, checks.number)
    effective = given * relative_success(switch)
    if isinstance(solver, str) and not checks.choice("solver", solver, _WRITTEN_OUT):
        rates = switch.swap_rounds * new_program(switch, blossoms).solve(effective)
    else:
        rates = solve_with_pulp(switch, effective, blossoms, None if solver == "pulp" else solver)
    return Solution(rates, float(given @ (switch.swap_success * rates)))


_WRITTEN_OUT = {"highs": False, "pulp": True}


def new_program(switch: Switch, blossoms: bool) -> "Relaxation | MixtureProgram":
    """An LP for one round, to be solved for one set of weights after another."""
    switch = per_round(switch)
    grouped = blossoms and switch.edge_sizes.max() > 2
    return MixtureProgram(switch) if grouped else Relaxation(switch, blossoms)


class Relaxation:
    """Keeps its basis and its cuts from one solve to the next, so ties depend on history."""

    def __init__(self, switch: Switch, blossoms: bool) -> None:
        self._ends = switch.endpoints
        self._supply = supply_of(switch)
        self._unit = unit_of(self._supply)  # of the program's columns
        self._members = incidence(switch)
        self._cap = switch.max_swaps
        self._pool = (
            memory_cost(switch) / switch.shared_memories if switch.shared_memories else None
        )
        self._separate = blossoms and can_bind(self._supply)
        self._start()

    def _start(self) -> None:
        edges = np.arange(len(self._ends))
        (owners, nodes) = self._members
        self._cuts: set[frozenset[int]] = set()
        self._program = LinearProgram()
        self._program.add_rows(np.full(len(self._supply), -INFINITY), self._supply / self._unit)
        self._program.add_columns(0.0, np.searchsorted(owners, edges), nodes, np.ones(len(nodes)))
        self._caps: list[tuple[Ints, Floats | float]] = []  # the rows after those of the nodes
        if self._cap:
            self._add_cap(edges, self._cap / self._unit)
        if self._pool is not None:
            self._add_cap(edges, 1.0, self._pool * self._unit)
        self._feasible: set[bytes] = set()

    def _add_cap(self, edges: Ints, limit: float, weights: Floats | None = None) -> None:
        self._program.add_cap(edges, limit, weights)
        self._caps.append((edges, 1.0 if weights is None else weights))

    def cone(self) -> Floats | None:
        """A matrix C: the last solution is the best for all weights w with C @ w ≥ 0.

        C @ w gives the duals of its basis. None if the solution was not that basis's own.
        """
        if not self._is_a_vertex:
            return None
        owners, nodes = self._members
        rows = np.zeros((self._program.rows, len(self._ends)))
        rows[nodes, owners] = 1.0
        for row, (edges, weights) in zip(rows[len(self._supply) :], self._caps, strict=True):
            row[edges] = weights
        active_rows, at_zero = self._program.active()
        normals = np.vstack([rows[active_rows], -np.eye(len(at_zero))[at_zero]])
        return np.linalg.inv(normals.T).astype(float)

    def solve(self, weights: Floats) -> Floats:
        self._is_a_vertex = False
        if not np.count_nonzero(weights):
            return np.zeros(len(weights))
        if len(self._cuts) > 2 * len(self._supply) + 20:  # old cuts cost more than they save
            self._start()
        self._program.set_costs(weights / -weights.max())
        while True:
            rates = self._program.solve() * self._unit
            self._is_a_vertex = not rates[weights == 0].any()
            rates[weights == 0] = 0.0
            if not (self._separate and self._add_cuts(rates)):
                return rates

    def _add_cuts(self, rates: Floats) -> bool:
        key = rates.round(12).tobytes()
        if key in self._feasible:  # a scheduler meets the same few vertices again and again
            return False
        found = [nodes for nodes in violated_sets(self._ends, rates) if nodes not in self._cuts]
        for nodes in found:
            self._cuts.add(nodes)
            inside = np.flatnonzero(edges_inside(self._ends, nodes))
            self._add_cap(inside, len(nodes) // 2 / self._unit)
        if not found and len(self._feasible) * len(key) < 2**22:
            self._feasible.add(key)
        return bool(found)
