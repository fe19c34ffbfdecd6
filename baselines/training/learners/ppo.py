"""MaskablePPO over the indexed matchings."""

import math
from typing import Any

from sb3_contrib import MaskablePPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array

from ...learned.mlp import LAYERS
from ..shaping import DISCOUNT, shaped_env
from . import export_layers

STEPS = 2_000_000


def build(switch: Switch, seed: int, steps: int, saturation: float = math.inf) -> MaskablePPO:
    """An untrained model on the shaped env."""
    shaped = shaped_env(switch, saturation)
    model = on_env(shaped, seed)
    shaped.critic = model.policy.predict_values
    return model


def on_env(env: VecEnv, seed: int, policy: Any = "MlpPolicy", **changes: Any) -> MaskablePPO:
    """MaskablePPO with our settings, but for these ``changes``."""
    settings: dict[str, Any] = {
        "learning_rate": LinearSchedule(2e-3, 0.0, 1.0),
        "n_steps": 64,
        "batch_size": 2048,
        "n_epochs": 4,
        "gamma": DISCOUNT,
        "gae_lambda": 0.9,
        "ent_coef": 0.003,
    }
    return MaskablePPO(policy, env, seed=seed, device="cpu", **(settings | changes))


def export(model: MaskablePPO) -> dict[str, Array]:
    """The actor's weights, as the stored agent takes them."""
    hidden = model.policy.mlp_extractor.policy_net
    return export_layers(zip(LAYERS, (hidden[0], hidden[2], model.policy.action_net), strict=True))
