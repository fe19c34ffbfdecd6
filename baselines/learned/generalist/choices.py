"""From the network's outputs to a matching and an allotment.

Both are greedy, so they need no solver. Edges are served by falling score, while that is positive
and they fit. The memories of a pool go to the highest bids.
"""

from qswitch_gym.envs.features import Singles
from qswitch_gym.support.arrays import Flags, Ints
from qswitch_gym.support.compiling import inlined, kernel

BID_STEP = 0.5  # each further memory at one level is bid so much lower


@kernel
def rank(keys: Singles, order: Ints) -> None:
    """Sort the places in ``order`` by falling key. A tie goes to the lower place."""
    gap = 1
    while gap < len(order) // 3:
        gap = 3 * gap + 1
    while gap:  # Shell's sort, since NumPy's would allocate
        for end in range(gap, len(order)):
            moved = order[end]
            place = end
            while place >= gap and (keys[order[place - gap]], moved) < (
                keys[moved],
                order[place - gap],
            ):
                order[place] = order[place - gap]
                place -= gap
            order[place] = moved
        gap //= 3


@inlined
def is_free(ends: Ints, busy: Flags) -> bool:
    """Whether none of an edge's nodes is busy."""
    free = True
    for node in ends:
        free &= not busy[node]
    return free


@kernel
def serve_in_order(
    ends: Ints, cap: int, scores: Singles, order: Ints, busy: Flags, served: Flags
) -> None:
    """Fill ``busy`` and ``served``, from the edges in ``order`` whose score is positive."""
    busy[:] = 0
    served[:] = 0
    count = 0
    for edge in order:
        if scores[edge] > 0 and count < cap and is_free(ends[edge], busy):
            for node in ends[edge]:
                busy[node] = 1
            served[edge] = 1
            count += 1


@inlined
def level_of(memory: int, stock: int) -> tuple[int, int]:
    """Which of its bids a node makes for one of its memories, and how many steps lower.

    The levels are: to keep its first entanglement, to keep more, a first free memory, and more.
    """
    if memory < stock:
        return min(memory, 1), max(memory - 1, 0)
    return 2 + min(memory - stock, 1), max(memory - stock - 1, 0)
