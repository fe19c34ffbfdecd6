import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import make, switch_of

from baselines import rl

IDS = [name for name in gym.registry if name.startswith("QuantumSwitch-") and name.endswith("v1")]


def test_each_task_has_an_id():
    assert len(IDS) == 18


@pytest.mark.parametrize("name", IDS)
def test_a_tasks_env_is_flat_and_conforms(name):
    env = gym.make(name)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=True)
    obs, info = env.reset(options={"requests": [10**9] * len(env.unwrapped.switch.edges)})
    assert obs.dtype == np.float32
    assert obs in env.observation_space
    assert info.keys() == env.step(env.action_space.sample())[-1].keys()


def test_the_flat_observation_is_the_features():
    flat, plain = gym.make("QuantumSwitch-AgingK4-v1"), make("suite1/aging-k4", action_mode="index")
    for env in (flat, plain):
        env.reset(seed=0)
    for action in np.random.default_rng(0).integers(10, size=50):
        assert (
            flat.step(action)[0] == rl.features(plain.unwrapped.switch, plain.step(action)[0])
        ).all()


def test_a_spec_with_a_custom_switch_goes_through_json():
    switch = switch_of([(0, 1, 2)], cutoff=3)
    spec = gym.envs.registration.EnvSpec.from_json(make(switch.to_dict()).spec.to_json())
    assert gym.make(spec).unwrapped.switch == switch
    assert json.loads(spec.to_json())["kwargs"]["switch"]["defaults"]["cutoff"] == 3


def test_the_drift_is_the_served_queues_over_their_norm():
    env = make(switch_of([(0, 1), (2, 3)], request_rate=1), reward="drift")
    env.reset(options={"entanglement": [1, 1, 1, 0], "requests": [3, 4]})
    assert env.step([1, 1])[1] == pytest.approx(3 / (1 + 5))


def test_the_net_drift_charges_each_queue_its_mean_arrivals():
    env = make(switch_of([(0, 1), (2, 3)], request_rate=[0.25, 0.5]), reward="net_drift")
    env.reset(options={"entanglement": [1, 1, 1, 0], "requests": [3, 4]})
    assert env.step([1, 1])[1] == pytest.approx(((1 - 0.25) * 3 + (0 - 0.5) * 4) / (1 + 5))


def test_the_net_drift_follows_the_switch_of_each_copy():
    switch = switch_of([(0, 1)], request_rate=0.1)
    envs = gym.make_vec("QuantumSwitch-v0", 2, switch=switch, reward="net_drift")
    envs.set_attr("switch", [switch, switch.scaled(3)])
    envs.reset(options={"requests": [4]})
    assert envs.step([[0], [0]])[1] == pytest.approx([-0.1 * 4 / 5, -0.3 * 4 / 5])


@pytest.mark.parametrize(("reward", "idling_pays"), [("drift", True), ("net_drift", False)])
def test_only_the_drift_pays_for_a_long_queue(reward, idling_pays):
    switch = switch_of([(0, 1)], entanglement_rate=1, request_rate=0.3)

    def total(kept_waiting):
        env = make(switch, reward=reward, max_episode_steps=-1)
        obs, _ = env.reset(seed=0)
        rewards = []
        for _ in range(2_000):
            obs, earned, *_ = env.step(obs["requests"] > kept_waiting)
            rewards.append(earned)
        return sum(rewards)

    assert (total(kept_waiting=10) > total(kept_waiting=0)) == idling_pays
