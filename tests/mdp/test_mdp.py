import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import REFERENCE, SMALL, random_edges, single_queue, switch_of

import baselines
from baselines import lp, mdp
from baselines.support.failures import SolverError
from qswitch_gym import InputError, TooLargeError, load_switch


@pytest.mark.parametrize("name", SMALL)
def test_reference_values(name):
    case = REFERENCE["scenarios"][name]
    solution, capacity = mdp.solve(name, case["weights"]), mdp.capacity(name)
    assert solution.gain == pytest.approx(case["mdp_gain"], abs=1e-6)
    assert solution.lower - 1e-8 <= case["mdp_gain"] <= solution.upper + 1e-8
    assert capacity.scale == pytest.approx(case["capacity_scale"], abs=1e-5)
    assert capacity.lower <= capacity.scale <= capacity.upper <= capacity.lp_bound


@pytest.mark.parametrize("seed", range(16))
def test_value_iteration_agrees_with_the_occupancy_lp(seed):
    rng = np.random.default_rng(seed)
    switch = switch_of(
        random_edges(rng, 4),
        nodes=range(4),
        entanglement_rate=rng.choice([0, 0.3, 0.7, 1, 1], 4),
        decoherence=rng.choice([0, 0, 0.2, 1], 4),
        buffer_size=rng.integers(1, 3, 4),
        swap_success=rng.choice([0.5, 1]),
    )
    weights = rng.uniform(0, 5, len(switch.edges))
    gain = mdp.solve(switch, weights).gain
    assert gain == pytest.approx(mdp.occupancy_gain(switch, weights), abs=1e-6)


@pytest.mark.slow
def test_a_large_problem_is_the_sum_of_its_disconnected_parts():
    part = switch_of(nx.cycle_graph(3), buffer_size=[5, 7, 6], decoherence=0.2)
    edges = nx.disjoint_union(nx.cycle_graph(3), nx.cycle_graph(3))
    whole = switch_of(edges, buffer_size=[5, 7, 6] * 2, decoherence=0.2)
    gains = mdp.solve(part, [1, 2, 3]).gain + mdp.solve(part, [5, 1, 1]).gain
    assert mdp.solve(whole, [1, 2, 3, 5, 1, 1]).gain == pytest.approx(gains, abs=1e-6)


def test_a_warm_start_saves_sweeps():
    first, cold = mdp.solve("k4", [1, 2, 3, 4, 5, 6]), mdp.solve("k4", [1, 2, 3, 4, 5, 6.001])
    warm = mdp.solve("k4", [1, 2, 3, 4, 5, 6.001], warm_start=first)
    assert warm.gain == pytest.approx(cold.gain, abs=1e-7)
    assert warm.iterations < 0.7 * cold.iterations
    with pytest.raises(InputError, match="warm_start"):
        mdp.solve("triangle", 1, warm_start=first)


def test_no_silent_stop():
    with pytest.raises(SolverError, match="did not converge in 3 sweeps"):
        mdp.solve("k4", 1, max_iterations=3)


@pytest.mark.parametrize(
    ("switch", "scale"),
    [
        (single_queue(0.1, 0.4), 4),
        (single_queue(0.1, 0.4).replace(swap_success=0.5), 2),
        (switch_of(nx.complete_bipartite_graph(3, 3), entanglement_rate=1, decoherence=0), 10 / 3),
        # One-slot lifetimes: the hub serves whenever it and either leaf have an entanglement.
        (switch_of(decoherence=1), 0.5 * 0.75 / 0.2),
        (switch_of(entanglement_rate=[0, 1, 1]), 0),
        (switch_of(entanglement_rate=[0, 1, 1], request_rate=[0, 0.1]), 10),
        # A node that never runs short, beside partners that hardly ever do.
        (
            switch_of(
                nx.cycle_graph(3),
                entanglement_rate=[0.3, 1, 0.99],
                decoherence=[0, 0, 0.3],
                buffer_size=[3, 2, 2],
                request_rate=[0.3, 1e-7, 1e-4],
            ),
            1,
        ),
        (switch_of(request_rate=0), np.inf),
    ],
)
def test_capacity_in_closed_form(switch, scale):
    assert mdp.capacity(switch).scale == pytest.approx(scale, rel=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("case", REFERENCE["minimum_backlog"], ids=["0.2", "0.22"])
def test_minimum_backlog_and_its_policy(case):
    switch = load_switch(case["scenario"]).replace(request_rate=case["request_rate"])
    least = mdp.minimum_backlog(switch)
    assert least.settled
    assert least.backlog == pytest.approx(case["backlog"], rel=0.005)
    simulated = baselines.evaluate("optimal", switch, slots=500_000).backlog
    assert simulated.low < least.backlog < simulated.high < 1.06 * least.backlog


@pytest.mark.parametrize("success", [1, 0.8])
def test_minimum_backlog_of_a_single_queue(success):
    switch = single_queue(0.3, 0.5 / success).replace(swap_success=success)
    assert mdp.minimum_backlog(switch).backlog == pytest.approx(0.3 * 0.7 / 0.2, rel=0.005)


def test_optimal_with_batches_and_an_idle_edge_is_what_it_computes():
    switch = switch_of(
        nx.path_graph(4), buffer_size=1, request_rate=[0.08, 0.06, 0], arrivals={1: 0.5, 2: 0.5}
    )
    simulated = baselines.evaluate("optimal", switch, slots=200_000).backlog
    assert simulated.low < mdp.minimum_backlog(switch).backlog < simulated.high


def test_optimal_drains_queues_far_beyond_its_cap():
    policy = baselines.make_policy("optimal", single_queue(0.3, 0.5))
    assert policy.act({"entanglement": [1, 1], "requests": [10**6]}).tolist() == [1]


def test_a_low_cap_flatters_and_is_not_called_settled():
    capped = mdp.minimum_backlog(single_queue(0.3, 0.5), queue_cap=2)
    assert capped.backlog < 0.9
    assert not capped.settled


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mdp.solve("k32", 1), r"10\^33 states.*lp\.solve"),
        (lambda: mdp.solve("k8", 1, max_memory=2**20), "1,679,616 states and 38 MB"),
        (lambda: mdp.capacity("k8"), "capacity_bound"),
        (lambda: mdp.minimum_backlog("k4"), "least backlog of k4"),
        (lambda: mdp.occupancy_gain("k4", 1), "1,296 states"),
        (lambda: baselines.make_policy("mdp", "k8"), "use priced"),
        (lambda: mdp.solve(switch_of(nx.complete_graph(14), buffer_size=1), 1), "matchings"),
    ],
)
def test_too_large_is_refused_with_advice(call, message):
    with pytest.raises(TooLargeError, match=message):
        call()


def test_overload_has_no_least_backlog():
    with pytest.raises(InputError, match="past its capacity"):
        mdp.minimum_backlog(single_queue(0.6, 0.5))


@pytest.mark.slow
def test_analyze(qswitch):
    answer = json.loads(qswitch("analyze", "fragile-path", "--json", "--plot", "slice.png").out)
    assert answer["carries"] is True
    assert answer["load"] == pytest.approx(1 / 1.120715)
    assert answer["lp_bound"] == pytest.approx(0.5 / 0.44)
    assert answer["guarantees"]["lp2"] == lp.guarantee("fragile-path", "lp2")
    assert answer["bottleneck"] == ["1"]
    assert Path("slice.png").stat().st_size > 10_000
    assert "odd set" in qswitch("analyze", "pentagon").out
    large = json.loads(qswitch("analyze", "fragile-24", "--json").out)
    assert (large["carries"], large["capacity"], large["load_basis"]) == (True, None, "LP bound")


def test_analyze_says_no(qswitch):
    Path("over.yaml").write_text(
        "edges: [[a, b]]\n"
        "defaults: {entanglement_rate: 0.5, decoherence: 1, buffer_size: 1, request_rate: 0.3}"
    )
    printed = qswitch("analyze", "over.yaml").out
    assert "cannot carry" in printed
    assert "1.2 of the exact capacity" in printed


@pytest.mark.parametrize("solver", ["highs", "pulp"])
def test_the_occupancy_lp_takes_a_solvers_name(solver):
    assert mdp.occupancy_gain(single_queue(0.1, 0.5), 2, solver=solver) == pytest.approx(1)
