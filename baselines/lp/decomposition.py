"""Writes a point of the matching polytope as a mixture of matchings (eq. 14).

The master LP minimises the total probability that reproduces the rates on their support, and a
maximum-weight matching on its duals is the next column. The search stops once the total is at
most 1; the rest goes to the empty matching. A minimum above 1 proves that the point is outside.
The first columns are peeled off greedily, and are often enough by themselves.
"""

import functools
from dataclasses import dataclass

import numpy as np

from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.matching.rules import Rules, fits, hold, rules_of
from qswitch_gym.support import checks, limits
from qswitch_gym.support.arrays import Flags, Floats, Ints
from qswitch_gym.support.compiling import kernel
from qswitch_gym.support.errors import show
from qswitch_gym.switch.derived import per_edge
from qswitch_gym.switch.description import Values

from ..core.features import require_support
from .mixtures import least_cover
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

    With ``swap_rounds``, a matching is drawn from it in each round.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.
        rates: Attempts per slot: one number, a sequence, or a mapping by edge.

    Raises:
        InputError: If no mixture of legal schedules gives these rates. It names what is violated.

    >>> mixture = decompose("triangle", [0.5, 0.25, 0])
    >>> (mixture.probabilities @ mixture.matchings).tolist()
    [0.5, 0.25, 0.0]
    """
    switch = load_switch(switch)
    require_support("the LP", switch)
    check = functools.partial(_check_rate, most=switch.swap_rounds)
    given = per_edge(switch, "rates", rates, check) / switch.swap_rounds
    _require_inside(switch, given / (1 + _SLACK))
    return mixture_for(switch, given)


def _require_inside(switch: Switch, rates: Floats) -> None:
    """The master would find this out too, but slowly and without naming the nodes."""
    ends = switch.endpoints
    outside = "rates lie outside the matching polytope: they sum to"
    if switch.swap_rounds > 1:
        outside = "rates lie outside the matching polytope: in each round they sum to"
    degrees = node_sums(switch, rates)
    if degrees.max() > 1:
        node = switch.nodes[degrees.argmax()]
        raise InputError(f"{outside} {degrees.max():.7g} at node {node!r}, and 1 is the most")
    if rates.sum() > (switch.max_swaps or np.inf):
        raise InputError(f"{outside} {rates.sum():.7g}, and max_swaps is {switch.max_swaps}")
    for nodes in violated_sets(ends, rates) if ends.shape[1] == 2 and can_bind(degrees) else ():
        labels = show([switch.nodes[node] for node in sorted(nodes)])
        raise InputError(
            f"{outside} {rates[edges_inside(ends, nodes)].sum():.7g} among the nodes "
            f"{labels}, and {len(nodes) // 2} is the most"
        )


def _check_rate(field: str, value: float, most: int) -> float:
    """Another solver's rates may stray past their limits by a rounding error."""
    if isinstance(value, float) and -_SLACK < value < most + _SLACK:
        return min(max(value, 0.0), most)
    return checks.number(field, value, 0, most)


def cover(switch: Switch, rates: Floats, enough: float = 1.0) -> tuple[Flags, Floats]:
    """Matchings and shares that give ``rates``. Their total is the least, or at most ``enough``."""
    support = np.flatnonzero(rates > _NEGLIGIBLE)
    limits.check_limit("edges with a rate to decompose", len(support), _MOST_EDGES)
    rules = rules_of(switch, support)
    wanted = rates[support]
    nodes = len(switch.nodes)
    columns = np.zeros((len(support), len(support)), np.int8)
    shares = np.zeros(len(support))
    _peel(rules, wanted.copy(), np.zeros(nodes), np.full(nodes, -1), columns, shares)
    columns = columns[shares > 0]
    shares = shares[shares > 0]
    if shares.sum() > enough + _SLACK:
        columns, shares = least_cover(rules, wanted, columns, enough + _NEGLIGIBLE)
    matchings = np.zeros((len(shares), len(rates)), np.int8)
    matchings[:, support] = columns
    return matchings, shares


def mixture_if_inside(switch: Switch, rates: Floats) -> Decomposition | None:
    """A mixture of matchings with these rates, or None if there is none."""
    columns, shares = cover(switch, rates)
    return _with_idling(columns, shares) if shares.sum() <= 1 + _SLACK else None


def mixture_for(switch: Switch, rates: Floats, scale_back: bool = False) -> Decomposition:
    """A mixture with these rates. Without one it raises, or with ``scale_back`` lowers them."""
    columns, shares = cover(switch, rates)
    if scale_back and shares.sum() > 1 + _SLACK:
        shares = shares / shares.sum()
    total = shares.sum()
    if total > 1 + _SLACK:
        raise InputError(
            "rates lie outside the matching polytope: the matchings that give them need a total "
            f"probability of {total:.9g}, and it can be at most 1"
        )
    return _with_idling(columns, shares)


def _with_idling(columns: Flags, shares: Floats) -> Decomposition:
    """The rest of the probability goes to the empty matching."""
    matchings = np.vstack([columns, np.zeros(columns.shape[1], columns.dtype)])
    probabilities = np.append(shares, 1 - shares.sum())
    kept = probabilities > _NEGLIGIBLE
    return Decomposition(matchings[kept], probabilities[kept] / probabilities[kept].sum())


@kernel
def _peel(
    rules: Rules, left: Floats, load: Floats, holders: Ints, columns: Flags, shares: Floats
) -> None:
    """Fill ``columns`` and ``shares`` with matchings that use up the rates in ``left``.

    The most loaded nodes are matched first, and each matching uses up at least one edge. ``load``
    and ``holders`` are work space for each node.
    """
    ends = rules.ends
    sizes = rules.sizes
    for edge in range(len(left)):
        for node in ends[edge, : sizes[edge]]:
            load[node] += left[edge]
    for row in range(len(left)):
        share = np.inf
        for taken in range(len(left)):
            best = -1
            most = -np.inf
            for edge in range(len(left)):
                if left[edge] > _NEGLIGIBLE and fits(rules, holders, row, edge, taken):
                    urgency = 0.0
                    for node in ends[edge, : sizes[edge]]:
                        urgency += load[node]
                    if urgency > most:
                        best = edge
                        most = urgency
            if best < 0:
                break
            columns[row, best] = 1
            hold(rules, holders, row, best)
            share = min(share, left[best])
        if share == np.inf:
            return
        shares[row] = share
        for edge in range(len(left)):
            if columns[row, edge]:
                left[edge] -= share
                for node in ends[edge, : sizes[edge]]:
                    load[node] -= share
