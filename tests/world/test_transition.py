"""The transition against eq. 1-2, worked out apart from the kernel."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, random_edges, stock_law, switch_of
from scipy import stats

import baselines

COPIES = 20_000


def one_step(switch, action, **start):
    envs = gym.make_vec("QuantumSwitch-v0", num_envs=COPIES, switch=switch)
    envs.reset(seed=0, options=start)
    return envs.step(np.tile(action, (COPIES, 1)))[0]


def assert_follows(samples, laws):
    """The columns of ``samples`` are independent, each with its law."""
    joint = functools.reduce(np.kron, laws)
    cells = np.ravel_multi_index(samples.T, [len(law) for law in laws])
    counts = np.bincount(cells, minlength=len(joint))
    assert not counts[joint == 0].any()
    common = joint * COPIES > 5
    observed = np.append(counts[common], counts[~common].sum())
    expected = np.append(joint[common], joint[~common].sum() + 1e-12) * COPIES
    assert stats.chisquare(observed, expected * COPIES / expected.sum()).pvalue > 1e-3


@pytest.mark.parametrize("success", [1.0, 0.6])
def test_one_step_distribution(success):
    rates, losses, sizes = [0.6, 0.5, 0.3], [0.3, 0.5, 0.2], [3, 2, 2]
    switch = switch_of(
        entanglement_rate=rates,
        decoherence=losses,
        buffer_size=sizes,
        request_rate=[0.4, 0.2],
        swap_success=success,
    )
    obs = one_step(switch, [1, 0], entanglement=[3, 1, 2], requests=[1, 1])
    laws = list(map(stock_law, [2, 0, 2], rates, losses, sizes))
    laws += [np.convolve([success, 1 - success], [0.6, 0.4]), np.array([0, 0.8, 0.2])]
    assert_follows(np.hstack([obs["entanglement"], obs["requests"]]), laws)


@pytest.mark.parametrize(
    ("arrivals", "rate", "law"),
    [
        ("poisson", 1.7, stats.poisson.pmf(range(30), 1.7)),
        ({0: 0.5, 1: 0.25, 4: 0.25}, 1.25, [0.5, 0.25, 0, 0, 0.25]),
        ({1: 0.5, 3: 0.5}, 0.4, [0.8, 0.1, 0, 0.1]),
    ],
)
def test_kinds_of_arrivals(arrivals, rate, law):
    switch = switch_of([(0, 1)], arrivals=arrivals, request_rate=rate)
    assert_follows(one_step(switch, [0])["requests"], [np.array(law)])


def test_decoherence_of_a_large_buffer():
    switch = switch_of([(0, 1)], entanglement_rate=0, decoherence=[0.6, 0.001], buffer_size=3000)
    stock = one_step(switch, [0], entanglement=[3000, 3000])["entanglement"]
    for column, loss in enumerate(switch.decoherence):
        assert_follows(stock[:, [column]], [stats.binom.pmf(range(3001), 3000, 1 - loss)])


def test_service_comes_before_decoherence_and_arrivals_last():
    env = make(switch_of([(0, 1)], entanglement_rate=1, decoherence=1, request_rate=1))
    env.reset(seed=0)
    obs, *_, info = env.step([1])
    assert info["served"].tolist() == [0]
    assert obs["entanglement"].tolist() == [1, 1]
    assert env.step([1])[-1]["served"].tolist() == [1]


def test_idling_advances_time():
    env = make(switch_of(entanglement_rate=1, decoherence=0, buffer_size=3, request_rate=1))
    env.reset(seed=0)
    for _ in range(5):
        obs, reward, *_, info = env.step([0, 0])
    assert (obs["requests"].tolist(), reward) == ([5, 5], -10)
    assert (obs["entanglement"].tolist(), info["overflowed"].tolist()) == ([3] * 3, [1] * 3)


@pytest.mark.parametrize("seed", range(12))
def test_requests_and_entanglements_are_conserved(seed):
    rng = np.random.default_rng(seed)
    switch = switch_of(
        random_edges(rng, 6),
        nodes=range(6),
        entanglement_rate=rng.choice([0, 0.3, 0.8, 1], 6),
        decoherence=rng.choice([0, 0.1, 0.7, 1], 6),
        buffer_size=rng.integers(1, 5, 6),
        arrivals=["bernoulli", "poisson", {2: 1.0}][seed % 3],
        swap_success=rng.choice([0.5, 1]),
    )
    env = make(switch, action_mode=["edges", "index", "scores"][seed // 4])
    env.action_space.seed(seed)
    before, _ = env.reset(seed=seed)
    for _ in range(300):
        obs, *_, info = env.step(env.action_space.sample())
        gone = info["used"] + info["decohered"] + info["overflowed"]
        assert (obs["entanglement"] == before["entanglement"] + info["generated"] - gone).all()
        assert (obs["requests"] == before["requests"] + info["arrivals"] - info["served"]).all()
        served_at = np.bincount(switch.endpoints[info["served"] == 1].ravel(), minlength=6)
        assert (served_at <= info["used"]).all()
        assert (switch.swap_success < 1).any() or (served_at == info["used"]).all()
        assert obs in env.observation_space
        before = obs


def test_arrivals_do_not_depend_on_the_policy():
    switch, histories = switch_of(swap_success=0.7, arrivals="poisson"), []
    for name in ("random", "lp1", "max-weight"):
        env, policy = make(switch), baselines.make_policy(name, switch)
        obs, history = env.reset(seed=5)[0], []
        for _ in range(300):
            obs, *_, info = env.step(policy.act(obs))
            history.append([*info["arrivals"], *info["generated"]])
        histories.append(history)
    assert histories[0] == histories[1] == histories[2]
    assert np.mean(histories[0], axis=0) == pytest.approx([0.1, 0.1, 0.5, 0.5, 0.5], abs=0.08)


def test_a_seed_keeps_its_world_in_every_release():
    env = make("k4")
    env.reset(seed=0)
    for _ in range(200):
        obs, *_ = env.step([1, 0, 0, 0, 0, 1])
    assert [obs["entanglement"].tolist(), obs["requests"].tolist()] == [
        [4, 5, 4, 5],
        [0, 19, 16, 20, 9, 0],
    ]
