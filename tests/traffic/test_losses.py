"""The least loss, the policies for requests that can be lost, and how a sweep reports them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import FOR_ONE_GRAPH, TRAFFIC, each_policy, make, switch_of
from hypothesis import given
from mixed_switches import quick, switches, with_traffic

import baselines
from baselines import evaluate, mdp
from baselines.simulation.run import unrelated_seed
from baselines.support.failures import SolverError, UnavailableError
from qswitch_gym import InputError, Switch, TooLargeError, load_switch

SOLVED = [name for name in TRAFFIC if "least_loss" in TRAFFIC[name]]


@pytest.mark.parametrize("name", SOLVED)
def test_the_least_loss_is_the_reference(name):
    found = mdp.minimum_loss(Switch(**TRAFFIC[name]["switch"]))
    assert found.loss == pytest.approx(TRAFFIC[name]["least_loss"], abs=1e-6)
    assert found.lower <= found.loss <= found.upper <= found.lower + 1e-7


@pytest.mark.parametrize(
    "changes",
    [
        {"arrivals": "poisson", "swap_rounds": 2, "attempts": 2, "deadline": 2},
        {"arrivals": {1: 0.5, 3: 0.5}, "queue_limit": 4, "swap_success": 0.7},
        {"deadline": 3, "burstiness": 2, "burst_length": 5, "shared_memories": 4, "attempts": 1},
    ],
)
def test_on_one_edge_the_least_loss_is_that_of_serving_at_once(changes):
    switch = switch_of([(0, 1)], request_rate=0.4, **changes)
    found = evaluate("greedy", switch, slots=50_000).loss
    assert abs(mdp.minimum_loss(switch).loss - found.mean) < 2 * found.margin < 0.015


@pytest.mark.slow
@quick(40)
@given(switches(most_nodes=3, largest_buffer=2).flatmap(with_traffic))
def test_no_policy_beats_the_least_loss(switch):
    switch = switch.replace(queue_limit=2)
    try:
        least = mdp.minimum_loss(switch, max_states=20_000).loss
    except (TooLargeError, UnavailableError, SolverError):
        return
    for policy in ("priced", "earliest-deadline"):
        found = evaluate(policy, switch, slots=10_000).loss
        assert found.mean + 2 * found.margin + 1e-3 > least


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"deadline": [3, None]}, InputError, r"\(1, 2\) of switch has neither"),
        ({"deadline": 5_000}, TooLargeError, "more than 4,096 states"),
        ({"deadline": 2, "request_rate": 0}, InputError, "no requests"),
        ({"deadline": 2, "shared_memories": 3, "swap_success": 0.5}, InputError, "can fail"),
    ],
)
@pytest.mark.slow
def test_the_least_loss_refuses(changes, error, message):
    with pytest.raises(error, match=message):
        mdp.minimum_loss(switch_of(**changes))


@pytest.mark.parametrize(
    ("changes", "wait", "served"),
    [
        ({"deadline": [9, 4]}, [7, 1], [1, 0]),  # 3 slots left against 4
        ({"deadline": [9, 4]}, [5, 1], [0, 1]),
        ({"deadline": [9, 4], "holding_cost": [1, 2]}, [7, 1], [0, 1]),
        ({"deadline": [9, 4], "swap_success": [0.5, 1]}, [7, 1], [0, 1]),
        ({"deadline": [None, 400]}, [7, 1], [0, 1]),
    ],
)
def test_earliest_deadline_by_hand(changes, wait, served):
    switch = switch_of(**changes)
    obs = {"entanglement": np.ones(3, int), "requests": np.array([2, 1]), "wait": np.array(wait)}
    assert baselines.make_policy("earliest-deadline", switch).act(obs).tolist() == served


def test_without_deadlines_earliest_deadline_is_max_weight():
    runs = [evaluate(name, "k4", slots=2_000) for name in ("earliest-deadline", "max-weight")]
    assert runs[0].backlog == runs[1].backlog


@pytest.mark.parametrize("name", [name for name in SOLVED if "burst" not in name])
@pytest.mark.slow
def test_priced_is_near_the_least_loss(name):
    found = evaluate("priced", Switch(**TRAFFIC[name]["switch"]), slots=200_000, replications=4)
    assert found.loss.mean < 1.3 * TRAFFIC[name]["least_loss"]


@pytest.mark.slow
def test_priced_gains_as_much_at_hardware_rates():
    switch = switch_of(
        [(0, 1), (0, 2)],
        entanglement_rate=[0.0035, 0.006, 0.006],
        decoherence=0.0002,
        buffer_size=[4, 1, 1],
        request_rate=[0.0022, 0.001],
        deadline=[800, 200],
        holding_cost=[1, 5],
    )
    priced, plain = (evaluate(p, switch, slots=500_000) for p in ("priced", "max-weight"))
    assert priced.minus(plain, "loss").high < 0


@pytest.mark.slow
def test_priced_runs_on_a_large_switch_with_a_long_deadline():
    switch = switch_of(nx.cycle_graph(500).edges, request_rate=0.25, deadline=5_000)
    assert evaluate("priced", switch, slots=300, replications=2).throughput.mean > 80


@each_policy(but=("optimal", "guarded", *FOR_ONE_GRAPH))
def test_a_policy_for_any_switch_acts_alike_in_the_env_and_the_evaluator(name):
    switch = switch_of(
        request_rate=0.25, deadline=[4, None], queue_limit=[None, 3], burstiness=2, burst_length=6
    )
    policy = baselines.make_policy(name, switch)
    env = make(switch, strict=True)
    obs = env.reset(seed=1)[0]
    policy.reset(unrelated_seed(1))
    backlogs = []
    for _ in range(100):
        obs = env.step(policy.act(obs))[0]
        backlogs.append(obs["requests"].sum())
    with pytest.warns(UserWarning, match="too few"):
        found = evaluate(policy, switch, slots=100, replications=1, seed=1)
    assert found.trace.tolist() == backlogs


def test_the_shipped_scenarios_are_two_of_the_references():
    names = {"deadline-hub": "hub, an urgent user who counts five times"}
    for name, reference in (names | {"bursty-hub": "hub, a user in bursts"}).items():
        wanted = TRAFFIC[reference]["least_loss"]
        assert mdp.minimum_loss(load_switch(name)).loss == pytest.approx(wanted, abs=1e-6)


@pytest.mark.usefixtures("blank_figures")
def test_a_sweep_ranks_by_loss_and_checks_a_goal_for_every_user(tmp_path):
    switch = load_switch("deadline-hub")
    settings = {"slots": 5_000, "replications": 2}
    policies = ["max-weight", "priced"]
    table = baselines.compare(policies, switch, within=2, out=tmp_path / "r", jobs=1, **settings)
    alone = evaluate("priced", switch, seed=0, **settings)
    row = table.set_index("policy").loc["priced"]
    assert row["loss"] == pytest.approx(alone.loss.mean)
    assert row["loss_difference"] < 0
    assert (row["on_time"], row["worst_edge"]) == (pytest.approx(alone.on_time(2).min()), "0-1")
    edges = pd.read_csv(tmp_path / "r" / "edges.csv").query("policy == 'priced'")
    assert edges["on_time"].tolist() == pytest.approx(alone.on_time(2).tolist())


@pytest.mark.slow
def test_priced_does_not_hold_back_where_that_only_loses_requests():
    switch = load_switch("k4").replace(deadline=40)
    priced, earliest = (evaluate(p, switch, slots=20_000) for p in ("priced", "earliest-deadline"))
    assert priced.loss.mean < 1.1 * earliest.loss.mean
