"""Networks that trained on QuantumSwitch-Any-v0 play other switches as they would there."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation

import baselines
from qswitch_gym import InputError, TooLargeError, load_switch

sb3 = pytest.importorskip("stable_baselines3")

ANY = "QuantumSwitch-Any-v0"
SIZES = {"max_nodes": 6, "max_edges": 7}
SLOTS = 100


def trained(policy, env):
    model = sb3.PPO(policy, env, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8)
    model.policy.action_net.weight.data *= 100  # so that its choices depend on what it sees
    return model


def backlogs_in_the_env(model, env):
    obs, _ = env.reset(seed=0)
    backlogs = []
    for _ in range(SLOTS):
        obs, reward, *_ = env.step(model.predict(obs, deterministic=True)[0])
        backlogs.append(-reward)
    return backlogs


def scored(policy, switch):
    return baselines.evaluate(policy, switch, slots=SLOTS, replications=1).trace.tolist()


@pytest.mark.parametrize("switch", ["k4", "pool-star", "bursty-hub"])
@pytest.mark.parametrize("native", [True, False])
@pytest.mark.slow
def test_a_model_and_its_zip_are_padded_as_they_trained(native, switch):
    env = gym.make(ANY, switch=["k4", "triangle"], **SIZES)
    if native:
        env = baselines.rl.SwitchVecEnv(ANY, 2, switches=["k4", "triangle"], **SIZES)
    model = trained("MultiInputPolicy", env)
    model.save("model.zip")
    expected = backlogs_in_the_env(model, gym.make(ANY, switch=switch, reward="backlog", **SIZES))
    assert scored(model, switch) == scored("model.zip", switch) == expected
    with pytest.raises(TooLargeError, match="max_nodes=6 and max_edges=7; train with greater"):
        scored(model, "k8")


def test_wrappers_see_the_padded_spaces():
    model = trained("MlpPolicy", FlattenObservation(gym.make(ANY, switch="triangle")))
    model.save("model.zip")
    expected = backlogs_in_the_env(model, FlattenObservation(gym.make(ANY, switch="ghz-five")))
    assert scored(model, "ghz-five") == expected
    assert (
        scored(baselines.SB3Policy("model.zip", wrappers=FlattenObservation), "ghz-five")
        == expected
    )


def test_a_vector_policy_gets_each_switch_without_padding():
    def longest_first(obs, masks):
        copies, _, nodes = obs["incidence"].shape
        assert (obs["incidence"] == switch.incidence).all()
        return np.hstack([obs["edges"][..., 0], np.zeros((copies, nodes))])

    switch = load_switch("fragile-path")
    policy = baselines.VectorPolicy(longest_first, observation="universal")
    assert scored(policy, switch) == scored("max-weight", switch)


@pytest.mark.parametrize(
    ("switch", "arguments", "message"),
    [
        (ANY, {"action_mode": "index"}, "only the universal observation and scores"),
        (ANY, {"observation": "flat"}, "only the universal observation and scores"),
        ("k4", {"max_nodes": 12}, "go only with"),
    ],
)
def test_the_vec_env_ignores_no_argument(switch, arguments, message):
    with pytest.raises(InputError, match=message):
        baselines.rl.SwitchVecEnv(switch, 2, **arguments)
