"""The same MaskablePPO on the native adapter and on SB3's `make_vec_env`."""

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.env_util import make_vec_env

from baselines.rl import SwitchVecEnv, features, training_reward
from baselines.training.sb3_learners import PpoLearner, TrainingEnv
from benchmarks.measuring import best_seconds
from qswitch_gym import load_switch

STEPS = 2 * 64 * 256


def single_env():
    env = gym.make("QuantumSwitch-v0", action_mode="index", reward=training_reward)
    space = gym.spaces.Box(-np.inf, np.inf, (26,))
    switch = env.unwrapped.switch
    return gym.wrappers.TransformObservation(env, lambda obs: features(switch, obs), space)


def measure(targets):
    torch.set_num_threads(1)
    switch = load_switch("k4")
    learner = PpoLearner(switch, {}, {})
    envs = make_vec_env(single_env, 256), SwitchVecEnv(switch), TrainingEnv(switch, np.inf)
    models = [learner.new_model(env, seed=0, network={}) for env in envs]
    plain, native, ours = best_seconds(*(lambda m=m: m.learn(STEPS) for m in models), rounds=4)
    for title, own in (("the adapter", native), ("`qswitch train`", ours)):
        detail = f"{STEPS / own:,.0f} against {STEPS / plain:,.0f} a second"
        targets.add(f"PPO steps of {title} over `make_vec_env`'s", detail, plain / own, 3)
