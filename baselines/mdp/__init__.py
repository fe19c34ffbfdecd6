"""Exact yardsticks for small switches: the paper's MDP, capacity, least backlog and loss."""

from .least_backlog import MinimumBacklog, minimum_backlog
from .least_loss import MinimumLoss, minimum_loss
from .occupancy import occupancy_gain
from .region import Capacity, capacity
from .value_iteration import Solution, solve

__all__ = [
    "Capacity",
    "MinimumBacklog",
    "MinimumLoss",
    "Solution",
    "capacity",
    "minimum_backlog",
    "minimum_loss",
    "occupancy_gain",
    "solve",
]
