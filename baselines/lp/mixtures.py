"""The LP over mixtures of legal schedules, by column generation.

With groups, the legal schedules have no known compact description. A column is a schedule, and
the next one is the heaviest set packing on the duals, so this is no longer polynomial.
"""

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.matching.heaviest import heaviest_matching, new_matcher
from qswitch_gym.matching.rules import Rules, rules_of
from qswitch_gym.support.arrays import Flags, Floats
from qswitch_gym.switch.derived import incidence, supply_of

from ..support.highs import INFINITY, LinearProgram, unit_of
from .separation import memory_cost, node_sums

_NEGLIGIBLE = 1e-13


def least_cover(rules: Rules, wanted: Floats, first: Flags, enough: float) -> tuple[Flags, Floats]:
    """Schedules, and shares that give the rates ``wanted``, of the least total or ``enough``."""
    master = LinearProgram()
    matcher = new_matcher(rules)
    unit = unit_of(wanted)
    master.add_rows(wanted / unit, wanted / unit)
    columns = [*first, *np.eye(len(wanted), dtype=np.int8)]
    master.add_dense_columns(1.0, np.array(columns, float))
    seen = {column.tobytes() for column in columns}
    while (shares := master.solve() * unit).sum() > enough:
        prices = master.duals()
        column = heaviest_matching(matcher, prices)
        if prices @ column <= 1 + 1e-10 or column.tobytes() in seen:
            break
        columns.append(column)
        seen.add(column.tobytes())
        master.add_dense_columns(1.0, column[None].astype(float))
    used = shares > _NEGLIGIBLE * unit
    return np.array(columns)[used], shares[used]


class MixtureProgram:
    """Maximises Σ w x over mixtures x within each node's supply. It keeps its columns."""

    def __init__(self, switch: Switch) -> None:
        self._switch = switch
        self._matcher = new_matcher(rules_of(switch))
        self._edges, self._nodes = incidence(switch)
        self._unit = unit_of(supply_of(switch))  # of the program's columns
        self._pool = np.zeros((0, len(switch.edges)))  # the pool's row, if there is one
        if switch.shared_memories:
            self._pool = memory_cost(switch)[None] / switch.shared_memories * self._unit
        self._start()

    def _start(self) -> None:
        supply = (
            np.append(supply_of(self._switch), [self._unit] * len(self._pool) + [1]) / self._unit
        )
        self._program = LinearProgram()
        self._program.add_rows(np.full(len(supply), -INFINITY), supply)
        self._columns = np.zeros((0, len(self._switch.edges)))
        self._add(np.eye(1, len(self._switch.edges))[0])

    def _add(self, schedule: Floats) -> None:
        self._columns = np.vstack([self._columns, schedule])
        uses = np.hstack([node_sums(self._switch, schedule), self._pool @ schedule, 1])
        self._program.add_dense_columns(0.0, uses[None])

    def solve(self, weights: Floats) -> Floats:
        if not weights.any():
            return np.zeros(len(weights))
        if len(self._columns) > 20 * len(self._switch.nodes):  # old ones cost more than they save
            self._start()
        weights = weights / weights.max()
        while True:
            self._program.set_costs(-self._columns @ weights)
            shares = self._program.solve()
            duals = self._program.duals()
            gains = weights + np.bincount(self._edges, duals[self._nodes])
            gains += duals[len(self._switch.nodes) : -1] @ self._pool
            schedule = heaviest_matching(self._matcher, gains)
            known = (self._columns == schedule).all(axis=1).any()
            if known or gains @ schedule + duals[-1] <= 1e-9:
                return np.asarray(self._unit * shares @ self._columns * (weights > 0))
            self._add(schedule.astype(float))
