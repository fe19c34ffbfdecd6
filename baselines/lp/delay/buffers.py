"""The sizes of the shadows' buffers. Any size up to the real one gives a true bound.

A large shadow serves more, and so gives a lower bound on waits. But the guard must keep that much
real stock in reserve, which leaves the policy little room. A large shadow is also slow to solve.
"""

import math

import numpy as np

from qswitch_gym import Switch, TooLargeError
from qswitch_gym.support.arrays import Floats

from .shadow import Shadow
from .waiting import batch_chances

_USUAL_STOCKS = 121  # combinations of them, as at two nodes with ten memories each
_GROUP_STOCKS = 256  # for the same in a group
_USUAL_PHASES = 512  # those, times the largest batch
MOST_PHASES = 2_048
_LOOSENING = 1.3  # of an edge's queue, that is given up for a smaller shadow


def largest_shadow(switch: Switch, edge: int, demand: float) -> Shadow:
    """With the real buffers, as far as that is quick to solve at this request rate."""
    buffers = switch.buffer_size[switch.endpoints[edge, : switch.edge_sizes[edge]]]
    batch = len(batch_chances(switch, demand))
    if batch * 2 ** len(buffers) > MOST_PHASES:
        name = "-".join(map(str, switch.edges[edge]))
        raise TooLargeError(
            f"the proof for the edge {name} needs a chain of {batch * 2 ** len(buffers):,} phases, "
            f"for its {len(buffers)} nodes and batches of up to {batch:,} requests; the limit is "
            f"{MOST_PHASES:,}"
        )
    most = min(_USUAL_STOCKS if len(buffers) == 2 else _GROUP_STOCKS, _USUAL_PHASES // batch)
    buffers = np.minimum(buffers, max(most, 1))
    while math.prod((buffers + 1).tolist()) > most and buffers.max() > 1:
        buffers[buffers.argmax()] -= 1
    return Shadow(switch, edge, buffers.tolist())


def smaller_shadow(switch: Switch, shadow: Shadow, chances: Floats) -> Shadow:
    """Take away the memory that is missed least, for as long as the queue stays nearly as short."""
    demand = switch.request_rate[shadow.edge]
    # The queue goes about as the inverse of the spare service.
    least_rate = demand + (shadow.service_rate(chances)[0] - demand) / _LOOSENING
    while True:
        fewer = shadow.buffers - np.eye(len(shadow.buffers), dtype=int)
        options = [Shadow(switch, shadow.edge, each.tolist()) for each in fewer if each.all()]
        rates = [option.service_rate(chances)[0] for option in options]
        if max(rates, default=0.0) < least_rate:
            return shadow
        shadow = options[int(np.argmax(rates))]
