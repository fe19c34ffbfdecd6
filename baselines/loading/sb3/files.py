"""Reads a Stable-Baselines3 zip and its ``VecNormalize`` statistics. A zip can run code."""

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
# All that a pickle of `VecNormalize` is made of, by module.
_OF_STATISTICS = {
    "collections": {"OrderedDict"},
    "gymnasium.spaces.box": {"Box"},
    "gymnasium.spaces.dict": {"Dict"},
    "gymnasium.spaces.discrete": {"Discrete"},
    "gymnasium.spaces.multi_binary": {"MultiBinary"},
    "gymnasium.spaces.multi_discrete": {"MultiDiscrete"},
    "numpy": {"dtype", "ndarray"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "numpy._core.numeric": {"_frombuffer"},
    "numpy.random._pcg64": {"PCG64"},
    "numpy.random._pickle": {"__bit_generator_ctor", "__generator_ctor"},
    "numpy.random.bit_generator": {"SeedSequence", "__pyx_unpickle_SeedSequence"},
    "stable_baselines3.common.running_mean_std": {"RunningMeanStd"},
    "stable_baselines3.common.vec_env.vec_normalize": {"VecNormalize"},
}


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


def load_statistics(path: Path, is_named: bool) -> Any:
    """A saved ``VecNormalize``. A file that the user did not name may hold nothing else."""
    unpickler = pickle.Unpickler if is_named else _StatisticsOnly
    try:
        with path.open("rb") as file:
            return unpickler(file).load()
    except Exception as error:
        raise InputError(f"{path} cannot be loaded as VecNormalize statistics: {error}") from None


class _StatisticsOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if name not in _OF_STATISTICS.get(module.replace("numpy.core", "numpy._core"), ()):
            raise pickle.UnpicklingError(
                f"it asks for {module}.{name}, which could run code. If you trust the file, name "
                "it with normalize=..."
            )
        return super().find_class(module, name)
