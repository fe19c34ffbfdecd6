"""`examples/graph_ppo.py`, with short training."""

import importlib
import sys

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, run_python, switch_of

import baselines
from qswitch_gym import InputError, load_switch, switch_set

torch = pytest.importorskip("torch")
sys.path.append(str(ROOT / "examples"))
graph_ppo = importlib.import_module("graph_ppo")


def backlog(policy, switch):
    return baselines.evaluate(policy, switch, slots=3_000, replications=16).trace[20:].mean()


def observed(switch, **padding):
    """With stock, and with a queue of another length on each edge."""
    envs = gym.make_vec("QuantumSwitch-Any-v0", 1, switch=switch, **padding)
    start = {"entanglement": [1] * len(switch.nodes), "requests": np.arange(len(switch.edges))}
    return envs.reset(seed=0, options=start)[0]


@pytest.fixture(scope="module")
def trained():
    return graph_ppo.train("suite2/fragile-path", steps=300_000, seed=0)


@pytest.fixture(scope="module")
def across_families():
    return graph_ppo.train(switch_set("train")[:8], steps=8_192)


@pytest.mark.slow
def test_it_learns_to_wait_where_max_weight_does_not(trained):
    task = "suite2/fragile-path"
    assert backlog(trained, task) < backlog("max-weight", task) / 2


@pytest.mark.slow
def test_a_long_queue_is_never_left_idle(trained):
    envs = gym.make_vec(
        "QuantumSwitch-v0", 6, switch="suite2/fragile-path", observation="universal"
    )
    queues = np.array([[300, 0], [0, 300], [300, 300], [10**5, 0], [0, 10**5], [10**5, 10**5]])
    obs, _ = envs.reset(seed=0, options={"requests": queues})
    served = 0
    for _ in range(500):
        obs, _, _, _, info = envs.step(trained.act.act(obs, None))
        served += info["served"].sum(axis=1)
    asked = (queues > 0) @ load_switch("suite2/fragile-path").request_rate
    assert (served > 0.8 * 500 * asked).all()


@pytest.mark.slow
def test_it_learns_to_allot_where_the_default_rule_fails():
    task = "suite2/pool-ghz"
    assert backlog(graph_ppo.train(task, steps=300_000), task) < backlog("max-weight", task)


def test_the_seed_fixes_the_agent():
    first, again, other = (graph_ppo.train("triangle", 8_192, seed) for seed in (1, 1, 2))
    weights = [each.act.edge_head.weight for each in (first, again, other)]
    assert weights[0].equal(weights[1])
    assert not weights[0].equal(weights[2])


@pytest.mark.parametrize("name", ["pool-ghz", "purify-hub", "one-swap", "aging-star", "k8"])
@pytest.mark.slow
def test_it_trains_across_switches_and_plays_every_kind(across_families, name):
    light = load_switch(name).scaled(0.3)
    own, plain = (baselines.evaluate(p, light, slots=1_000) for p in (across_families, "random"))
    assert own.throughput.mean > 0.8 * plain.throughput.mean


def test_its_scores_follow_the_edges_whatever_their_order_and_the_padding(across_families):
    act = across_families.act.act
    switch = load_switch("ghz-five")
    count = len(switch.edges)
    obs = observed(switch, max_nodes=len(switch.nodes), max_edges=count)
    mirrored = {key: rows if key == "nodes" else rows[:, ::-1].copy() for key, rows in obs.items()}
    scores = act(obs, None)[0, :count]
    assert len(set(scores)) == count
    assert act(mirrored, None)[0, :count][::-1] == pytest.approx(scores, abs=1e-5)
    assert act(observed(switch), None)[0, :count] == pytest.approx(scores, abs=1e-5)


def test_a_saved_policy_acts_as_it_did(across_families, tmp_path):
    graph_ppo.save(across_families, tmp_path / "agent.pt")
    obs = observed(load_switch("k4"))
    loaded = graph_ppo.load(tmp_path / "agent.pt")
    assert (loaded.act.act(obs, None) == across_families.act.act(obs, None)).all()


def test_it_refuses_what_it_cannot_learn():
    with pytest.raises(InputError, match="one round takes 4096"):
        graph_ppo.train("k4", steps=100)
    with pytest.raises(InputError, match="coarsened"):
        graph_ppo.train(["k4", switch_of([(0, 1)], entanglement_rate=1e-4, request_rate=1e-5)])
    with pytest.raises(InputError, match="empty sequence"):
        graph_ppo.train([])


@pytest.mark.slow
def test_it_runs_as_a_script(tmp_path):
    script = ROOT / "examples/graph_ppo.py"
    printed = run_python(script, "triangle", "--steps", "1e4", "--save", tmp_path / "agent.pt")
    names = [line.split()[0] for line in printed.splitlines()]
    assert names == ["learned:", "priced:", "max-weight:"]
    assert run_python(script, "triangle", "--load", tmp_path / "agent.pt") == printed
