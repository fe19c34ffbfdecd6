"""A quantum switch as a Gymnasium environment. Importing this registers its ids."""

from .envs.graph_observation import EDGE_FEATURES, NODE_FEATURES
from .envs.heaviest_servable import heaviest_matching
from .envs.masks import gymnasium_mask
from .envs.rewards import Slot
from .envs.traffic_observation import TRAFFIC_FEATURES
from .files import load_switch, scenario_names
from .files.sets import switch_set
from .logs import load_trace
from .support.errors import InputError, InputWarning, TooLargeError
from .switch.description import Switch
from .tasks import register_envs
from .world.trace import Trace

__all__ = [
    "EDGE_FEATURES",
    "NODE_FEATURES",
    "TRAFFIC_FEATURES",
    "InputError",
    "InputWarning",
    "Slot",
    "Switch",
    "TooLargeError",
    "Trace",
    "gymnasium_mask",
    "heaviest_matching",
    "load_switch",
    "load_trace",
    "scenario_names",
    "switch_set",
]

register_envs()
