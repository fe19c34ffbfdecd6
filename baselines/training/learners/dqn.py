"""SB3's DQN with action masks and a duelling network.

Actions differ by far less than states do, so the state's value has a network of its own. The
stored agent needs only the advantages.
"""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.type_aliases import PyTorchObs
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn

from qswitch_gym import Switch
from qswitch_gym.envs.actions import indexed_matchings
from qswitch_gym.envs.features import feature_count
from qswitch_gym.support.arrays import Array

from ...learned.mlp import LAYERS
from ..shaping import DISCOUNT, shaped_env
from . import export_layers

STEPS = 2_000_000


class _MaskedNetwork(QNetwork):
    def __init__(self, switch: Switch, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.value_net = nn.Sequential(*create_mlp(self.features_dim, 1, self.net_arch, nn.Tanh))
        # Replayed states carry no masks, but their flags for stock, requests and fidelity do.
        table = indexed_matchings(switch)
        nodes = len(switch.nodes)
        edges = len(switch.edges)
        needs = np.zeros((feature_count(switch), len(table)), np.float32)
        needs[2 * nodes + 2 * edges : 2 * nodes + 3 * edges] = table.T
        needs[-edges:] = table.T
        for ends in switch.endpoints.T:
            np.add.at(needs, nodes + ends, table.T)
        self._needs = torch.from_numpy(needs)

    def forward(self, obs: PyTorchObs) -> torch.Tensor:
        features = self.extract_features(obs, self.features_extractor)
        allowed = (features == 0).float() @ self._needs == 0
        advantages = self.q_net(features).masked_fill(~allowed, -1e6)
        best = advantages.max(dim=1, keepdim=True).values
        values: torch.Tensor = self.value_net(features) + advantages - best
        return values


class _MaskedPolicy(DQNPolicy):
    def __init__(self, *arguments: Any, switch: Switch, **options: Any) -> None:
        self._switch = switch
        super().__init__(*arguments, **options)

    def make_q_net(self) -> QNetwork:
        return _MaskedNetwork(self._switch, **self._update_features_extractor(self.net_args))


class _MaskedDQN(DQN):
    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> tuple[Array, Array]:
        """Each copy explores by itself, among the allowed actions."""
        assert isinstance(self._last_obs, np.ndarray)
        greedy, _ = self.policy.predict(self._last_obs, deterministic=True)
        assert self.env is not None
        masks = np.array(self.env.env_method("action_masks"))
        random = (masks * (1 + np.random.random(masks.shape))).argmax(axis=1)
        actions = np.where(np.random.random(n_envs) < self.exploration_rate, random, greedy)
        return actions, actions


def build(switch: Switch, seed: int, steps: int, saturation: float = math.inf) -> DQN:
    """An untrained model on the shaped env."""
    shaped = shaped_env(switch, saturation)
    model = _MaskedDQN(
        _MaskedPolicy,
        shaped,
        policy_kwargs={"switch": switch, "activation_fn": nn.Tanh},
        learning_rate=LinearSchedule(2e-3, 0.0, 1.0),
        buffer_size=500_000,
        learning_starts=4_096,
        batch_size=1024,
        gamma=DISCOUNT,
        n_steps=5,
        train_freq=1,
        target_update_interval=2_048,
        exploration_initial_eps=0.5,
        exploration_final_eps=0.03,
        exploration_fraction=0.3,
        seed=seed,
        device="cpu",
    )
    network = model.q_net
    assert isinstance(network, _MaskedNetwork)
    shaped.critic = network.value_net
    return model


def export(model: DQN) -> dict[str, Array]:
    """The weights of the advantages, as the stored agent takes them."""
    return export_layers(zip(LAYERS, list(model.q_net.q_net)[::2], strict=True))
