"""A quantum switch as a Gymnasium environment. Importing this registers its ids."""

from .errors import InputError, InputWarning, TooLargeError
from .files import load_switch, scenario_names
from .rewards import Slot
from .switch import Switch
from .tasks import register_envs

__all__ = [
    "InputError",
    "InputWarning",
    "Slot",
    "Switch",
    "TooLargeError",
    "load_switch",
    "scenario_names",
]

register_envs()
