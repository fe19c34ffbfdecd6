"""MaskablePPO over the indexed matchings."""

from sb3_contrib import MaskablePPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from qswitch_gym import Switch
from qswitch_gym.arrays import Array

from ..adapter import SwitchVecEnv
from ..mlp import LAYERS
from . import export_layers

STEPS = 2_000_000


def build(switch: Switch, seed: int) -> MaskablePPO:
    return on_env(SwitchVecEnv(switch), seed)


def on_env(env: VecEnv, seed: int) -> MaskablePPO:
    return MaskablePPO(
        "MlpPolicy",
        env,
        learning_rate=LinearSchedule(2e-3, 0.0, 1.0),
        n_steps=64,
        batch_size=2048,
        n_epochs=4,
        gamma=0.995,
        gae_lambda=0.9,
        seed=seed,
        device="cpu",
    )


def export(model: MaskablePPO) -> dict[str, Array]:
    hidden = model.policy.mlp_extractor.policy_net
    return export_layers(zip(LAYERS, (hidden[0], hidden[2], model.policy.action_net), strict=True))
