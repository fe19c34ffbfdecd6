"""The check for the optional packages behind training."""

import importlib.util

from qswitch_gym import InputError


def require_sb3(purpose: str) -> None:
    if not all(map(importlib.util.find_spec, ("torch", "stable_baselines3", "sb3_contrib"))):
        raise InputError(f'{purpose} needs Stable-Baselines3: pip install "qswitch-gym[rl]"')
