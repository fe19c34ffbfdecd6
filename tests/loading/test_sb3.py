"""A user's model is scored as it plays in a plain loop over their own env."""

import copy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import make

from baselines import SB3Policy, compare, evaluate, rl, stability_limit
from qswitch_gym import InputError

sb3 = pytest.importorskip("stable_baselines3")

import sb3_contrib  # noqa: E402
import torch  # noqa: E402
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize  # noqa: E402

SLOTS, SEED = 300, 3
STACKED = """
import gymnasium as gym

def wrap(env):
    return gym.wrappers.FrameStackObservation(gym.wrappers.FlattenObservation(env), 3)
"""


def own_env(**options):
    return make("pentagon", **options)


def trained(env, algorithm=sb3.PPO, **options):
    kind = "MultiInput" if isinstance(env.observation_space, gym.spaces.Dict) else "Mlp"
    kind += "LstmPolicy" if algorithm is sb3_contrib.RecurrentPPO else "Policy"
    settings = options or {"n_steps": 64, "n_epochs": 1}
    model = algorithm(kind, env, seed=0, **settings).learn(64)
    with torch.no_grad():  # so that its choices depend on what it sees
        for parameter in model.policy.parameters():
            parameter += 0.3 * torch.randn_like(parameter)
    return model


def plain_loop(model, env, view=lambda obs: obs, sample=False, seed=SEED):
    torch.manual_seed(seed)
    obs, state, backlogs = env.reset(seed=seed)[0], None, []
    for slot in range(SLOTS):
        action, state = model.predict(view(obs), state, np.array([slot == 0]), not sample)
        obs, reward, *_ = env.step(action)
        backlogs.append(-reward)
    return pytest.approx(np.mean(backlogs[SLOTS // 10 :]))


def scored(policy):
    return evaluate(policy, "pentagon", slots=SLOTS, replications=1, seed=SEED).backlog.mean


def test_vec_normalize_is_used_found_or_asked_for():
    envs = VecNormalize(DummyVecEnv([own_env]))
    model = trained(envs)
    wanted = plain_loop(model, own_env(), envs.normalize_obs)
    assert wanted != plain_loop(model, own_env()).expected
    assert scored(model) == wanted
    model.save("run/Env.zip")
    with pytest.raises(InputError, match=r"VecNormalize.*normalize=STATISTICS\.pkl"):
        scored("run/Env.zip")
    envs.save("mine.pkl")
    assert scored("run/Env.zip:normalize=mine.pkl") == wanted
    assert scored(SB3Policy("run/Env.zip", normalize=envs)) == wanted
    Path("run/Env").mkdir()
    envs.save("run/Env/vecnormalize.pkl")
    assert scored("run/Env.zip") == wanted


def test_scaled_rewards_alone_need_no_statistics():
    model = trained(VecNormalize(DummyVecEnv([own_env]), norm_obs=False))
    model.save("model.zip")
    assert scored("model.zip") == plain_loop(model, own_env())


def test_normalised_features_are_refused():
    trained(VecNormalize(rl.SwitchVecEnv("pentagon", 2))).save("model.zip")
    with pytest.raises(InputError, match="VecNormalize"):
        scored("model.zip")


def test_a_wrapped_env_brings_its_running_statistics():
    env = gym.wrappers.NormalizeObservation(gym.wrappers.FlattenObservation(own_env()))
    model = trained(env)
    model.save("model.zip")
    with pytest.raises(InputError, match=r"a wrapper had changed.*wrappers="):
        scored("model.zip")
    wanted = plain_loop(model, copy.deepcopy(env))
    assert scored(SB3Policy("model.zip", wrappers=env)) == scored(model) == wanted
    table = compare([model], "pentagon", slots=SLOTS, replications=2, seed=SEED, jobs=2)
    alone = evaluate(model, "pentagon", slots=SLOTS, replications=2, seed=SEED)
    assert table["backlog"][0] == alone.backlog.mean


def test_wrappers_with_memory_from_the_command(qswitch):
    Path("mine.py").write_text(STACKED)
    exec(STACKED, names := {})
    model = trained(names["wrap"](own_env()))
    model.save("model.zip")
    with pytest.raises(InputError, match="behind wrappers"):
        scored("model.zip")
    flags = f"--slots {SLOTS} --replications 1 --seed {SEED} --load own --no-limits --out out"
    qswitch("bench", "pentagon", "--policy", "model.zip:wrappers=mine.py:wrap", *flags.split())
    assert pd.read_csv("out/results.csv")["backlog"][0] == plain_loop(
        model, names["wrap"](own_env())
    )


def test_recurrent_state_is_carried_and_reset():
    model = trained(own_env(action_mode="index"), sb3_contrib.RecurrentPPO)
    model.save("model.zip")
    wanted = [plain_loop(model, own_env(action_mode="index"), seed=seed) for seed in (0, 1)]
    for policy in (model, "model.zip"):
        result = evaluate(policy, "pentagon", slots=SLOTS, replications=2)
        assert list(result.backlog.samples) == wanted


def test_sampling_is_seeded_and_leaves_the_users_generator():
    model = trained(own_env())
    wanted, before = plain_loop(model, own_env(), sample=True), torch.get_rng_state()
    assert scored(SB3Policy(model, sample=True)) == wanted != scored(model)
    assert torch.get_rng_state().equal(before)
    model.save("model.zip")
    assert scored("model.zip:sample=true") == wanted


def test_a_tqc_zip_and_a_model_straight_after_learning():
    model = trained(own_env(action_mode="scores"), sb3_contrib.TQC, buffer_size=100)
    model.save("model.zip")
    wanted = plain_loop(model, own_env(action_mode="scores"))
    table = compare(
        [model, "model.zip"], "pentagon", slots=SLOTS, replications=1, seed=SEED, jobs=1
    )
    assert table["backlog"].tolist() == [wanted] * 2
    assert 0 <= stability_limit(model, "pentagon", slots=1000, replications=1).mean < 1.3


def test_a_users_object_that_holds_a_trained_model():
    class Holder:
        def __init__(self, model):
            self.model = model

        def act(self, obs):
            return np.eye(5)[self.model.predict(obs, deterministic=True)[0] % 5]

    policy = Holder(trained(own_env(action_mode="index")))
    table = compare([policy], "pentagon", slots=SLOTS, replications=1, seed=SEED, jobs=1, out="o")
    assert table["backlog"][0] == scored(policy)
