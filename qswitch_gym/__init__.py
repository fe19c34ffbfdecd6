"""A quantum switch as a Gymnasium environment. Importing this registers ``QuantumSwitch-v0``."""

import gymnasium

from .errors import InputError, InputWarning, TooLargeError
from .files import load_switch, scenario_names
from .rewards import Slot
from .switch import Switch

__all__ = [
    "InputError",
    "InputWarning",
    "Slot",
    "Switch",
    "TooLargeError",
    "load_switch",
    "scenario_names",
]

gymnasium.register(
    "QuantumSwitch-v0",
    entry_point="qswitch_gym.env:QuantumSwitchEnv",
    vector_entry_point="qswitch_gym.vector:QuantumSwitchVectorEnv",
    max_episode_steps=1000,
)
