"""A saved state is whole: restored, it has the same present, and with a seed another future."""

import collections
import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, switch_of
from hypothesis import given
from mixed_switches import quick, switches, with_traffic

from qswitch_gym import InputError, Trace

IMPATIENT = switch_of(request_rate=0.3, deadline=[30, 50], burstiness=[2, 1], burst_length=6)


def play(env, steps, seed=0):
    env.action_space.seed(seed)
    return [env.step(env.action_space.sample()) for _ in range(steps)]


def any_env(switch, **options):
    return gym.make("QuantumSwitch-Any-v0", switch=switch, **options)


@pytest.mark.parametrize("new_env", [make, any_env])
def test_without_a_seed_the_future_is_the_same(new_env):
    @quick(30)
    @given(switches().flatmap(with_traffic))
    def check(switch):
        env = new_env(switch, reward="weighted")
        env.reset(seed=0)
        obs = play(env, 41)[-1][0]
        state = pickle.loads(pickle.dumps(env.unwrapped.get_state()))
        future = play(env, 30)
        for restored in (env, new_env(switch.scaled(0.5), reward="weighted")):
            np.testing.assert_equal(restored.reset(options={"state": state})[0], obs)
            np.testing.assert_equal(play(restored, 30), future)

    check()


@pytest.mark.parametrize("limit", [None, 9])
@pytest.mark.parametrize("every", [1, 17])
def test_each_request_keeps_its_age_through_many_new_seeds(every, limit):
    switch = IMPATIENT.replace(queue_limit=limit)
    env = make(switch, max_episode_steps=-1)
    obs, _ = env.reset(seed=0)
    rng = np.random.default_rng(0)
    lines = [collections.deque(), collections.deque()]
    for slot in range(600):
        if slot % every == 0:
            obs, _ = env.reset(seed=slot, options={"state": env.unwrapped.get_state()})
        obs, _, _, _, info = env.step(rng.random(2) < 0.15)
        for edge, line in enumerate(lines):
            if info["served"][edge]:
                line.popleft()
            while line and slot - line[0] >= switch.deadline[edge]:
                line.popleft()
            line.extend([slot] * min(info["arrivals"][edge], (limit or 99) - len(line)))
            assert obs["requests"][edge] == len(line)
            assert obs["wait"][edge] == (slot + 1 - line[0] if line else 0)
    assert env.unwrapped._batch.world.past.shape[1] < 4 * 50 / every + 4


def test_a_seed_gives_the_future_of_that_seed_and_keeps_the_bursts():
    switch = switch_of(request_rate=0.5, burstiness=2, burst_length=10**6)
    env = make(switch)
    for seed in range(6):
        env.reset(seed=seed)
        is_on = play(env, 5)[-1][4]["arrivals"]
        env.reset(seed=99, options={"state": env.unwrapped.get_state()})
        steps = play(env, 20)
        assert all((step[4]["arrivals"] == is_on).all() for step in steps)
        env.reset(seed=99)
        fresh = play(env, 20)
        np.testing.assert_equal(*([s[4]["generated"] for s in run] for run in (steps, fresh)))


@pytest.mark.parametrize("name", ["QuantumSwitch-v0", "QuantumSwitch-Any-v0"])
def test_a_vector_env_takes_one_state_for_all_copies_or_one_for_each(name):
    env = gym.make(name, switch=IMPATIENT)
    env.reset(seed=0)
    obs = play(env, 40)[-1][0]
    envs = gym.make_vec(name, 3, switch=IMPATIENT.scaled(0.1))
    all_obs, _ = envs.reset(seed=5, options={"state": env.unwrapped.get_state()})
    assert all((all_obs[key] == obs[key]).all() for key in obs)
    assert envs.switches == (IMPATIENT,) * 3
    arrivals = np.array([step[4]["arrivals"] for step in play(envs, 30)])
    assert len({own.tobytes() for own in arrivals.swapaxes(0, 1)}) == 3

    states = envs.get_state()
    future = play(envs, 10)
    envs = copy.deepcopy(envs)
    envs.reset(options={"state": states})
    np.testing.assert_equal(play(envs, 10), future)
    envs.reset()
    assert envs.switches == (IMPATIENT.scaled(0.1),) * 3


def test_a_state_keeps_its_place_in_a_trace():
    counts = np.random.default_rng(0).poisson(0.5, (50, 2))
    env = make(IMPATIENT, trace=Trace(counts))
    env.reset(seed=0)
    play(env, 20)
    state = env.unwrapped.get_state()
    env.reset(seed=1, options={"state": state})
    steps = [env.step([0, 0]) for _ in range(30)]
    assert [step[4]["arrivals"].tolist() for step in steps] == counts[20:].tolist()
    assert [step[3] for step in steps] == [False] * 29 + [True]
    assert steps[-1][0]["requests"][0] == counts[20:, 0].sum()
    with pytest.raises(InputError, match="another trace"):
        make(IMPATIENT).reset(options={"state": state})


def test_a_state_that_does_not_fit_is_refused():
    env = make(IMPATIENT)
    env.reset(seed=0)
    state = env.unwrapped.get_state()
    for options, cause in (
        ({"state": state, "requests": [1, 1]}, "takes no other option"),
        ({"state": {"requests": [1, 1]}}, "what get_state"),
        ({"state": make("k4").unwrapped.get_state()}, "differs from the env's"),
    ):
        with pytest.raises(InputError, match=cause):
            env.reset(options=options)


@pytest.mark.slow
def test_the_env_for_sb3_saves_and_restores_too():
    from baselines.rl import SwitchVecEnv

    envs = SwitchVecEnv(IMPATIENT, 2)
    envs.reset()
    for _ in range(30):
        obs = envs.step(np.zeros(2, int))[0]
    envs.set_options({"state": envs.env_method("get_state")[1]})
    assert (envs.reset() == obs[1]).all()
