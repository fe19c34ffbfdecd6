import itertools
from pathlib import Path

import highspy
import networkx as nx
import numpy as np
import pulp
import pytest
from helpers import REFERENCE, SMALL, is_matching, random_edges, switch_of

from baselines import lp
from baselines.lp.relaxation import Relaxation
from baselines.lp.separation import violated_sets
from baselines.support.failures import SolverError
from qswitch_gym import InputError, TooLargeError

SOLVERS = ["highs", "pulp"]


def assert_decomposes(switch, rates):
    mixture = lp.decompose(switch, rates)
    assert len(mixture.matchings) <= len(switch.edges) + 1
    assert all(is_matching(switch, row) for row in mixture.matchings)
    assert mixture.probabilities.min() > 0
    assert mixture.probabilities.sum() == pytest.approx(1, abs=1e-12)
    assert mixture.probabilities @ mixture.matchings == pytest.approx(rates, abs=1e-8)


@pytest.mark.parametrize("solver", SOLVERS)
def test_reference_values(solver):
    for name in SMALL:
        case = REFERENCE["scenarios"][name]
        value = lp.solve(name, case["weights"], solver=solver).value
        assert value == pytest.approx(case["lp_value"], abs=1e-7)
    for case in REFERENCE["blossom_lp"]:
        switch = switch_of(case["edges"], entanglement_rate=case["entanglement_rate"])
        for blossoms, key in ((True, "with_blossoms"), (False, "degree_only")):
            value = lp.solve(switch, case["weights"], blossoms, solver=solver).value
            assert value == pytest.approx(case[key], abs=1e-7)


@pytest.mark.slow
def test_cutting_planes_agree_with_every_odd_set_written_out():
    rng, binding = np.random.default_rng(0), 0
    for _ in range(40):
        nodes = int(rng.integers(3, 10))
        supply = rng.uniform(rng.choice([0.6, 0.95]), 1, nodes)
        switch = switch_of(random_edges(rng, nodes), nodes=range(nodes), entanglement_rate=supply)
        warm = Relaxation(switch, blossoms=True)
        for _ in range(2):
            weights = rng.integers(0, 4, len(switch.edges)) + rng.choice([0.0, 10.0])
            value, rates = lp.solve(switch, weights, solver="pulp").value, warm.solve(weights)
            assert rates @ weights == pytest.approx(value, abs=1e-7)
            assert_decomposes(switch, rates)
            binding += lp.solve(switch, weights, blossoms=False).value > value + 1e-6
    assert binding > 20


def test_separation_agrees_with_brute_force():
    rng, violated = np.random.default_rng(1), 0
    for _ in range(60):
        ends = np.array(random_edges(rng, 8, 0.55))
        rates = rng.random(len(ends)) ** 4
        for _ in range(20):  # bring the degrees close to 1
            rates /= np.bincount(ends.ravel(), rates.repeat(2))[ends].max(axis=1)
        odd_sets = (s for size in (3, 5, 7) for s in itertools.combinations(range(8), size))
        worst = max(rates[np.isin(ends, s).all(axis=1)].sum() - len(s) // 2 for s in odd_sets)
        assert bool(violated_sets(ends, rates)) == (worst > 1e-10)
        violated += worst > 1e-10
    assert 10 < violated < 50


def nested_triangles():
    """Three triangles in a ring: each is an odd set, and so is their union."""
    inner = [(3 * k + a, 3 * k + b) for k in range(3) for a, b in ((0, 1), (1, 2), (0, 2))]
    return [*inner, (0, 4), (3, 7), (6, 1)], [10] * 9 + [7] * 3


@pytest.mark.parametrize(
    ("edges", "weights"),
    [
        nested_triangles(),
        ([(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (5, 6), (6, 7), (7, 3)], [1] * 8),
        (list(itertools.combinations(range(31), 2)), np.random.default_rng(2).uniform(9, 10, 465)),
    ],
    ids=["nested", "disconnected", "31 nodes"],
)
def test_at_full_supply_the_value_is_the_heaviest_matchings(edges, weights):
    graph = nx.Graph()
    graph.add_weighted_edges_from((u, v, w) for (u, v), w in zip(edges, weights, strict=True))
    heaviest = sum(graph.edges[pair]["weight"] for pair in nx.max_weight_matching(graph))
    assert lp.solve(switch_of(edges, entanglement_rate=1), weights).value == pytest.approx(heaviest)
    nearly = switch_of(edges, entanglement_rate=0.99)
    solution = lp.solve(nearly, weights)
    assert 0.99 * heaviest <= solution.value < lp.solve(nearly, weights, blossoms=False).value - 0.1
    assert_decomposes(nearly, solution.rates)


def test_weights_of_zero_and_swap_success():
    assert not lp.solve("k4", 0).rates.any()
    solution = lp.solve(switch_of([(0, 1), (2, 3)], swap_success=0.5), [4, 0])
    assert (solution.rates.tolist(), solution.value) == ([0.5, 0], 1.0)


def test_a_pulp_solver_object_and_its_failure():
    assert lp.solve("k4", 1, solver=pulp.HiGHS(msg=False)).value == pytest.approx(0.6)
    stunted = pulp.HiGHS(msg=False, simplex_iteration_limit=0, presolve="off")
    with pytest.raises(SolverError, match="no optimum"):
        lp.solve("k4", 1, solver=stunted)


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_an_exported_model_has_the_same_value(name):
    lp.export("pentagon", [1, 2, 3, 4, 5], name)
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(Path(name)))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(-7.2)


def test_two_thirds_of_any_degree_feasible_point_decomposes():
    rng = np.random.default_rng(3)
    assert_decomposes(switch_of(nx.cycle_graph(3)), np.full(3, 0.5) * 2 / 3)
    for _ in range(25):
        switch = switch_of(random_edges(rng, 9), entanglement_rate=1)
        vertex = lp.solve(switch, rng.uniform(5, 6, len(switch.edges)), blossoms=False).rates
        inside = rng.random(len(switch.edges))
        inside /= np.bincount(switch.endpoints.ravel(), inside.repeat(2)).max()
        for rates in (vertex, inside):
            assert_decomposes(switch, 2 / 3 * rates)


def test_decomposition_on_the_boundary_and_at_the_origin():
    assert_decomposes(switch_of(nx.petersen_graph()), np.full(15, 1 / 3))
    assert_decomposes(switch_of(nx.complete_graph(9)), np.full(36, 1 / 9))
    assert_decomposes(switch_of(), np.zeros(2))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: lp.decompose("triangle", 0.5), InputError, r"outside.*1\.5 among.*\[0, 1, 2\]"),
        (lambda: lp.decompose("triangle", [0.6, 0.6, 0]), InputError, r"outside.*1\.2 at node 0"),
        (lambda: lp.decompose("triangle", [-0.1, 0, 0]), InputError, "rates of edge"),
        (lambda: lp.solve("k4", [1, 2]), InputError, "weights has 2 values"),
        (lambda: lp.solve("k4", -1), InputError, "weights is -1"),
        (lambda: lp.solve("k4", 1, solver="cplex"), InputError, "unknown solver"),
        (lambda: lp.solve("k4", 1, solver=3), InputError, "solver is 3"),
        (lambda: lp.solve("k32", 1, solver="pulp"), TooLargeError, "solver='highs'"),
        (lambda: lp.export("k4", 1, "model.txt"), InputError, r"\.lp or \.mps"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_capacity_bound():
    complete = switch_of(nx.complete_graph(31), entanglement_rate=1, request_rate=0.01)
    assert lp.capacity_bound(complete).scale == pytest.approx(15 / 4.65)
    bound = lp.capacity_bound(switch_of([("a", "b"), ("b", "c")], swap_success=0.8))
    assert (bound.scale, bound.nodes, bound.odd_set) == (pytest.approx(2), ("b",), False)
