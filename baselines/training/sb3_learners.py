"""``ppo`` and ``dqn``: Stable-Baselines3's MaskablePPO and DQN, over the numbered matchings.

The learners are SB3's own. Ours is only what they see and earn:

- They observe ``rl.features``, with a backlog past 60 scaled down to that. So their inputs never
  leave the range that they trained on.
- They earn ``net_drift``, which has none of the noise of arrivals.

With shared memories, each pair of a matching and an allotment has a number of its own.
"""

import functools
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule

from qswitch_gym import InputError, Switch
from qswitch_gym.envs.settings import USEFUL_REQUESTS, steps_for
from qswitch_gym.support.arrays import Array, Bools

from ..learned.agents import new_agent
from ..learned.mlp import LAYERS, Encoding, numbered_actions
from .adapter import SwitchVecEnv
from .judge import judged
from .learner import Learner
from .record import Judging, Record, Weights
from .saved_state import restore, save
from .torch_tools import export_layers, one_thread

_SATURATION = 60.0
_COPIES = 256
_EPISODE_SLOTS = 4_000
_UP_TO_AGENT_4 = "validation_backlog"  # the figure of their checkpoints
_ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}
_FIRST_RATE = 2e-3  # the learning rate, which falls to 0 in a straight line


class TrainingEnv(SwitchVecEnv):
    """Its action is one number, also with shared memories."""

    def __init__(self, switch: Switch, saturation: float) -> None:
        slots = max(_EPISODE_SLOTS, steps_for(switch, USEFUL_REQUESTS) // switch.swap_rounds)
        super().__init__(switch, _COPIES, reward="net_drift", episode_slots=slots, events="never")
        self._saturation = saturation
        matchings, self._allotments = numbered_actions(switch)
        self._matchings = len(matchings)
        self.action_space = spaces.Discrete(self._matchings * len(self._allotments))

    def step_async(self, actions: Array) -> None:
        if self._allotments.size:
            matching, allotment = np.divmod(actions, len(self._allotments))
            actions = np.column_stack([matching, self._allotments[allotment]])
        super().step_async(actions)

    def action_masks(self) -> Bools:
        return super().action_masks()[:, : self._matchings].repeat(len(self._allotments), axis=1)


class _Sb3Learner(Learner):
    usual_steps = 2_000_000
    encoding: Encoding  # of a new agent
    algorithm: Callable[..., BaseAlgorithm]  # SB3's class, with the settings that are its own

    def __init__(
        self, target: Switch | None, given: Mapping[str, Any], stored: Mapping[str, Any]
    ) -> None:
        if target is None:
            raise InputError("ppo and dqn need a scenario; only generalist trains on 'random'")
        if given:
            raise InputError(f"only generalist takes settings, such as {', '.join(given)}")
        numbered_actions(target)  # which refuses too many
        self._switch = target
        self.settings = {}

    def new_model(self, env: TrainingEnv, seed: int, network: dict[str, Any]) -> BaseAlgorithm:
        return self.algorithm(
            "MlpPolicy",
            env,
            policy_kwargs=network,
            learning_rate=LinearSchedule(_FIRST_RATE, 0.0, 1.0),
            seed=seed,
            device="cpu",
        )

    @abstractmethod
    def weights_of(self, model: Any) -> Weights:
        """As the stored agent takes them."""

    def load(self, model: BaseAlgorithm, parameters: dict[str, Any]) -> None:
        """Give the model the parameters of a checkpoint."""
        model.set_parameters(parameters)

    def description(self) -> dict[str, Any]:
        return self.encoding._asdict()

    def judging(self, steps: int, description: dict[str, Any]) -> Judging:
        agent_for = functools.partial(new_agent, description)
        judge = functools.partial(judged, agent_for, switches=[self._switch], work=3 * steps)
        return Judging(judge, "cost", checkpoints=10)

    def run(self, seed: int, steps: int, record: Record, resume: bool, bar: Any) -> None:
        with one_thread():
            encoding = Encoding.of(record.description)
            env = TrainingEnv(self._switch, encoding.saturation)
            model = self.new_model(env, seed, {"activation_fn": _ACTIVATIONS[encoding.activation]})
            if resume:
                restore(record, functools.partial(self.load, model))
                model.num_timesteps = record.curve[-1][0]
                if _UP_TO_AGENT_4 in record.description["training"]:
                    record.judge_anew(_UP_TO_AGENT_4)
                model.set_random_seed(seed + model.num_timesteps)  # no replay of old arrivals
                if isinstance(model, DQN):  # its buffer of experience starts empty
                    model.learning_starts += model.num_timesteps
            if steps > model.num_timesteps:
                callback = _Checkpoints(self, record, bar)
                model.learn(steps - model.num_timesteps, callback, reset_num_timesteps=False)


class _Checkpoints(BaseCallback):
    """Saves a checkpoint whenever one is due."""

    def __init__(self, learner: _Sb3Learner, record: Record, bar: Any) -> None:
        super().__init__()
        self._learner = learner
        self._record = record
        self._bar = bar

    def _on_step(self) -> bool:
        self._bar.update(self.model.num_timesteps - self._bar.n)
        return True

    def _on_rollout_start(self) -> None:
        if self._record.is_due(self.model.num_timesteps):
            self._on_training_end()

    def _on_training_end(self) -> None:
        self._record.keep(self._learner.weights_of(self.model), self.model.num_timesteps)
        save(self._record, self.model.get_parameters())


class PpoLearner(_Sb3Learner):
    encoding = Encoding(_SATURATION, "tanh", masked=True)
    algorithm = staticmethod(
        functools.partial(
            MaskablePPO,
            n_steps=16,
            batch_size=1024,
            n_epochs=2,
            gamma=0.99,
            gae_lambda=0.7,
            ent_coef=0.01,  # without it, some runs never try waiting again
        )
    )

    def weights_of(self, model: MaskablePPO) -> Weights:
        hidden = model.policy.mlp_extractor.policy_net
        layers = hidden[0], hidden[2], model.policy.action_net
        return export_layers(zip(LAYERS, layers, strict=True))


class DqnLearner(_Sb3Learner):
    encoding = Encoding(_SATURATION, "relu", masked=False)
    algorithm = staticmethod(
        functools.partial(
            DQN,
            buffer_size=200_000,
            learning_starts=10_000,
            batch_size=512,
            gamma=0.97,
            train_freq=1,
            target_update_interval=10_000,
            exploration_fraction=0.3,
            exploration_final_eps=0.02,
        )
    )

    def weights_of(self, model: DQN) -> Weights:
        layers = zip(LAYERS, list(model.q_net.q_net)[::2], strict=True)
        return export_layers(layers)

    def load(self, model: BaseAlgorithm, parameters: dict[str, Any]) -> None:
        """Up to 0.5.0 it had a second network, for a state's value. The first one goes on alone."""
        layers = parameters["policy"]
        if any("value_net" in name for name in layers):
            own = {name: value for name, value in layers.items() if "value_net" not in name}
            model.policy.load_state_dict(own)
        else:
            super().load(model, parameters)
