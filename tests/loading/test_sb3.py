"""A user's model is scored as it plays in a plain loop over their own env."""

import copy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import IN_A_WORKER, make, run_python

from baselines import SB3Policy, compare, evaluate, rl, stability_limit
from baselines.simulation.run import unrelated_seed
from qswitch_gym import InputError

sb3 = pytest.importorskip("stable_baselines3")

import sb3_contrib  # noqa: E402
import torch  # noqa: E402
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize  # noqa: E402

pytestmark = pytest.mark.usefixtures("blank_figures")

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
    torch.manual_seed(unrelated_seed(seed))
    obs, state, backlogs = env.reset(seed=seed)[0], None, []
    for slot in range(SLOTS):
        action, state = model.predict(view(obs), state, np.array([slot == 0]), not sample)
        obs, reward, *_ = env.step(action)
        backlogs.append(-reward)
    return pytest.approx(np.mean(backlogs[SLOTS // 10 :]))


def scored(policy):
    return evaluate(policy, "pentagon", slots=SLOTS, replications=1, seed=SEED).backlog.mean


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_wrapped_env_brings_its_running_statistics():
    env = gym.wrappers.NormalizeObservation(gym.wrappers.FlattenObservation(own_env()))
    model = trained(env)
    model.save("model.zip")
    with pytest.raises(InputError, match=r"a wrapper had changed.*wrappers="):
        scored("model.zip")
    wanted = plain_loop(model, copy.deepcopy(env))
    assert scored(SB3Policy("model.zip", wrappers=env)) == scored(model) == wanted
    table = compare([model], "pentagon", slots=SLOTS, replications=2, seed=SEED, **IN_A_WORKER)
    alone = evaluate(model, "pentagon", slots=SLOTS, replications=2, seed=SEED)
    assert table["backlog"][0] == alone.backlog.mean


@pytest.mark.slow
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


@pytest.mark.slow
def test_recurrent_state_is_carried_and_reset():
    model = trained(own_env(action_mode="index"), sb3_contrib.RecurrentPPO)
    model.save("model.zip")
    wanted = [plain_loop(model, own_env(action_mode="index"), seed=seed) for seed in (0, 1)]
    for policy in (model, "model.zip"):
        result = evaluate(policy, "pentagon", slots=SLOTS, replications=2)
        assert list(result.backlog.samples) == wanted


@pytest.mark.slow
def test_sampling_is_seeded_and_leaves_the_users_generator():
    model = trained(own_env())
    wanted, before = plain_loop(model, own_env(), sample=True), torch.get_rng_state()
    assert scored(SB3Policy(model, sample=True)) == wanted != scored(model)
    assert torch.get_rng_state().equal(before)
    model.save("model.zip")
    assert scored("model.zip:sample=true") == wanted


@pytest.mark.slow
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


def sampling_cases():
    pooled = {"switch": "pool-star", "action_mode": "index"}
    return {
        "one choice": (sb3_contrib.MaskablePPO, {"action_mode": "index"}, {}),
        "several parts": (sb3_contrib.MaskablePPO, pooled, {}),
        "flags": (sb3.PPO, {}, {}),
        "scores": (sb3.PPO, {"switch": "fragile-24", "action_mode": "scores"}, {}),
        "squashed": (sb3.SAC, {"action_mode": "scores"}, {"buffer_size": 100}),
        "recurrent": (sb3_contrib.RecurrentPPO, {"action_mode": "index"}, {}),
    }


@pytest.mark.parametrize("case", sampling_cases())
@pytest.mark.slow
def test_all_replications_sample_in_one_call_and_each_as_it_would_alone(case):
    algorithm, options, settings = sampling_cases()[case]
    env = make(**{"switch": "pentagon"} | options)
    model = trained(env, algorithm, **settings)

    class Custom:
        """Not SB3's own, so it is given the global generators for one replication at a time."""

        observation_space, action_space = model.observation_space, model.action_space
        predict = model.predict

    batches = set()
    counted = getattr(model.policy, "actor", model.policy).features_extractor
    counted.register_forward_hook(lambda module, obs, out: batches.add(len(out)))
    runs = {"switch": env.unwrapped.switch, "slots": 100, "replications": 3}
    together = evaluate(SB3Policy(model, sample=True), **runs)
    assert batches == {3}
    alone = evaluate(SB3Policy(Custom(), sample=True), **runs)
    assert batches == {1, 3}
    assert together.backlog.samples == alone.backlog.samples
    assert together.backlog.samples != evaluate(model, **runs).backlog.samples


def test_dqn_explores_in_each_replication_by_itself():
    model = trained(own_env(action_mode="index"), sb3.DQN, buffer_size=100)
    model.exploration_rate = 0.5
    np.random.seed(unrelated_seed(SEED))
    model.action_space.seed(unrelated_seed(SEED))
    wanted = plain_loop(model, own_env(action_mode="index"), sample=True)
    assert scored(SB3Policy(model, sample=True)) == wanted != scored(model)


@pytest.mark.slow
def test_every_output_says_how_the_model_chose(qswitch):
    trained(own_env()).save("model.zip")
    assert "likeliest actions; a model may" in str(evaluate("model.zip", "pentagon", slots=100))
    flags = "--slots 200 --replications 2 --load own --no-limits --jobs 1 --out out"
    policies = ["model.zip", "model.zip:sample=true"]
    printed = qswitch("bench", "pentagon", "--policy", *policies, *flags.split()).out
    notes = pd.read_csv("out/results.csv")["note"]
    assert [note.split()[1] for note in notes] == ["took", "drew"]
    assert all(note in printed for note in notes)


@pytest.mark.slow
def test_a_plain_ppo_needs_no_sb3_contrib():
    model = trained(own_env())
    model.save("model.zip")
    trained(own_env(action_mode="index"), sb3_contrib.MaskablePPO).save("maskable.zip")
    script = f"""
import sys; sys.modules["sb3_contrib"] = None
import baselines
for path in "model.zip", "maskable.zip":
    try:
        print(baselines.evaluate(path, "pentagon", slots={SLOTS}, seed={SEED}).backlog.samples[0])
    except ValueError as error:
        print(error)
"""
    backlog, refusal = run_python("-c", script).splitlines()
    assert float(backlog) == plain_loop(model, own_env())
    assert "MaskablePPO needs sb3-contrib" in refusal
