"""Which edges can be served. Actions, masks, policies and the transition all ask here."""

import numpy as np

from ..support.arrays import Array, Bools, Ints
from ..support.compiling import inlined, kernel
from .state import State


@inlined
def is_ready(ends: Ints, stock: Ints, quality: Array, edge: int) -> bool:
    """Whether every member has stock, of a fidelity that the edge accepts."""
    # Unsigned indices spare the check for wrap-around.
    ready = (stock[np.uint64(ends[edge, 0])] > 0) & (stock[np.uint64(ends[edge, 1])] > 0)
    for place in range(2, ends.shape[1]):
        ready &= stock[np.uint64(ends[edge, place])] > 0
    if len(quality):
        ready &= quality[edge].enough
    return bool(ready)


@inlined
def can_serve(ends: Ints, state: State, edge: int) -> bool:
    """Whether the edge is ready and has a request."""
    return bool(state.queues[edge] > 0 and is_ready(ends, state.stock, state.quality, edge))


@inlined
def list_servable(ends: Ints, state: State, listed: Ints) -> int:
    """Put the servable edges at the start of ``listed``, in order, and return their number.

    Each loop writes every edge, and keeps it by adding a bool to the count. That avoids a branch,
    which the processor could not predict.
    """
    waiting = 0
    for edge in range(len(state.queues)):
        listed[np.uint64(waiting)] = edge
        waiting += state.queues[edge] > 0
    count = 0
    for place in range(waiting):
        edge = listed[place]
        listed[np.uint64(count)] = edge
        count += is_ready(ends, state.stock, state.quality, edge)
    return count


def servable(ends: Ints, stock: Ints, queues: Ints, quality: Array) -> Bools:
    """Whether each edge can be served. All but ``ends`` have a row for each copy."""
    ready = np.empty(queues.shape, np.bool_)
    _fill(ends, stock, queues, quality, ready)
    return ready


@kernel
def _fill(ends: Ints, stock: Ints, queues: Ints, quality: Array, ready: Bools) -> None:
    """Fill ``ready`` with whether each edge of each copy can be served."""
    for copy in range(len(ready)):
        for edge in range(len(ends)):
            stocked = is_ready(ends, stock[copy], quality[copy], edge)
            ready[copy, edge] = stocked & (queues[copy, edge] > 0)
