"""Learned agents. Only ``train`` and ``SwitchVecEnv`` need torch."""

import lazy_loader

# The public names are in rl.pyi, and each loads on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub("baselines", __file__)
