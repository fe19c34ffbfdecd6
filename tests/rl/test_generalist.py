"""The agent ``generalist`` as it plays, without torch."""

import copy
import itertools

import gymnasium as gym
import numpy as np
import pytest
from helpers import DATA, run_python, switch_of

import baselines
from baselines.learned import lanes
from baselines.learned.agents import read_weights
from baselines.learned.generalist.choices import rank
from baselines.learned.generalist.policy import Generalist
from baselines.learned.shipped import GENERALIST
from qswitch_gym import InputError, load_switch, switch_set


@pytest.mark.parametrize("rows", [1, 5, 6, 13])
def test_the_narrow_product_is_numpys(rows):
    rng = np.random.default_rng(rows)
    inputs, weight, bias = (rng.normal(size=s).astype("f") for s in ((rows, 7), (7, 32), 32))
    out = np.full((rows + 1, 32), np.nan, "f")
    lanes.affine(inputs, weight, bias, out[:rows])
    assert out[:rows] == pytest.approx(inputs @ weight + bias, abs=1e-5)
    assert np.isnan(out[rows]).all()


def test_ranking_is_a_stable_sort():
    keys = np.random.default_rng(0).integers(20, size=200).astype("f")
    order = np.random.default_rng(1).permutation(200)
    rank(keys, order)
    assert order.tolist() == np.argsort(-keys, kind="stable").tolist()


@pytest.mark.parametrize("switch", switch_set("validation")[24:32], ids=lambda each: each.name)
def test_it_acts_alike_in_the_env_and_beside_other_replications(switch):
    policy = copy.deepcopy(baselines.make_policy("generalist", switch))
    env = gym.make("QuantumSwitch-v0", switch=switch, strict=True)
    obs, _ = env.reset(seed=2)
    backlogs = []
    for _, turn in itertools.product(range(100), range(switch.swap_rounds)):
        obs, *_ = env.step(policy.act(obs))
        if turn == switch.swap_rounds - 1:
            backlogs.append(obs["requests"].sum())
    together = baselines.evaluate("generalist", switch, slots=100, replications=3)
    assert together._runs.each[2].trace.tolist() == backlogs


def test_the_order_of_the_edges_and_the_names_of_the_nodes_do_not_matter():
    switch = load_switch("ghz-five")
    mirror = switch.replace(edges=switch.edges[::-1], nodes=switch.nodes[::-1])
    own, mirrored = (baselines.make_policy("generalist", each) for each in (switch, mirror))
    rng = np.random.default_rng(0)
    served = 0
    for _ in range(30):
        obs = {"entanglement": rng.integers(2, size=5), "requests": rng.permutation(30)[:8]}
        action = own.act(obs)
        assert (mirrored.act({key: obs[key][::-1] for key in obs})[::-1] == action).all()
        served += action.sum()
    assert served > 10


def test_it_waits_for_a_short_lived_partner():
    own, plain = (
        baselines.evaluate(name, "suite2/fragile-path", slots=5_000).trace[20:].mean()
        for name in ("generalist", "max-weight")
    )
    assert own < plain / 2


def test_at_hardware_rates_it_acts_as_in_a_longer_slot():
    rates = {"entanglement_rate": [2e-5, 2.5e-5, 1e-5], "decoherence": 1e-6, "request_rate": 8e-6}
    slow = switch_of(**rates, buffer_size=2)
    quicker = slow.replace(**{name: 100 * getattr(slow, name) for name in rates})
    policies = [baselines.make_policy("generalist", each) for each in (slow, quicker)]
    for requests in itertools.product([0, 1, 7, 30], repeat=2):
        obs = {"entanglement": [1, 1, 1], "requests": requests}
        assert policies[0].act(obs).tolist() == policies[1].act(obs).tolist()
    assert policies[0].act(obs).sum() == 1


def test_weights_of_another_shape_are_refused():
    weights = read_weights(GENERALIST / "weights.npz")
    with pytest.raises(InputError, match="not those of a generalist"):
        Generalist(load_switch("k4"), {"layer0.bias": np.zeros(5)})
    with pytest.raises(InputError, match="the weights need 'layer1"):
        Generalist(load_switch("k4"), weights | {"layer1.weight": np.zeros((3, 3))})


def test_a_stored_agent_keeps_its_choices():
    found = baselines.evaluate(
        DATA / "agents-v4/generalist", "pool-star", slots=300, replications=2
    )
    assert found.trace.mean() == pytest.approx(1.928333)


@pytest.mark.slow
def test_it_needs_no_torch():
    script = "import sys, baselines; baselines.evaluate('generalist', 'pool-star', slots=5000)"
    assert run_python("-c", f"{script}; print('torch' in sys.modules)") == "False\n"
