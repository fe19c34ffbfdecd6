import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import make, switch_of

import baselines
from qswitch_gym import InputError, gymnasium_mask, load_switch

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


def test_the_flat_observation_follows_its_formulas():
    flat = gym.make("QuantumSwitch-GhzPath-v1")
    plain = make("suite2/ghz-path", action_mode="index")
    sizes = plain.unwrapped.switch.buffer_size
    for env in (flat, plain):
        env.reset(seed=0)
    for action in np.random.default_rng(0).integers(flat.action_space.n, size=50):
        obs = plain.step(action)[0]
        stock, queues = obs["entanglement"], obs["requests"]
        shares = queues / (1 + queues.sum())
        wanted = np.hstack([stock / sizes, stock > 0, np.log1p(queues) / 2, shares, queues > 0])
        assert flat.step(action)[0] == pytest.approx(wanted)
    assert queues.any()


def test_a_spec_that_an_earlier_release_stored_still_makes_its_env():
    env = gym.make("QuantumSwitch-v0", switch="suite1/ghz-path", flat=True, action_mode="index")
    task = gym.make("QuantumSwitch-GhzPath-v1")
    assert env.unwrapped.switch == task.unwrapped.switch
    assert env.observation_space == task.observation_space


def test_a_spec_with_a_custom_switch_goes_through_json():
    switch = switch_of([(0, 1, 2)], cutoff=3)
    spec = gym.envs.registration.EnvSpec.from_json(make(switch.to_dict()).spec.to_json())
    assert gym.make(spec).unwrapped.switch == switch
    assert json.loads(spec.to_json())["kwargs"]["switch"]["defaults"]["cutoff"] == 3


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


@pytest.mark.parametrize(("reward", "idling_pays"), [("weighted", True), ("net_drift", False)])
def test_the_net_drift_does_not_pay_for_a_long_queue(reward, idling_pays):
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


@pytest.mark.parametrize("mode", ["index", "edges"])
@pytest.mark.parametrize("name", ["GhzFive", "PoolStar", "PoolGhz", "PoolOneSlot"])
def test_sampling_with_the_mask_reaches_every_servable_edge_and_no_other(name, mode):
    env = gym.make(f"QuantumSwitch-{name}-v1", action_mode=mode)
    switch = env.unwrapped.switch
    stock = np.arange(len(switch.nodes)) < 3
    queues = np.arange(len(switch.edges)) != 1
    _, info = env.reset(options={"entanglement": 1 * stock, "requests": 1 * queues})
    mask = gymnasium_mask(env.action_space, info["action_mask"])
    env.action_space.seed(0)
    actions = np.array([np.ravel(env.action_space.sample(mask=mask)) for _ in range(100)])
    chosen = actions[:, : len(queues)]
    if mode == "index":
        chosen = env.unwrapped.matchings[actions[:, 0]]
    servable = queues & stock[switch.endpoints].all(axis=1)
    assert chosen.any(axis=0).tolist() == servable.tolist()


def test_a_mask_of_another_space_is_refused():
    with pytest.raises(InputError, match=r"must have shape \(5,\)"):
        gymnasium_mask(gym.spaces.MultiDiscrete([3, 2]), [1, 1, 1])
    with pytest.raises(InputError, match="has no masks"):
        gymnasium_mask(gym.spaces.Box(-1, 1, (2,)), [1, 1])


@pytest.mark.parametrize("events", ["step", "always", "never"])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_every_info_has_the_mask_that_was_asked_for(events, mode):
    options = {"action_mode": "index", "info_mask": True, "events": events, "max_episode_steps": 3}
    single = make(**options)
    envs = gym.make_vec("QuantumSwitch-v0", 2, autoreset_mode=mode, **options)
    for env, idle in (single, 0), (envs, [0, 0]):
        assert (env.reset(seed=0)[1]["action_mask"] == env.unwrapped.action_masks()).all()
        for _ in range(8):
            assert (env.step(idle)[-1]["action_mask"] == env.unwrapped.action_masks()).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["QuantumSwitch-Pool24-v1", "qswitch_gym:QuantumSwitch-Pool24-v1"])
def test_an_env_id_stands_for_its_task_wherever_a_scenario_goes(name, qswitch):
    assert load_switch(name) == load_switch("suite2/pool-24") != load_switch("pool-24")
    assert make(name).unwrapped.switch == load_switch(name)
    flags = "--load own --slots 200 --replications 1 --no-limits --jobs 1 --out out"
    qswitch("bench", name.replace("Pool24", "Pentagon"), "--policy", "greedy", *flags.split())
    wanted = baselines.evaluate("greedy", "suite2/pentagon", slots=200, replications=1)
    assert baselines.load_results("out")["backlog"][0] == wanted.backlog.mean


@pytest.mark.parametrize("name", ["QuantumSwitch-v0", "QuantumSwitch-GhzFive-v2"])
def test_an_id_without_a_task_is_refused(name):
    with pytest.raises(InputError, match=r"unknown id of a task.*QuantumSwitch-GhzFive-v1"):
        load_switch(name)
