"""An env that is made with no option rewards what the score counts, and loses no draw."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, make, switch_of

from baselines import rl
from qswitch_gym import InputWarning, heaviest_matching, load_switch

LOSSY = {
    "a deadline": switch_of(request_rate=0.25, deadline=6),
    "a limit": switch_of(request_rate=0.25, queue_limit=3, holding_cost=[1, 3]),
}


def played(switch, serves, **options):
    """The mean reward and the mean cost of the lost requests, if only some edges are served."""
    env = make(switch, max_episode_steps=-1, **options)
    obs, totals = env.reset(seed=0)[0], np.zeros(2)
    for _ in range(3_000):
        action = heaviest_matching(switch, obs["requests"] * serves, obs)
        obs, reward, _, _, info = env.step(action)
        totals += reward, info["lost"] @ switch.holding_cost
    return totals / 3_000


@pytest.mark.parametrize("kind", LOSSY)
@pytest.mark.parametrize("serves", [[1, 1], [1, 0]])
def test_where_requests_can_be_lost_each_advised_reward_is_minus_the_loss(kind, serves):
    for options in ({}, {"reward": rl.training_reward}):
        reward, loss = played(LOSSY[kind], serves, **options)
        assert reward == pytest.approx(-loss)
    reward, loss = played(LOSSY[kind], serves, reward="net_drift")
    assert reward == pytest.approx(-loss, abs=0.05)
    assert loss > 0.05


def test_elsewhere_the_default_reward_is_minus_the_backlog():
    assert played_backlog(switch_of()) == played_backlog(switch_of(), reward="backlog") < 0


def played_backlog(switch, **options):
    env = make(switch, **options)
    env.reset(seed=0)
    return sum(env.step([0, 0])[1] for _ in range(50))


def test_each_copy_of_the_padded_env_gets_the_reward_of_its_own_switch():
    envs = gym.make_vec("QuantumSwitch-Any-v0", 2, switch=switch_of())
    envs.set_attr("switch", [switch_of(request_rate=1), switch_of(request_rate=1, queue_limit=1)])
    envs.reset(seed=0)
    rewards = [envs.step(-np.ones(envs.action_space.shape))[1] for _ in range(3)]
    assert np.transpose(rewards).tolist() == [[-2, -4, -6], [0, -2, -2]]


def test_an_episode_that_holds_no_request_says_what_to_pass():
    ions = load_switch(ROOT / "examples/trapped-ions.yaml")
    with pytest.warns(InputWarning, match=r"max_episode_steps=\d{5}"):
        gym.make_vec("QuantumSwitch-v0", 2, switch=ions)
    env = make(ions)
    env.reset()
    for _ in range(1_000):
        env.step(env.action_space.sample())
    with pytest.warns(InputWarning, match="max_episode_steps="):
        env.reset()
    with warnings.catch_warnings(action="error"):
        gym.make_vec("QuantumSwitch-v0", 2, switch=ions, max_episode_steps=10**6)


@pytest.mark.parametrize("name", ["QuantumSwitch-v0", "QuantumSwitch-Any-v0"])
def test_the_first_episode_gets_the_first_switch_of_a_list(name):
    switches = [switch_of(request_rate=rate) for rate in (0.1, 0.2, 0.3)]
    listed = iter(switches)
    env = gym.make(name, switch=lambda rng: next(listed))
    for switch in switches:
        env.reset()
        assert env.unwrapped.switch == switch
