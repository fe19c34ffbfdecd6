"""The check for the optional packages behind training."""

import importlib.util

from qswitch_gym import InputError


def require_sb3(purpose: str, contrib: bool = False) -> None:
    """Raise unless Stable-Baselines3 is installed and, with ``contrib``, sb3-contrib too."""
    needed = {"torch": "torch", "stable_baselines3": "Stable-Baselines3"}
    if contrib:
        needed["sb3_contrib"] = "sb3-contrib"
    if missing := [name for module, name in needed.items() if not importlib.util.find_spec(module)]:
        raise InputError(f'{purpose} needs {" and ".join(missing)}: pip install "qswitch-gym[rl]"')
