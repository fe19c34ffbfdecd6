"""Requests that cost more on some edges than on others."""

import json

import numpy as np
import pytest
from helpers import DATA, FOR_ONE_GRAPH, each_policy, make, switch_of

import baselines
from baselines import lp, mdp
from qswitch_gym import EDGE_FEATURES, InputError, Switch, load_switch

REFERENCE = json.loads((DATA / "rounds-values.json").read_text())["holding_costs"]
HUB = Switch(**REFERENCE[1]["switch"])


@pytest.mark.slow
@pytest.mark.parametrize("case", REFERENCE)
def test_the_least_cost_is_the_reference_value_and_optimal_reaches_it(case):
    switch = Switch(**case["switch"])
    assert mdp.minimum_backlog(switch).cost == pytest.approx(case["least_cost"], rel=1e-3)
    cost = baselines.evaluate("optimal", switch, slots=300_000).cost
    assert cost.mean == pytest.approx(case["least_cost"], abs=2 * cost.margin)
    assert cost.margin < 0.03 * cost.mean


def test_the_cost_is_the_mean_reward_and_the_backlog_is_unweighted():
    policy = baselines.make_policy("greedy", HUB)
    env = make(HUB)
    obs = env.reset(seed=0)[0]
    costs, backlogs = [], []
    for _ in range(1_000):
        obs, reward, *_ = env.step(policy.act(obs))
        costs.append(-reward)
        backlogs.append(obs["requests"].sum())
    found = baselines.evaluate(policy, HUB, slots=1_000, replications=1)
    assert found.cost.mean == pytest.approx(np.mean(costs[100:]))
    assert found.backlog.mean == pytest.approx(np.mean(backlogs[100:]))
    assert "cost" in str(found)


@pytest.mark.parametrize("reward", ["weighted", "net_drift"])
def test_rewards_weigh_each_queue(reward):
    env = make(HUB.replace(swap_success=1), reward=reward, observation="graph")
    obs = env.reset(seed=0, options={"entanglement": [1, 1, 1], "requests": [8, 2]})[0]
    assert obs["edges"][:, EDGE_FEATURES.index("holding_cost")] == pytest.approx([1 / 3, 1])
    wanted = {"weighted": 6, "net_drift": (6 - 0.3 * 8 - 0.15 * 6) / 11}
    assert env.step([0, 1])[1] == pytest.approx(wanted[reward])


@pytest.mark.slow
@each_policy(but=("random", "guarded", *FOR_ONE_GRAPH))  # a guard fits only its own costs
def test_a_policy_does_better_for_knowing_the_costs(name):
    switch = switch_of(request_rate={"lp1": 0.13, "lp2": 0.1}.get(name, 0.16), holding_cost=[1, 10])
    unaware = baselines.make_policy(name, switch.replace(holding_cost=1))
    aware, blind = (baselines.evaluate(each, switch, slots=10_000) for each in (name, unaware))
    assert aware.minus(blind, "cost").high < 0


def test_equal_costs_change_no_choice_and_no_capacity():
    k4 = load_switch("k4")
    dear = k4.replace(holding_cost=7)
    plain, scaled = (baselines.evaluate("priced", each, slots=2_000) for each in (k4, dear))
    assert scaled.backlog == plain.backlog == plain.cost
    assert scaled.cost.mean == pytest.approx(7 * plain.backlog.mean)
    uneven = k4.replace(holding_cost=range(1, 7))
    assert lp.guarantee(uneven) == lp.guarantee(k4)
    assert lp.pair_bound(uneven).scale == pytest.approx(lp.pair_bound(k4).scale, rel=1e-5)


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_tables_rank_by_cost(qswitch, tmp_path):
    (tmp_path / "hub.json").write_text(json.dumps(HUB.to_dict()))
    (tmp_path / "short.py").write_text(
        "def act(obs):\n    return [1, 0] if obs['requests'][0] else [0, 1]\n"
    )
    policies = "--policy", f"{tmp_path / 'short.py'}:act", "optimal"
    options = "--load", "own", "--no-limits", "--jobs", "1", "--slots", "50000"
    out = qswitch("bench", tmp_path / "hub.json", *policies, *options, "--out", tmp_path / "r").out
    assert "optimal had the lowest cost" in out
    table = baselines.load_results(tmp_path / "r")
    assert table["backlog"].idxmin() == 0
    assert table["cost"].idxmin() == 1
    assert table["optimal_gap"][0] == pytest.approx(table["cost"][0] - table["cost"][1])


@pytest.mark.parametrize("cost", [0, -1, float("inf"), "high"])
def test_a_cost_must_be_positive(cost):
    with pytest.raises(InputError, match="holding_cost"):
        switch_of(holding_cost=cost)
