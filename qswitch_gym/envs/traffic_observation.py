"""The rows that a switch with deadlines, limits or bursts adds to its graph observation.

Every value lies between 0 and 1, and all are 0 on an edge with patient users and steady demand.
"""

from collections import namedtuple
from typing import Any

import numpy as np

from ..support.compiling import kernel
from ..switch.description import Switch, values_of
from ..switch.traffic import bounded_edges
from ..world.model import NEVER, Model, row_of
from ..world.state import World
from .features import Singles, share_of

_STATE = ("wait", "urgency", "fullness", "crowding")
_USERS = ("can_lose", "deadline", "queue_limit", "burstiness", "burst_length")
TRAFFIC_FEATURES = _STATE + _USERS
"""The names of the columns of ``obs["traffic"]``, in order."""

_Columns = namedtuple("_Columns", _STATE)  # type: ignore[misc]
_COLUMN: Any = _Columns._make(range(len(_STATE)))
_LONGEST_LOG = 15.0  # `burst_length` stops rising at about three million slots


def traffic_rows(switch: Switch) -> Singles:
    """A row for each edge, with the columns that never change filled in."""
    lengths = np.where(switch.burstiness > 1, values_of(switch, "burst_length"), 0.0)
    columns = {
        "can_lose": bounded_edges(switch),
        "deadline": 1 / values_of(switch, "deadline"),
        "queue_limit": 1 / values_of(switch, "queue_limit"),
        "burstiness": 1 - 1 / switch.burstiness,
        "burst_length": np.minimum(np.log1p(lengths) / _LONGEST_LOG, 1.0),
    }
    rows = np.zeros((len(switch.edges), len(TRAFFIC_FEATURES)), np.float32)
    for name, values in columns.items():
        rows[:, TRAFFIC_FEATURES.index(name)] = values
    return rows


@kernel
def fill_traffic(model: Model, world: World, rows: Singles) -> None:
    """Write the columns of the state into ``rows``, for each copy and edge."""
    for copy in range(len(rows)):
        for edge in range(len(model.ends)):
            users = model.edges[row_of(model, copy), edge]
            out = rows[copy, edge]
            waiting = world.queues[copy, edge]
            wait = world.waits[copy, edge] if users.deadline < NEVER else 0
            out[_COLUMN.wait] = share_of(wait, users.deadline)
            out[_COLUMN.urgency] = 1 / (1 + users.deadline - wait) if wait else 0.0
            out[_COLUMN.fullness] = share_of(waiting, users.queue_limit)
            has_limit = users.queue_limit < NEVER
            out[_COLUMN.crowding] = 1 / (1 + users.queue_limit - waiting) if has_limit else 0.0
