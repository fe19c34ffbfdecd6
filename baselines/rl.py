"""Learned agents. Only ``train`` and ``SwitchVecEnv`` need torch."""

from typing import TYPE_CHECKING

from .support.lazy import lazy_exports

if TYPE_CHECKING:
    from .learned.agents import load_agent
    from .learned.encoding import features, training_reward
    from .training.adapter import SwitchVecEnv
    from .training.run import train

__all__ = ["SwitchVecEnv", "features", "load_agent", "train", "training_reward"]

__getattr__, __dir__ = lazy_exports(
    "baselines",
    {
        "SwitchVecEnv": ".training.adapter",
        "features": ".learned.encoding",
        "load_agent": ".learned.agents",
        "train": ".training.run",
        "training_reward": ".learned.encoding",
    },
    shown_as=__name__,
)
