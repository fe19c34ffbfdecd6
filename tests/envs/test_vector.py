"""The native vector env against Gymnasium's own, and what may change between episodes."""

import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from helpers import make, switch_of

from qswitch_gym import InputError, load_switch

ID = "QuantumSwitch-v0"


def any_load(rng):
    return load_switch("aging-k4").replace(
        request_rate=rng.uniform(0, 0.5, 6), min_fidelity=rng.uniform(0.8, 0.9), arrivals="poisson"
    )


@pytest.mark.parametrize("autoreset", list(AutoresetMode))
@pytest.mark.parametrize(
    "options",
    [
        {"switch": "ghz-five"},
        {"switch": "one-swap", "action_mode": "scores", "events": "never"},
        {"switch": any_load, "action_mode": "index", "events": "always"},
        {"switch": any_load, "flat": True, "reward": lambda slot: slot.fidelity.sum()},
    ],
    ids=["plain", "no events", "drawn", "flat"],
)
@pytest.mark.slow
def test_it_does_what_the_sync_vector_env_does(autoreset, options):
    options, rng = options | {"max_episode_steps": 7}, np.random.default_rng(0)
    native = gym.make_vec(ID, 3, autoreset_mode=autoreset, **options)
    sync = SyncVectorEnv([lambda: gym.make(ID, **options)] * 3, autoreset_mode=autoreset)
    assert native.autoreset_mode == sync.autoreset_mode

    def both(method, *arguments, mask=None, **more):
        first, second = (
            getattr(envs, method)(
                *arguments, **more, **{} if mask is None else {"options": {"reset_mask": mask}}
            )
            for envs in (native, sync)
        )
        assert data_equivalence(first, second, exact=True)
        return first

    both("reset", seed=7)
    native.action_space.seed(0)
    for step in range(70):
        truncated = both("step", native.action_space.sample())[3]
        mask = (rng.random(3) < 0.1) | (truncated & (autoreset is AutoresetMode.DISABLED))
        if mask.any():
            both("reset", seed=[step, None, step + 1], mask=mask)
        assert native.call("switch") == sync.call("switch")
        if options.get("action_mode") != "scores":
            both("call", "action_masks")
    both("reset", seed=[7, None, None])
    both("step", native.action_space.sample())


def test_stepping_past_the_end_without_autoreset_is_refused():
    envs = gym.make_vec(ID, 2, autoreset_mode=AutoresetMode.DISABLED, max_episode_steps=1)
    envs.reset()
    envs.step(np.zeros((2, 6)))
    with pytest.raises(InputError, match="reset_mask"):
        envs.step(np.zeros((2, 6)))


def test_each_episode_and_copy_draws_its_own_switch():
    envs = gym.make_vec(ID, 2, switch=any_load)
    episodes = [(envs.reset(seed=seed), envs.switches)[1] for seed in (0, None, 0)]
    assert episodes[0] == episodes[2]
    assert len({*episodes[0], *episodes[1]}) == 4


BUSY, QUIET = switch_of(request_rate=1), switch_of(request_rate=0)


def test_an_assigned_switch_runs_from_the_next_reset():
    env = make(QUIET)
    env.reset()
    env.unwrapped.switch = BUSY
    assert env.step([0, 0])[1] == 0
    env.reset()
    assert (env.step([0, 0])[1], env.unwrapped.switch) == (-2, BUSY)
    env.reset(options={"switch": QUIET})
    assert env.step([0, 0])[1] == 0
    with pytest.raises(InputError, match="differs from the env's in buffer_size"):
        env.unwrapped.switch = BUSY.replace(buffer_size=9)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_set_attr_gives_each_copy_its_switch(mode):
    envs = gym.make_vec(ID, 2, vectorization_mode=mode, switch=QUIET)
    envs.set_attr("switch", [BUSY, QUIET])
    envs.reset()
    assert envs.step(np.zeros((2, 2)))[1].tolist() == [-2, 0]
    with pytest.raises((AttributeError, InputError), match="request_rate"):
        envs.set_attr("request_rate", 0.5)


@pytest.mark.parametrize("name", ["reward", "action_mode", "decoherence"])
def test_a_fixed_setting_cannot_be_assigned(name):
    with pytest.raises(AttributeError, match=name):
        setattr(make().unwrapped, name, "throughput")


@pytest.mark.parametrize("build", [make, lambda: gym.make_vec(ID, 2)])
def test_an_assigned_generator_seeds_the_env(build):
    def run(seed):
        env = build()
        env.np_random = np.random.default_rng(seed)
        env.reset()
        return [np.sum(env.step(np.zeros(env.action_space.shape))[1]) for _ in range(50)]

    assert run(1) == run(1) != run(2)


def test_an_assigned_render_mode_is_used():
    env = make().unwrapped
    env.reset()
    env.render_mode = "ansi"
    assert "buffers" in env.render()


def test_reset_options_by_label():
    env = make(switch_of([("hub", "a"), ("hub", "b")]))
    stock = pd.Series({"a": 1, "b": 0, "hub": 2})
    obs = env.reset(
        options={"entanglement": stock, "requests": {("b", "hub"): 4, ("a", "hub"): 0}}
    )[0]
    assert (obs["entanglement"].tolist(), obs["requests"].tolist()) == ([2, 1, 0], [0, 4])


def test_rounding_in_a_rescaled_score_is_tolerated():
    env = make(BUSY, action_mode="scores")
    env.reset(options={"entanglement": [1, 1, 1], "requests": [1, 1]})
    assert env.step(np.float32([1.0000001, -1.0000001]))[-1]["served"].tolist() == [1, 0]


def test_text_is_no_flag():
    with pytest.raises(InputError, match="strict is 'false'"):
        make(strict="false")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["QuantumSwitch-v0", "QuantumSwitch-AgingStar-v1"])
def test_many_copies_and_their_pickle_give_the_run_of_a_few(name):
    many, few = gym.make_vec(name, 1_000), gym.make_vec(name, 3)
    many.reset(seed=0), few.reset(seed=0), many.action_space.seed(0)
    for slot in range(60):
        many = pickle.loads(pickle.dumps(many)) if slot == 30 else many
        action = many.action_space.sample()
        obs, rewards, *_ = many.step(action)
        wanted = few.step(action[:3])
        first = {k: v[:3] for k, v in obs.items()} if isinstance(obs, dict) else obs[:3]
        np.testing.assert_equal((first, rewards[:3]), wanted[:2])
