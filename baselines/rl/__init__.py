"""Learned agents. Only ``train`` and ``SwitchVecEnv`` need torch."""

from typing import TYPE_CHECKING

from ..support.lazy import lazy_exports

if TYPE_CHECKING:
    from ..training.adapter import SwitchVecEnv
    from ..training.run import train
    from .agents import load_agent
    from .encoding import features, training_reward

__all__ = ["SwitchVecEnv", "features", "load_agent", "train", "training_reward"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "SwitchVecEnv": "..training.adapter",
        "features": ".encoding",
        "load_agent": ".agents",
        "train": "..training.run",
        "training_reward": ".encoding",
    },
)
