"""`examples/graph_ppo.py`, with short training."""

import importlib
import sys

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, run_python, switch_of

import baselines
from qswitch_gym import InputError, load_switch

torch = pytest.importorskip("torch")
sys.path.append(str(ROOT / "examples"))
graph_ppo = importlib.import_module("graph_ppo")


def backlog(policy, switch):
    return baselines.evaluate(policy, switch, slots=3_000, replications=16).trace[20:].mean()


@pytest.fixture(scope="module")
def trained():
    return graph_ppo.train("suite2/fragile-path", steps=300_000, seed=0)


@pytest.mark.slow
def test_it_learns_to_wait_where_max_weight_does_not(trained):
    task = "suite2/fragile-path"
    assert backlog(trained, task) < backlog("max-weight", task) / 2


@pytest.mark.slow
def test_a_long_queue_is_never_left_idle(trained):
    options = {"observation": "graph", "action_mode": "scores"}
    envs = gym.make_vec("QuantumSwitch-FragilePath-v1", 6, **options)
    queues = np.array([[300, 0], [0, 300], [300, 300], [10**5, 0], [0, 10**5], [10**5, 10**5]])
    obs, _ = envs.reset(seed=0, options={"requests": queues})
    served = 0
    for _ in range(500):
        obs, _, _, _, info = envs.step(trained.act.act(obs, None))
        served += info["served"].sum(axis=1)
    asked = (queues > 0) @ load_switch("suite2/fragile-path").request_rate
    assert (served > 0.8 * 500 * asked).all()


def test_the_seed_fixes_the_agent():
    first, again, other = (graph_ppo.train("triangle", 8_192, seed) for seed in (1, 1, 2))
    weights = [each.act.network.edge_head.weight for each in (first, again, other)]
    assert weights[0].equal(weights[1])
    assert not weights[0].equal(weights[2])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pool-ghz", "purify-hub", "one-swap", "aging-star"])
def test_it_plays_every_kind_of_switch(name):
    policy = graph_ppo.train(name, steps=8_192)
    assert baselines.evaluate(policy, name, slots=1_000).throughput.mean > 0


def test_it_refuses_what_it_cannot_learn():
    with pytest.raises(InputError, match="one round takes 4096"):
        graph_ppo.train("k4", steps=100)
    with pytest.raises(InputError, match="coarsened"):
        graph_ppo.train(switch_of([(0, 1)], entanglement_rate=1e-4, request_rate=1e-5))


@pytest.mark.slow
def test_it_runs_as_a_script():
    printed = run_python(ROOT / "examples/graph_ppo.py", "triangle", "--steps", "1e4")
    assert [line.split()[0] for line in printed.splitlines()] == [
        "learned:", "priced:", "max-weight:",
    ]  # fmt: skip


def test_a_bid_wins_as_often_as_the_update_takes_it_to():
    agent = graph_ppo.Agent(load_switch("suite2/pool-star"))
    torch.manual_seed(0)
    levels = 0.3 * torch.randn(4, 1, 3).expand(4, 20_000, 3)
    shortfalls = (agent.memories + 1).expand(4, 20_000, -1)
    bids = agent.bids(levels, shortfalls)
    won, hurdles, chances = agent.auction(bids, deviation=0.3)
    assert (won.sum((0, 2)) == agent.switch.shared_memories).all()
    assert (won.sum(2) <= agent.buffer_sizes).all()
    chances_to_win = torch.where(won, chances, 1 - chances)
    assert won.float().mean(1) == pytest.approx(chances_to_win.mean(1), abs=0.015)
    assert (bids - hurdles)[:, :, -1].max() < -1_000  # no node can have that last memory


@pytest.mark.slow
def test_it_learns_to_allot_where_the_default_rule_fails():
    task = "suite2/pool-ghz"
    assert backlog(graph_ppo.train(task, steps=300_000), task) < backlog("max-weight", task)


def test_it_plays_the_graph_that_it_is_given():
    switch = load_switch("ghz-five")
    policy = graph_ppo.train(switch, steps=8_192)
    mirror = switch.replace(edges=switch.edges[::-1])
    options = {"observation": "graph", "action_mode": "scores"}
    obs = gym.make_vec("QuantumSwitch-v0", 1, switch=switch, **options).reset(seed=0)[0]
    mirrored = obs | {"edges": obs["edges"][:, ::-1]}
    scores = policy.act.for_switch(mirror).act(mirrored, None)
    assert scores[:, ::-1] == pytest.approx(policy.act.act(obs, None), abs=1e-5)
    larger = baselines.evaluate(policy, "k8", slots=200, replications=1)
    assert larger.throughput.mean > 0
