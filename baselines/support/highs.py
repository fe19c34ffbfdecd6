"""The little of highspy that the solvers need, with every return value checked."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from qswitch_gym.support.arrays import Bools, Floats

from .budget import seconds_left, spend
from .failures import SolverError

INFINITY = highspy.kHighsInf
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}


def unit_of(rates: Floats) -> float:
    """A power of 2 near the greatest of these. A solver's tolerances are absolute, so it should see
    them in this unit.
    """
    return (
        float(2.0 ** np.frexp(rates.max(initial=0.0))[1]) if rates.max(initial=0.0) < 0.5 else 1.0
    )


class LinearProgram:
    """Minimises over non-negative columns. Each solve starts from the last one's basis."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            _check(self._highs.setOptionValue(name, value))
        self.rows = 0
        self.columns = 0

    def add_rows(self, lower: Floats, upper: Floats) -> None:
        """Rows with no entries yet."""
        none = np.zeros(0, np.int32)
        _check(self._highs.addRows(len(lower), lower, upper, 0, none, none, np.zeros(0)))
        self.rows += len(lower)

    def add_cap(self, columns: ArrayLike, limit: float, weights: Floats | None = None) -> None:
        """The row ``sum of these columns <= limit``, each with its weight."""
        indices = np.asarray(columns, np.int32)
        values = np.ones(len(indices)) if weights is None else weights
        _check(self._highs.addRow(-INFINITY, limit, len(indices), indices, values))
        self.rows += 1

    def add_columns(self, cost: float, starts: ArrayLike, rows: ArrayLike, values: Floats) -> None:
        """Columns in compressed form: each one's entries begin at its ``starts``."""
        first = np.asarray(starts, np.int32)
        count = len(first)
        indices = np.asarray(rows, np.int32)
        bounds = np.full(count, cost), np.zeros(count), np.full(count, INFINITY)
        _check(self._highs.addCols(count, *bounds, len(indices), first, indices, values))
        self.columns += count

    def add_dense_columns(self, cost: float, entries: Floats) -> None:
        """One column for each row of ``entries``."""
        columns, rows = np.nonzero(np.abs(entries) > 1e-9)  # HiGHS drops smaller entries
        starts = np.searchsorted(columns, np.arange(len(entries)))
        self.add_columns(cost, starts, rows, entries[columns, rows])

    def set_costs(self, costs: Floats) -> None:
        _check(self._highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs))

    def solve(self) -> Floats:
        if not self._run():
            _check(self._highs.clearSolver())  # a stale basis can stall at these tolerances
            if not self._run():
                raise SolverError(f"HiGHS ended with {self._highs.getModelStatus().name}")
        values: Floats = np.maximum(self._highs.getSolution().col_value, 0.0)
        return values

    def duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    def active(self) -> tuple[Bools, Bools]:
        """The rows and the columns that the last solution's basis holds at their bounds."""
        basis = self._highs.getBasis()
        rows, columns = (
            np.array([status != highspy.HighsBasisStatus.kBasic for status in statuses])
            for statuses in (basis.row_status, basis.col_status)
        )
        return rows, columns

    def _run(self) -> bool:
        spend(1e-4 + 2e-8 * self.rows * self.columns)
        ran = self._highs.run() != highspy.HighsStatus.kError
        return ran and self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


def solve_sparse(costs: Floats, matrix: Any, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """One large LP over non-negative columns, within the budget. Returns values and duals."""
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = costs
    model.row_lower_ = lower
    model.row_upper_ = upper
    model.col_lower_ = np.zeros(len(costs))
    model.col_upper_ = np.full(len(costs), INFINITY)
    columns = model.a_matrix_
    columns.start_ = matrix.indptr
    columns.index_ = matrix.indices
    columns.value_ = matrix.data
    for method, presolve in ("ipm", "on"), ("simplex", "on"), ("simplex", "off"):
        spend(_sparse_work(matrix))
        highs = highspy.Highs()
        options: dict[str, Any] = {"output_flag": False, "solver": method, "presolve": presolve}
        options |= {"simplex_iteration_limit": 20 * sum(matrix.shape), "ipm_iteration_limit": 300}
        options["run_crossover"] = "off"  # finding a vertex can take a hundred times as long
        for name, value in (options | {"time_limit": max(seconds_left(), 0.0)}).items():
            _check(highs.setOptionValue(name, value))
        _check(highs.passModel(model))
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return np.array(highs.getSolution().col_value), np.array(highs.getSolution().row_dual)
    spend(0)  # which raises if it was the clock that stopped the solver
    raise SolverError(f"HiGHS ended with {highs.getModelStatus().name}")


def _sparse_work(matrix: Any) -> float:
    return float(0.003 + 2e-6 * matrix.nnz + 4e-8 * matrix.shape[0] ** 2)


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused a change to its model")
