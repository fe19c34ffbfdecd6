"""Exact yardsticks for small switches: the paper's MDP, capacity and the least backlog."""

from .least_backlog import MinimumBacklog, minimum_backlog
from .occupancy import occupancy_gain
from .region import Capacity, capacity
from .value_iteration import Solution, solve

__all__ = [
    "Capacity",
    "MinimumBacklog",
    "Solution",
    "capacity",
    "minimum_backlog",
    "occupancy_gain",
    "solve",
]
