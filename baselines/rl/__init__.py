"""Learned agents. Only ``train`` and ``SwitchVecEnv`` need torch."""

from typing import TYPE_CHECKING

from ..support.lazy import lazy_exports

if TYPE_CHECKING:
    from .adapter import SwitchVecEnv
    from .agents import load_agent
    from .encoding import features, training_reward
    from .training import train

__all__ = ["SwitchVecEnv", "features", "load_agent", "train", "training_reward"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "SwitchVecEnv": ".adapter",
        "features": ".encoding",
        "load_agent": ".agents",
        "train": ".training",
        "training_reward": ".encoding",
    },
)
