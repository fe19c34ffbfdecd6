"""Models that trained on a task's id, behind wrappers and in each kind of `VecEnv`."""

import importlib
import pickle
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import IN_A_WORKER
from test_sb3 import sb3, sb3_contrib, trained

import baselines
from baselines import SB3Policy, evaluate
from baselines.loading.pickling import dumps
from qswitch_gym import InputError, load_switch
from qswitch_gym.env import QuantumSwitchEnv

vec_env = sb3.common.vec_env
ID, TASK, SLOTS = "qswitch_gym:QuantumSwitch-GhzPath-v1", "suite2/ghz-path", 200


def plain():
    return gym.make(ID)


def flipped():
    env = gym.make(ID)
    return gym.wrappers.TransformObservation(env, lambda x: x[::-1], env.observation_space)


def own_loop(model, envs):
    """Minus the reward is the backlog."""
    envs.seed(0)
    obs, backlogs = envs.reset(), []
    for _ in range(SLOTS):
        masked = isinstance(model, sb3_contrib.MaskablePPO)
        masks = {"action_masks": np.array(envs.env_method("action_masks"))} if masked else {}
        obs, rewards, *_ = envs.step(model.predict(obs, deterministic=True, **masks)[0])
        backlogs.append(-rewards)
    return pytest.approx(np.mean(backlogs[SLOTS // 10 :], axis=0))


def scored(policy, task=TASK):
    return evaluate(policy, task, slots=SLOTS, replications=2).backlog.samples


@pytest.mark.slow
def test_a_reward_wrapper_changes_nothing():
    model = trained(gym.wrappers.NormalizeReward(plain()), sb3_contrib.MaskablePPO)
    model.save("model.zip")
    assert scored(model) == own_loop(model, vec_env.DummyVecEnv([plain] * 2))
    assert scored("model") == scored("model.zip") == scored(model)


def test_an_off_policy_zip_is_not_taken_for_a_normalised_one():
    (model := trained(plain(), sb3.DQN, buffer_size=100)).save("model.zip")
    assert scored("model.zip") == own_loop(model, vec_env.DummyVecEnv([plain] * 2))
    trained(vec_env.VecNormalize(vec_env.DummyVecEnv([plain])), sb3.DQN, buffer_size=100).save(
        "n.zip"
    )
    with pytest.raises(InputError, match="VecNormalize"):
        scored("n.zip")


def test_a_frame_stack_in_memory_and_from_a_zip():
    envs = vec_env.VecFrameStack(vec_env.DummyVecEnv([plain] * 2), 3)
    (model := trained(envs, sb3_contrib.MaskablePPO)).save("model.zip")
    assert scored("model.zip") == scored(model) == own_loop(model, envs)


@pytest.mark.slow
def test_wrappers_are_fetched_from_a_subprocess():
    envs = vec_env.SubprocVecEnv([flipped], start_method="fork")
    model = trained(envs, sb3_contrib.MaskablePPO)
    wanted = own_loop(model, vec_env.DummyVecEnv([flipped] * 2))
    assert scored(model) == wanted
    assert wanted != own_loop(model, vec_env.DummyVecEnv([plain] * 2)).expected
    envs.close()


@pytest.mark.slow
def test_masks_and_allotments_on_a_pool():
    envs = vec_env.DummyVecEnv([lambda: gym.make("QuantumSwitch-PoolStar-v1")] * 2)
    model = trained(envs, sb3_contrib.MaskablePPO)
    assert scored(model, "suite2/pool-star") == own_loop(model, envs)


def test_another_runs_statistics_are_refused():
    own, other = (vec_env.VecNormalize(vec_env.DummyVecEnv([plain])) for _ in range(2))
    trained(own).save("model.zip")
    sb3.PPO("MlpPolicy", other, n_steps=256, n_epochs=1, seed=1).learn(256)
    other.save("vec_normalize.pkl")
    with pytest.raises(InputError, match="from another run"):
        scored("model.zip")
    own.save("vec_normalize.pkl")
    assert scored("model.zip") == scored(SB3Policy("model.zip", normalize=own))


def test_a_clock_in_the_observation_is_refused():
    with pytest.raises(InputError, match="time in its episode"):
        scored(trained(gym.wrappers.TimeAwareObservation(plain())))


def test_a_model_for_another_task_is_an_error_and_no_zero():
    with pytest.raises(baselines.PolicyError, match="the policy for ghz-five does not fit"):
        baselines.score({"ghz-five": trained(plain())}, suite=2, jobs=1)


def test_the_documented_way_to_change_the_switch_in_sb3():
    envs = sb3.common.env_util.make_vec_env(plain, 2)
    lighter = load_switch(TASK).scaled(0.5)
    envs.env_method("set_wrapper_attr", "switch", lighter)
    envs.reset()
    assert [env.unwrapped.switch for env in envs.envs] == [lighter] * 2


def test_loading_with_a_bare_env_hides_no_pipeline():
    trained(vec_env.VecNormalize(vec_env.DummyVecEnv([plain]))).save("normalised.zip")
    with pytest.raises(InputError, match="trained under VecNormalize"):
        scored(SB3Policy(sb3.PPO.load("normalised.zip", env=plain()), wrappers=[]))
    trained(flipped(), sb3.DQN, buffer_size=100).save("flipped.zip")
    with pytest.raises(InputError, match="a wrapper had changed"):
        scored(SB3Policy(sb3.DQN.load("flipped.zip", env=plain()), wrappers=[]))
    trained(flipped()).save("no-trace.zip")
    with pytest.raises(InputError, match="does not show which wrappers"):
        scored(sb3.PPO.load("no-trace.zip", env=plain()))


class Mirrored(QuantumSwitchEnv):
    def step(self, action):
        return super().step(self.action_space.n - 1 - action)


class Monitor(gym.ActionWrapper):
    def action(self, action):
        return self.action_space.n - 1 - action


@pytest.mark.slow
def test_a_subclass_and_a_wrapper_with_a_known_name_are_kept():
    models = {}
    for make_env in lambda: Mirrored(TASK, "index", flat=True), lambda: Monitor(plain()):
        model = trained(make_env())
        assert scored(model) == own_loop(model, vec_env.DummyVecEnv([make_env] * 2))
        assert scored(model) != own_loop(model, vec_env.DummyVecEnv([plain] * 2))
        models[model] = np.mean(scored(model))
    table = baselines.compare(list(models), TASK, slots=SLOTS, replications=2, **IN_A_WORKER)
    assert table["backlog"].tolist() == pytest.approx(list(models.values()))


def test_a_wrapper_that_repeats_actions_is_refused():
    class Twice(gym.Wrapper):
        def step(self, action):
            self.env.step(action)
            return self.env.step(action)

    with pytest.raises(InputError, match="skips or repeats steps"):
        scored(trained(Twice(plain())))


def test_an_empty_age_is_no_sign_of_scaling():
    env = gym.make("QuantumSwitch-v0", switch="aging-star", action_mode="index")
    model = sb3.DQN("MultiInputPolicy", env, buffer_size=100, seed=0).learn(40)
    model.save("model.zip")
    assert scored("model.zip", "aging-star") == scored(model, "aging-star")


@pytest.mark.slow
def test_scoring_needs_no_schedule(tmp_path, monkeypatch):
    (tmp_path / "schedules.py").write_text("def falling(left): return 0.001 * left")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        falling = importlib.import_module("schedules").falling
        model = trained(plain(), learning_rate=falling, clip_range=falling)
        model.save("model.zip")
    del sys.modules["schedules"]
    (tmp_path / "schedules.py").unlink()
    assert scored("model.zip") == scored(model)


@pytest.mark.parametrize("wrap", [lambda env: env, Monitor])
def test_a_model_plays_each_round_and_pays_each_cost(wrap):
    switch = load_switch("multiplexed-hub").replace(holding_cost=[1, 3], swap_rounds=2)

    def make_env():
        return wrap(gym.make("QuantumSwitch-v0", switch=switch, action_mode="index", flat=True))

    model = trained(make_env())
    env = make_env()
    obs, paid = env.reset(seed=0)[0], []
    for _ in range(2 * SLOTS):
        obs, reward, *_ = env.step(model.predict(obs, deterministic=True)[0])
        paid.append(-reward)
    cost = evaluate(model, switch, slots=SLOTS, replications=1).cost.mean
    assert cost == pytest.approx(2 * np.mean(paid[2 * SLOTS // 10 :]))


class Touching:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


def test_statistics_beside_a_zip_run_no_code():
    envs = vec_env.VecNormalize(vec_env.DummyVecEnv([plain]))
    envs.observation_space.seed(0)
    (model := trained(envs)).save("model.zip")
    envs.save("vecnormalize.pkl")
    assert scored("model.zip") == scored(model)
    Path("vecnormalize.pkl").write_bytes(pickle.dumps(Touching()))
    with pytest.raises(InputError, match="which could run code"):
        scored("model.zip")
    assert not Path("ran").exists()


def test_a_model_travels_when_torch_may_load_only_weights(monkeypatch):
    model = trained(plain())
    monkeypatch.setenv("TORCH_FORCE_WEIGHTS_ONLY_LOAD", "1")
    assert scored(pickle.loads(dumps(model))) == scored(model)
