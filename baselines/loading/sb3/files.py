"""Reads a Stable-Baselines3 zip and its ``VecNormalize`` statistics. Both can run code."""

import importlib
import json
import pickle
import re
import zipfile
from pathlib import Path
from typing import Any

from qswitch_gym import InputError

from ...support.extra import require_sb3
from ..generators import borrowed_generators

# By the module of the policy's class. PPO loads the models of A2C and TRPO too.
_ALGORITHMS = {
    "sb3_contrib.common.maskable": "MaskablePPO",
    "sb3_contrib.common.recurrent": "RecurrentPPO",
    "sb3_contrib.ars": "ARS",
    "sb3_contrib.crossq": "CrossQ",
    "sb3_contrib.qrdqn": "QRDQN",
    "sb3_contrib.tqc": "TQC",
    "stable_baselines3.dqn": "DQN",
    "stable_baselines3.sac": "SAC",
    "stable_baselines3.td3": "TD3",
    "stable_baselines3.common": "PPO",
}
# Arguments of SB3's `load`. A schedule can be a function of the user's, and acting needs none.
_SCHEDULES = "learning_rate", "lr_schedule", "clip_range", "clip_range_vf", "exploration_schedule"
_FOR_ACTING = {"device": "cpu", "custom_objects": dict.fromkeys(_SCHEDULES, 0.1)}


def load_model(path: Path) -> Any:
    """The model in a zip, with the algorithm that its policy's class points to."""
    require_sb3(f"the model {path}")
    try:
        with zipfile.ZipFile(path) as archive:
            home = json.loads(archive.read("data"))["policy_class"]["__module__"]
        for prefix, name in _ALGORITHMS.items():
            if home.startswith(prefix):
                require_sb3(name, contrib=prefix.startswith("sb3_contrib"))
                algorithm = getattr(importlib.import_module(prefix.partition(".")[0]), name)
                with borrowed_generators():  # which `load` seeds
                    return algorithm.load(path, **_FOR_ACTING)
        raise InputError(f"its policy is from {home}; load it yourself and pass the model")
    except Exception as error:
        raise InputError(f"{path} cannot be loaded as an SB3 model: {error}") from None


def statistics_beside(path: Path) -> list[Path]:
    """Where SB3's checkpoints and RL Zoo put a zip's statistics. The first kind found counts."""
    folder = path.parent
    if checkpoint := re.fullmatch(r"(.*)_(\d+_steps)", path.stem):
        own = folder / f"{checkpoint[1]}_vecnormalize_{checkpoint[2]}.pkl"
        if own.is_file():
            return [own]
    for pattern in (f"{path.stem}/vecnormalize.pkl", "vecnormalize.pkl", "vec_normalize.pkl"):
        if (folder / pattern).is_file():
            return [folder / pattern]
    zoo_run = path.stem == "best_model" or checkpoint
    return sorted(folder.glob("*/vecnormalize.pkl")) if zoo_run else []


def load_statistics(path: Path) -> Any:
    """A saved ``VecNormalize``."""
    try:
        return pickle.loads(path.read_bytes())
    except Exception as error:
        raise InputError(f"{path} cannot be loaded as VecNormalize statistics: {error}") from None
