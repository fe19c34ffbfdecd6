"""Writes a point of the matching polytope as a mixture of matchings (eq. 14).

The master LP minimises the total probability that reproduces the rates on their support, and a
maximum-weight matching on its duals is the next column. The search stops once the total is at
most 1; the rest goes to the empty matching. A minimum above 1 proves that the point is outside.
The first columns are peeled off greedily, and are often enough by themselves.
"""

from dataclasses import dataclass

import numpy as np

from qswitch_gym import InputError, Switch, checks, limits, load_switch
from qswitch_gym.arrays import Flags, Floats, Ints
from qswitch_gym.errors import show
from qswitch_gym.files import SwitchLike
from qswitch_gym.jit import kernel
from qswitch_gym.matchings import heaviest_matching, new_matcher
from qswitch_gym.switch import Values, per_edge

from ..support.highs import LinearProgram
from .separation import can_bind, edges_inside, node_sums, violated_sets

_SLACK = 5e-9  # a total this far above 1 is rounding
_NEGLIGIBLE = 1e-13
_MOST_EDGES = 20_000  # the result can have as many matchings as edges


@dataclass(frozen=True, eq=False)
class Decomposition:
    matchings: Flags  # (k, edges), with k at most edges + 1
    probabilities: Floats


def decompose(switch: SwitchLike, rates: Values) -> Decomposition:
    """A distribution over matchings under which each edge is scheduled at its rate, to 1e-8.

    >>> mixture = decompose("triangle", [0.5, 0.25, 0])
    >>> (mixture.probabilities @ mixture.matchings).tolist()
    [0.5, 0.25, 0.0]
    """
    switch = load_switch(switch)
    given = per_edge(switch, "rates", rates, _check_rate)
    _require_inside(switch, given / (1 + _SLACK))
    return mixture_for(switch, given)


def _require_inside(switch: Switch, rates: Floats) -> None:
    """The master would find this out too, but slowly and without naming the nodes."""
    ends, outside = switch.endpoints, "rates lie outside the matching polytope: they sum to"
    degrees = node_sums(switch, rates)
    if degrees.max() > 1:
        node = switch.nodes[degrees.argmax()]
        raise InputError(f"{outside} {degrees.max():.7g} at node {node!r}, and 1 is the most")
    for nodes in violated_sets(ends, rates) if can_bind(degrees) else ():
        labels = show([switch.nodes[node] for node in sorted(nodes)])
        raise InputError(
            f"{outside} {rates[edges_inside(ends, nodes)].sum():.7g} among the nodes "
            f"{labels}, and {len(nodes) // 2} is the most"
        )


def _check_rate(field: str, value: float) -> float:
    """Another solver's rates may stray past 0 and 1 by a rounding error."""
    if isinstance(value, float) and -_SLACK < value < 1 + _SLACK:
        return min(max(value, 0.0), 1.0)
    return checks.probability(field, value)


def mixture_for(switch: Switch, rates: Floats) -> Decomposition:
    support = np.flatnonzero(rates > _NEGLIGIBLE)
    limits.check_limit("edges with a rate to decompose", len(support), _MOST_EDGES)
    ends, wanted = switch.endpoints[support], rates[support]
    columns, shares = np.zeros((len(support), len(support)), np.int8), np.zeros(len(support))
    _peel(ends, wanted.copy(), np.zeros((2, len(switch.nodes))), columns, shares)
    columns, shares = columns[shares > 0], shares[shares > 0]
    if shares.sum() > 1 + _SLACK:
        columns, shares = _generate_columns(ends, wanted, columns)
    total = shares.sum()
    if total > 1 + _SLACK:
        raise InputError(
            "rates lie outside the matching polytope: the matchings that give them need a total "
            f"probability of {total:.9g}, and it can be at most 1"
        )
    matchings = np.zeros((len(shares) + 1, len(rates)), np.int8)
    matchings[:-1, support] = columns
    probabilities = np.append(shares, 1 - total)
    kept = probabilities > _NEGLIGIBLE
    return Decomposition(matchings[kept], probabilities[kept] / probabilities[kept].sum())


@kernel
def _peel(ends: Ints, left: Floats, work: Floats, columns: Flags, shares: Floats) -> None:
    """Match the most loaded nodes first; each matching uses up at least one edge."""
    load, free = work[0], work[1]
    for edge in range(len(left)):
        load[ends[edge, 0]] += left[edge]
        load[ends[edge, 1]] += left[edge]
    for row in range(len(left)):
        free[:] = 1.0
        share = np.inf
        while True:
            best, urgency = -1, -np.inf
            for edge in range(len(left)):
                u, v = ends[edge, 0], ends[edge, 1]
                if left[edge] > _NEGLIGIBLE and free[u] and free[v] and load[u] + load[v] > urgency:
                    best, urgency = edge, load[u] + load[v]
            if best < 0:
                break
            columns[row, best] = 1
            free[ends[best, 0]] = free[ends[best, 1]] = 0.0
            share = min(share, left[best])
        if share == np.inf:
            return
        shares[row] = share
        for edge in range(len(left)):
            if columns[row, edge]:
                left[edge] -= share
                load[ends[edge, 0]] -= share
                load[ends[edge, 1]] -= share


def _generate_columns(ends: Ints, wanted: Floats, first: Flags) -> tuple[Flags, Floats]:
    master, matcher = LinearProgram(), new_matcher(ends)
    master.add_rows(wanted, wanted)
    columns = [*first, *np.eye(len(wanted), dtype=np.int8)]
    master.add_dense_columns(1.0, np.array(columns, float))
    seen = {column.tobytes() for column in columns}
    while (shares := master.solve()).sum() > 1 + _NEGLIGIBLE:
        prices = master.duals()
        column = heaviest_matching(matcher, prices)
        if prices @ column <= 1 + 1e-10 or column.tobytes() in seen:
            break
        columns.append(column)
        seen.add(column.tobytes())
        master.add_dense_columns(1.0, column[None].astype(float))
    used = shares > _NEGLIGIBLE
    return np.array(columns)[used], shares[used]
