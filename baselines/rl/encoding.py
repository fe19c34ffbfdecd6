"""What an agent sees and what it is paid. Stored agents depend on the order of the features."""

import math

import numpy as np
from numpy.typing import NDArray

from qswitch_gym import Slot, Switch, checks
from qswitch_gym.arrays import Floats, Ints, Observation
from qswitch_gym.jit import inlined, kernel

Singles = NDArray[np.float32]


def feature_count(switch: Switch) -> int:
    return 2 * len(switch.nodes) + 3 * len(switch.edges)


def features(switch: Switch, obs: Observation) -> Singles:
    """``L/B``, ``L>0``, ``log1p(R)/2``, ``R/(1+ΣR)`` and ``R>0``, joined; takes batches too.

    They need no running statistics, and a growing queue is never clipped.
    """
    batch = np.shape(obs["requests"])[:-1]
    stock, queues = (
        checks.numeric_array(key, obs[key], (*batch, size), "counts").astype(np.int64)
        for key, size in (("entanglement", len(switch.nodes)), ("requests", len(switch.edges)))
    )
    out = np.empty((math.prod(batch), feature_count(switch)), np.float32)
    _fill_all(switch.buffer_size, stock.reshape(len(out), -1), queues.reshape(len(out), -1), out)
    return out.reshape(*batch, -1)


@inlined
def fill_features(buffer_size: Ints, stock: Ints, queues: Ints, out: Singles) -> None:
    nodes, edges = len(stock), len(queues)
    for node in range(nodes):
        out[node] = stock[node] / buffer_size[node]
        out[nodes + node] = stock[node] > 0
    total = 1.0 + queues.sum()
    for edge in range(edges):
        out[2 * nodes + edge] = math.log1p(queues[edge]) / 2
        out[2 * nodes + edges + edge] = queues[edge] / total
        out[2 * nodes + 2 * edges + edge] = queues[edge] > 0


@kernel
def _fill_all(buffer_size: Ints, stock: Ints, queues: Ints, out: Singles) -> None:
    for copy in range(len(out)):
        fill_features(buffer_size, stock[copy], queues[copy], out[copy])


def training_reward(slot: Slot) -> Floats:
    """``-0.1·sqrt(ΣR)``, taken after service so that the slot's arrivals add no noise."""
    return backlog_penalty(slot.requests - slot.served)


training_reward.batched = True  # type: ignore[attr-defined]


def backlog_penalty(queues: Ints) -> Floats:
    penalty: Floats = -0.1 * np.sqrt(queues.sum(axis=-1))
    return penalty
