"""The bounds of a proof as plain numbers, which a result folder can store."""

from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch

from ...support.budget import cached_with_cost
from .proof import delay_guarantee

_LEVELS = (0.1, 0.5, 0.9, 0.99, 0.999)


class ProvedWaits(NamedTuple):
    backlog: float  # of all edges together
    cost: float
    levels: list[float]
    waits: list[list[float]]  # for each level, the slots within which each edge serves that share


@cached_with_cost
def proved_waits(switch: Switch) -> ProvedWaits:
    """Raises as ``delay_guarantee`` does."""
    proof = delay_guarantee(switch)
    backlogs = proof.edges["backlog"].to_numpy()
    return ProvedWaits(
        backlog=float(backlogs.sum()),
        cost=float(backlogs @ switch.holding_cost),
        levels=list(_LEVELS),
        waits=np.array(list(map(proof.wait_quantile, _LEVELS))).tolist(),
    )
