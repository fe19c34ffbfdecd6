"""Stable-Baselines3's own MaskablePPO and DQN, trained on a task's id under the protocol."""

import gymnasium as gym
import numpy as np
import pandas as pd
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

import baselines

COPIES = 256
STEPS = 1_966_080  # the most whole rounds of each checkpoint within the protocol's 2 million
CHECKPOINTS = 5
EPISODE_SLOTS = 4_000
TRAINING_SEEDS = 10**6  # the score's seeds are 0 to 127
VALIDATION = {"slots": 10_000, "replications": 32, "seed": 10**9}
SETTINGS = {
    "MaskablePPO": {
        "gamma": 0.99,
        "gae_lambda": 0.7,
        "n_steps": 16,
        "batch_size": 1024,
        "n_epochs": 2,
        "ent_coef": 0.01,  # without it, some runs never try waiting again
    },
    "DQN": {
        "gamma": 0.97,
        "buffer_size": 200_000,
        "learning_starts": 10_000,
        "batch_size": 512,
        "train_freq": 1,
        "target_update_interval": 10_000,
        "exploration_fraction": 0.3,
        "exploration_final_eps": 0.02,
    },
}
FIRST_RATE = 0.002  # the learning rate, which falls to 0 in a straight line


class Copies(VecEnv):
    """`gym.make_vec` as SB3's VecEnv."""

    def __init__(self, env_id, seed):
        self._envs = gym.make_vec(
            env_id,
            COPIES,
            reward="net_drift",
            events="never",
            info_mask=False,
            autoreset_mode="SameStep",
            max_episode_steps=EPISODE_SLOTS,
        )
        self._first_seed = TRAINING_SEEDS + seed * COPIES
        spaces = self._envs.single_observation_space, self._envs.single_action_space
        super().__init__(COPIES, *spaces)

    def reset(self):
        return self._envs.reset(seed=self._first_seed)[0]

    def step_async(self, actions):
        self._actions = actions

    def step_wait(self):
        obs, rewards, _, ended, info = self._envs.step(self._actions)
        infos = [{} for _ in range(COPIES)]
        for copy in np.flatnonzero(ended):
            last = info["final_obs"][copy]
            infos[copy] = {"terminal_observation": last, "TimeLimit.truncated": True}
        return obs, rewards, ended, infos

    def get_attr(self, attr_name, indices=None):
        return [getattr(self._envs, attr_name)] * COPIES

    def set_attr(self, attr_name, value, indices=None):
        self._envs.set_attr(attr_name, value)

    def env_method(self, method_name, *args, indices=None, **kwargs):
        return getattr(self._envs, method_name)(*args, **kwargs)

    def env_is_wrapped(self, wrapper_class, indices=None):
        return [False] * COPIES

    def close(self):
        self._envs.close()


def validated_backlog(policy, task):
    """Over the last four fifths of runs that are long enough to show a growing queue."""
    return baselines.evaluate(policy, task, **VALIDATION).trace[20:].mean()


class Curve(BaseCallback):
    """Measures the model at even steps, and saves the best."""

    def __init__(self, task, path):
        super().__init__()
        self._task = task
        self._path = path
        self.points = []

    def _on_step(self):
        if self.num_timesteps % (STEPS // CHECKPOINTS) == 0:
            found = validated_backlog(self.model, self._task)
            if all(found < backlog for _, backlog in self.points):
                self.model.save(self._path)
            self.points.append((self.num_timesteps, found))
        return True


def train(name, task, seed, path):
    """Save the best checkpoint at `path`, and its curve beside it."""
    torch.distributions.Distribution.set_default_validate_args(False)
    model = {"MaskablePPO": MaskablePPO, "DQN": DQN}[name](
        "MlpPolicy",
        Copies(task.env_id, seed),
        learning_rate=lambda left: FIRST_RATE * max(left, 0),
        seed=seed,
        **SETTINGS[name],
    )
    curve = Curve(f"suite2/{task.scenario}", path)
    model.learn(STEPS, curve)
    pd.DataFrame(curve.points, columns=["steps", "backlog"]).to_csv(
        path.with_suffix(".csv"), index=False
    )
