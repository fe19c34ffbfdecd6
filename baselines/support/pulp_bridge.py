"""Solves a PuLP problem in the same way under PuLP 3.3 and 4."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qswitch_gym import InputError
from qswitch_gym.support.arrays import Floats
from qswitch_gym.support.errors import show

from .failures import SolverError


def minimise(problem: Any, variables: Sequence[Any], solver: Any = None) -> Floats:
    """The variables' values at a proven optimum; by default through HiGHS."""
    import highspy
    import pulp

    if solver is None or solver in ("highs", "pulp"):
        solver = pulp.HiGHS(
            msg=False, primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-10
        )
    if not isinstance(solver, pulp.LpSolver):
        raise InputError(f"solver is {show(solver)}; it must be 'highs', 'pulp' or a PuLP solver")
    outcome = problem.solve(solver)
    if isinstance(solver, pulp.HiGHS):  # PuLP 3.3 reports HiGHS's iteration limit as optimal
        status = problem.solverModel.getModelStatus()
        optimal = status == highspy.HighsModelStatus.kOptimal
    else:
        status = getattr(outcome, "status", outcome)
        # PuLP 3.3 calls a solve that CBC stopped at a limit optimal, too.
        optimal = status == 1 and getattr(problem, "sol_status", 1) == 1
    if status == highspy.HighsModelStatus.kNotset and getattr(solver, "threads", None):
        raise SolverError(
            "HiGHS fixes its number of threads at a process's first solve, and refuses another; "
            "leave out threads=..."
        )
    if not optimal:
        raise SolverError(f"{type(solver).__name__} found no optimum; its status is {status}")
    return np.array([max(variable.value() or 0.0, 0.0) for variable in variables])
