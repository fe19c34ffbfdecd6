"""A model's result comes from that very model, fed as in training, and scoring leaves it alone."""

import pickle
import random

import gymnasium as gym
import numpy as np
import pytest
from test_sb3 import sb3, trained
from test_sb3_pipelines import ID, TASK, own_loop, plain, scored, vec_env

import baselines
from baselines import SB3Policy, evaluate, rl
from baselines.loading.pickling import dumps
from baselines.simulation.run import unrelated_seed
from qswitch_gym import InputError

torch = pytest.importorskip("torch")


def one_wider(space):
    return gym.spaces.Box(-np.inf, np.inf, (space.shape[0] + 1,), np.float32)


class LastReward(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = one_wider(env.observation_space)

    def reset(self, **options):
        obs, info = self.env.reset(**options)
        return np.append(obs, 0).astype(np.float32), info

    def step(self, action):
        obs, reward, *rest = self.env.step(action)
        return np.append(obs, 5 * reward).astype(np.float32), reward, *rest


class Appending(vec_env.VecEnvWrapper):
    """Shows the model the last reward, plus the last arrivals."""

    def __init__(self, venv):
        super().__init__(venv, one_wider(venv.observation_space))

    def reset(self):
        obs = self.venv.reset()
        return np.column_stack([obs, np.zeros(len(obs), np.float32)])

    def step_wait(self):
        obs, rewards, ended, infos = self.venv.step_wait()
        news = 5 * rewards + np.array([info["arrivals"].sum() for info in infos], np.float32)
        backlogs = np.round(np.expm1(2 * obs[:, 6:8])).sum(axis=1)
        return np.column_stack([obs, news]), -backlogs, ended, infos


def drifting():
    return gym.make(ID, reward="net_drift")


@pytest.mark.slow
def test_a_zip_gets_the_reward_that_it_is_told():
    (model := trained(LastReward(drifting()))).save("model.zip")
    named = SB3Policy("model.zip", wrappers=LastReward, reward="net_drift")
    assert scored(named) == scored(model)
    assert "with the reward net_drift" in evaluate(named, TASK, slots=100).assumed
    with pytest.raises(InputError, match="shows the model the reward"):
        scored(SB3Policy("model.zip", wrappers=LastReward))
    with pytest.raises(InputError, match="did you mean 'net_drift'"):
        SB3Policy("model.zip", reward="netdrift")


def test_a_vector_wrapper_gets_the_rewards_and_infos_of_training():
    (model := trained(Appending(vec_env.DummyVecEnv([drifting])))).save("model.zip")
    wanted = own_loop(model, Appending(vec_env.DummyVecEnv([drifting] * 2)))
    assert scored(SB3Policy(model, vec_wrappers=Appending)) == wanted
    assert scored(SB3Policy("model.zip", vec_wrappers=Appending, reward="net_drift")) == wanted


def test_a_model_in_memory_says_which_observation_it_saw():
    class SmallRewards(vec_env.VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_wait(self):
            obs, rewards, *rest = self.venv.step_wait()
            return obs, rewards / 10, *rest

    model = trained(SmallRewards(vec_env.DummyVecEnv([plain])))
    assert scored(model) == own_loop(model, vec_env.DummyVecEnv([plain] * 2))


def test_the_refusal_of_a_stacked_zip_names_the_argument_that_helps():
    def stack(envs):
        return vec_env.VecFrameStack(envs, 4)

    (model := trained(stack(rl.SwitchVecEnv(TASK, 2)))).save("model.zip")
    with pytest.raises(InputError, match=r"vec_wrappers=.*VecFrameStack"):
        scored("model.zip")
    assert scored(SB3Policy("model.zip", vec_wrappers=stack)) == scored(model)


def test_layers_that_were_swapped_travel_with_the_model():
    model = trained(plain())
    before = scored(model)
    model.policy.mlp_extractor.policy_net[3] = torch.nn.Tanhshrink()
    model.policy.action_net = torch.nn.Sequential(model.policy.action_net, torch.nn.Softmin(dim=1))
    assert scored(pickle.loads(dumps(model))) == scored(model) != before


def test_scoring_a_zip_leaves_the_global_generators():
    trained(plain()).save("model.zip")

    def states():
        return random.getstate(), repr(np.random.get_state()), torch.get_rng_state().tolist()

    before = states()
    scored(SB3Policy("model.zip", sample=True))
    assert states() == before


@pytest.mark.parametrize(
    ("algorithm", "options"), [(sb3.PPO, {"n_steps": 64}), (sb3.SAC, {"buffer_size": 100})]
)
def test_state_dependent_noise_is_seeded_and_renewed(algorithm, options):
    env = gym.make(ID, action_mode="scores")
    model = trained(env, algorithm, use_sde=True, sde_sample_freq=4, **options)
    policy = SB3Policy(model, sample=True)
    together = scored(policy)
    actor = getattr(model.policy, "actor", model.policy)

    generator, backlogs = torch.Generator().manual_seed(unrelated_seed(1)), []
    obs = env.reset(seed=1)[0]
    for slot in range(200):
        if slot % 4 == 0:
            deviations = actor.action_dist.get_std(actor.log_std).detach()
            noise = torch.randn(deviations.shape, generator=generator) * deviations
            actor.action_dist.exploration_mat = noise
        obs, reward, *_ = env.step(model.predict(obs)[0])
        backlogs.append(-reward)
    assert together[1] == pytest.approx(np.mean(backlogs[20:]))
    assert scored(policy) == together


def test_a_model_without_a_distribution_is_not_said_to_draw():
    model = trained(gym.make(ID, action_mode="scores"), sb3.TD3, buffer_size=100)
    assert "changed nothing" in evaluate(SB3Policy(model, sample=True), TASK, slots=100).assumed


def test_the_adapter_takes_a_large_tasks_own_mode():
    large = "QuantumSwitch-Fragile24-v1"
    assert rl.SwitchVecEnv(large, 2).action_space == gym.make(large).action_space
    with pytest.raises(InputError, match="too many for action_mode 'index'"):
        rl.SwitchVecEnv(large, 2, action_mode="index")


def test_a_network_is_told_the_conflicts_that_the_env_would_tell():
    told = []

    class Greedy:
        def act(self, obs, masks):
            return np.ones((len(obs), 3), int)

        def observe(self, info):
            told.append(info["conflicts"])

    evaluate(baselines.VectorPolicy(Greedy(), "edges"), "triangle", slots=200, replications=2)
    envs = gym.make_vec("QuantumSwitch-v0", 2, switch="triangle")
    envs.reset(seed=0)
    wanted = [envs.step(np.ones((2, 3), int))[4]["conflicts"] for _ in range(200)]
    assert np.array_equal(told, wanted)
    assert np.any(wanted)
