"""The rewards and starts that the shipped algorithms train on. They keep the best policy best.

A good and a bad action differ by far less than one random arrival changes a state's value, and
on the fragile switches the difference shows only hundreds of slots later. So:

- Each slot is drawn several times. The reward is corrected by the critic's mean over those
  draws less its value of the draw that counts. That has mean 0 and cancels most of the noise.
- A potential on the backlog gives the critic its rough shape from the start.
- The running mean of the rewards is taken off, so that values stay small at a long horizon.
- A few copies start with long queues, so that the agent learns to come back from there.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from qswitch_gym import Switch
from qswitch_gym.envs.features import Singles
from qswitch_gym.support.arrays import Array, Floats
from qswitch_gym.world.fields import arrays_of

from .adapter import LockstepVecEnv, SaturatedVecEnv

DISCOUNT = 0.999
_SCALE = 0.3
_POTENTIAL = 20.0
_POTENTIAL_OFFSET = 8.0
_MEAN_SLOTS = 500
_LONG_START_EVERY = 16


class ShapedEnv(VecEnvWrapper):
    critic: Callable[[torch.Tensor], torch.Tensor]  # set once the model exists

    def __init__(self, env: LockstepVecEnv, draws: int = 8, longest: float = 60.0) -> None:
        """``longest`` is the greatest backlog that a copy starts with."""
        super().__init__(env)
        self._env = env
        self._draws = draws
        self._longest = longest
        self._mean = 0.0
        self._slots = 0

    def reset(self) -> Singles:
        self._env.reset()
        return self._start_some_long()

    def _start_some_long(self) -> Singles:
        env = self._env
        queues = env.world.queues.reshape(self.num_envs, -1)
        demanded = env.switch.request_rate.reshape(-1, queues.shape[1])
        # SB3 seeds NumPy's global generator, and draws from it too.
        shares = np.random.gamma(0.5, size=queues.shape) * (demanded > 0)
        totals = np.random.uniform(0, self._longest, (self.num_envs, 1))
        long = totals * shares / (shares.sum(axis=1, keepdims=True) + 1e-12)
        queues[::_LONG_START_EVERY] = long[::_LONG_START_EVERY]
        observed: Singles = env.observe()
        return observed

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def _potential(self) -> Floats:
        backlog = self._env.world.queues.reshape(self.num_envs, -1).sum(axis=1)
        potential: Floats = -_POTENTIAL * np.sqrt(backlog + _POTENTIAL_OFFSET)
        return potential

    def step_wait(self) -> VecEnvStepReturn:
        env = self._env
        world = self._env.world
        state = [(array, array.copy()) for array in arrays_of(world).values()]
        shaped = -self._potential()
        drawn = []
        for _ in range(self._draws):  # each draw of the slot is taken back
            shaped += (env.advance(self._actions) + DISCOUNT * self._potential()) / self._draws
            drawn.append(env.observe())
            for array, before in state:
                array[:] = before
            env.refresh()

        # The draw that counts.
        observed, _, over, infos = env.step(self._actions)
        reached = (
            np.array([info["terminal_observation"] for info in infos]) if over[0] else observed
        )
        with torch.no_grad():
            values = self.critic(torch.from_numpy(np.concatenate([*drawn, reached])))
        *others, real = values.numpy().reshape(-1, self.num_envs)

        self._slots += 1
        self._mean += (shaped.mean() - self._mean) / min(self._slots, _MEAN_SLOTS)
        rewards = _SCALE * (shaped - self._mean) + DISCOUNT * (np.mean(others, axis=0) - real)
        if over[0]:
            observed = self._start_some_long()
        return observed, rewards.astype(np.float32), over, infos


def shaped_env(switch: Switch, saturation: float) -> ShapedEnv:
    """Long starts reach past the saturation, so that the agent meets every input it can get."""
    longest = 1.25 * saturation if saturation < math.inf else 60.0
    return ShapedEnv(SaturatedVecEnv(switch, saturation), longest=longest)
