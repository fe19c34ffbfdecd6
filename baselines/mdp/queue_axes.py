"""Queues as further axes of the exact solvers, after those of the nodes."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch, TooLargeError
from qswitch_gym.support.arrays import Bools, Flags, Floats, Ints
from qswitch_gym.switch.arrivals import distribution
from qswitch_gym.switch.description import values_of
from qswitch_gym.switch.traffic import burst_chances, peak_arrivals

from ..support.failures import UnavailableError
from .engine.tables import Outcomes
from .sizing import listed_matchings

_MOST_STATES = 2**12  # of one queue, whose matrix is dense

# The waits of an edge's requests, the oldest first, and whether the edge is on.
_Line = tuple[tuple[int, ...], bool]


class BoundedQueue(NamedTuple):
    matrix: Floats  # from a state after service to that of the next slot
    after: Ints  # the state that a service leaves, which is always an earlier one
    is_empty: Bools


def require_blind_allotment(switch: Switch) -> None:
    """Refuse a switch on which the solver would know more than a policy can."""
    if switch.shared_memories and switch.swap_success.min() < 1:
        raise UnavailableError(
            f"{switch.name} has both shared_memories and swaps that can fail. The solver would "
            "allot after seeing how the swaps went, which no policy can; compare with priced"
        )


def useful_matchings(switch: Switch) -> Flags:
    """Those without an edge that has no requests."""
    table = listed_matchings(switch)
    useful: Flags = table[table @ (switch.request_rate == 0) == 0]
    return useful


def outcomes_of(switch: Switch, matching: Flags) -> Outcomes:
    """Every attempt uses its entanglements; a failed one leaves its request in the queue."""
    edges = np.flatnonzero(matching).tolist()
    nodes = np.unique(switch.endpoints[edges]).tolist()
    success = switch.swap_success
    outcomes = []
    for count in range(len(edges), -1, -1):
        for served in itertools.combinations(edges, count):
            chance = math.prod(success[e] if e in served else 1 - success[e] for e in edges)
            if chance > 0 or count == len(edges):  # the first says which queues the option needs
                queues = [len(switch.nodes) + edge for edge in served]
                outcomes.append((nodes + queues, float(chance)))
    return outcomes


def capped_matrices(switch: Switch, cap: int) -> list[Floats]:
    """For each edge, how its queue's length moves if it is cut off at ``cap``."""
    sizes, all_chances = distribution(switch.arrivals, switch.request_rate)
    matrices = []
    for chances in all_chances:
        levels = np.arange(cap + 1 if chances.any() else 1)
        matrix = (1 - chances.sum()) * np.eye(len(levels))
        for size, chance in zip(sizes, chances, strict=True):
            matrix[levels, np.minimum(levels + size, levels[-1])] += chance
        matrices.append(matrix)
    return matrices


def bounded_queue(switch: Switch, edge: int) -> BoundedQueue:
    """The chain of an edge with a deadline or a limit: every wait, and whether it is on."""
    moves = _moves_of(switch, edge)
    lines = sorted(moves, key=lambda line: (len(line[0]), line))
    place = {line: index for index, line in enumerate(lines)}
    matrix = np.zeros((len(lines), len(lines)))
    for line, reached in moves.items():
        for target, chance in reached:
            matrix[place[line], place[target]] += chance
    return BoundedQueue(
        matrix=matrix,
        after=np.array([place[waits[1:], is_on] for waits, is_on in lines]),
        is_empty=np.array([not waits for waits, _ in lines]),
    )


def _moves_of(switch: Switch, edge: int) -> dict[_Line, list[tuple[_Line, float]]]:
    """Every state that the edge can reach, with where a slot's end takes it."""
    deadline = values_of(switch, "deadline")[edge]
    limit = values_of(switch, "queue_limit")[edge]
    ending, starting = (chances[edge] for chances in burst_chances(switch))
    sizes, chances = peak_arrivals(switch)
    while_on = [(0, 1 - chances[edge].sum()), *zip(sizes.tolist(), chances[edge], strict=True)]
    ageing = int(deadline < math.inf)  # without a deadline, all waits count as one
    # Without a limit, requests that could never be served in time change nothing.
    most_at_once = deadline * switch.swap_rounds if limit == math.inf else limit

    moves: dict[_Line, list[tuple[_Line, float]]] = {}
    found: list[_Line] = [((), True)]
    while found:
        waits, is_on = line = found.pop()
        if line in moves:
            continue
        if len(moves) == _MOST_STATES:
            raise TooLargeError(
                f"the queue of {switch.name}'s edge {switch.edges[edge]} has more than "
                f"{_MOST_STATES:,} states, since the least loss follows every request's wait. "
                "Use a shorter deadline or a lower queue_limit, or compare with priced"
            )
        kept = tuple(wait + ageing for wait in waits if wait < deadline)
        on_next = 1 - ending if is_on else starting
        moves[line] = []
        for count, chance in while_on if is_on else [(0, 1.0)]:
            joined = kept + (1,) * int(min(count, most_at_once, limit - len(kept)))
            for will_be_on, share in ((True, on_next), (False, 1 - on_next)):
                if chance * share > 0:
                    moves[line].append(((joined, will_be_on), chance * share))
        found += [target for target, _ in moves[line]]
        found.append((waits[1:], is_on))
    return moves
