"""The check for the optional packages behind training."""

import importlib.util
from collections.abc import Iterable

from qswitch_gym import InputError

_NAMES = {"torch": "torch", "stable_baselines3": "Stable-Baselines3", "sb3_contrib": "sb3-contrib"}


def require_sb3(purpose: str, contrib: bool = False) -> None:
    """Raise unless Stable-Baselines3 is installed and, with ``contrib``, sb3-contrib too."""
    require_modules(purpose, ["torch", "stable_baselines3", *["sb3_contrib"] * contrib])


def require_modules(purpose: str, modules: Iterable[str]) -> None:
    """Raise unless these parts of the ``rl`` extra are installed."""
    if missing := [_NAMES[module] for module in modules if not importlib.util.find_spec(module)]:
        raise InputError(f'{purpose} needs {" and ".join(missing)}: pip install "qswitch-gym[rl]"')
