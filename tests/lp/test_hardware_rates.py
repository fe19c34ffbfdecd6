"""No solver's answer depends on the unit of the rates or of the weights."""

import numpy as np
import pulp
import pytest
from helpers import switch_of

from baselines import lp, mdp

KINDS = {
    "pairs": {},
    "a group": {"edges": [(0, 1), (1, 2), (0, 1, 2)]},
    "a pool": {"shared_memories": 2, "attempts": 1},
    "a cap": {"max_swaps": 1},
}
SOLVERS = [
    "highs",
    "pulp",
    *([pulp.PULP_CBC_CMD(msg=False)] if "PULP_CBC_CMD" in vars(pulp) else []),
]


def slow(pace, kind="pairs"):
    rates = {"entanglement_rate": np.array([1, 0.8, 0.5]) * pace, "decoherence": 0.2 * pace}
    return switch_of(
        **{"edges": [(0, 1), (1, 2), (0, 2)]} | KINDS[kind], **rates, request_rate=0.1 * pace
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("pace", [1e-7, 1e-12])
@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: getattr(solver, "name", solver))
def test_the_lp(kind, pace, solver):
    wanted = lp.solve(slow(1e-2, kind), [1, 2, 3]).value / 1e-2
    found = lp.solve(slow(pace, kind), np.array([1, 2, 3]) * 1e-9, solver=solver)
    assert found.value / pace / 1e-9 == pytest.approx(wanted)
    mixture = lp.decompose(slow(pace, kind), found.rates)
    assert mixture.probabilities @ mixture.matchings / pace == pytest.approx(found.rates / pace)


@pytest.mark.parametrize("pace", [1e-6, 1e-9])
@pytest.mark.parametrize("solver", SOLVERS[1:], ids=lambda solver: getattr(solver, "name", solver))
def test_the_occupancy_lp(pace, solver):
    assert mdp.occupancy_gain(slow(pace), 1e-8, solver=solver) / pace / 1e-8 == pytest.approx(
        0.966, abs=1e-3
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("solve", [lp.capacity_bound, lp.pair_bound])
def test_the_bounds_on_capacity(kind, solve):
    assert solve(slow(1e-8, kind)).scale == pytest.approx(solve(slow(1e-4, kind)).scale, rel=2e-3)


def test_the_exact_capacity():
    assert mdp.capacity(slow(1e-8)).scale == pytest.approx(mdp.capacity(slow(1e-4)).scale, rel=1e-3)
