"""The heaviest legal set of edges: a compiled search while that is quick, and solvers beyond."""

from typing import NamedTuple

import numpy as np

from ..support import limits
from ..support.arrays import Array, Flags, Floats, Ints, records
from ..support.compiling import inlined, kernel
from ..support.errors import TooLargeError
from .rules import Rules, fits, hold

# Past either limit, a plain graph goes to the blossom algorithm.
_SEARCH_EDGES = 40
_SEARCH_STEPS = 10_000
_PACKING_STEPS = 1_000_000  # with groups or a cap, about the cost of a call to HiGHS
_TOO_MANY = -1

# Marks in `Matcher.holders`.
_FREE = 0
_BUSY = 1

_LEVEL = records(
    [
        ("edge", "i8"),  # the candidates, heaviest first
        ("onward", "f8"),  # their weight from this one on
        ("place", "i8"),  # by depth: the candidate on the current branch,
        ("weight", "f8"),  # the branch's weight,
        ("spare", "f8"),  # the most that its free nodes could add,
        ("best", "i8"),  # and the edge on the best branch
    ]
)


class Matcher(NamedTuple):
    """A problem: fill ``weights``, then solve. The other arrays are work space."""

    rules: Rules
    weights: Floats
    levels: Array  # records of _LEVEL
    shares: Floats  # the most that an edge gives each of its nodes
    holders: Ints
    most_steps: int


def new_matcher(rules: Rules) -> Matcher:
    """With all weights 0. Raises ``TooLargeError`` for very many edges with groups or a cap."""
    nodes = int(rules.ends.max(initial=0)) + 1
    plain = rules.plain
    if not plain:
        what = "edges in a search for the heaviest schedule with groups or max_swaps"
        limits.check_limit(what, len(rules.ends), limits.PACKED_EDGES)
    return Matcher(
        rules=rules,
        weights=np.zeros(len(rules.ends)),
        levels=np.zeros((_SEARCH_EDGES if plain else len(rules.ends)) + 1, _LEVEL),
        shares=np.zeros(nodes),
        holders=np.zeros(nodes, np.int64),
        most_steps=_SEARCH_STEPS if plain else _PACKING_STEPS,
    )


@kernel
def search_matching(matcher: Matcher, matching: Flags) -> bool:
    """Fill ``matching`` by branch and bound. If it gives up, it returns False."""
    count = _rank_candidates(matcher.weights, matcher.levels, matching)
    if count == _TOO_MANY:
        return False
    if count <= 1:
        if count:
            matching[matcher.levels[0].edge] = 1
        return True
    return _branch_and_bound(matcher, count, matching)


@inlined
def _rank_candidates(weights: Floats, levels: Array, matching: Flags) -> int:
    """Sort the positive edges into ``levels``, and clear ``matching``. Returns their number."""
    count = 0
    for edge in range(len(weights)):
        matching[edge] = 0
        if weights[edge] > 0:
            if count == len(levels) - 1:
                return _TOO_MANY
            place = count
            while place > 0 and weights[levels[place - 1].edge] < weights[edge]:
                levels[place].edge = levels[place - 1].edge
                place -= 1
            levels[place].edge = edge
            count += 1
    return count


@inlined
def _set_bounds(matcher: Matcher, count: int) -> None:
    """Fill in the work space with two bounds on what a branch can still gain."""
    levels = matcher.levels
    shares = matcher.shares
    shares[:] = 0.0
    levels[count].onward = 0.0
    for place in range(count - 1, -1, -1):
        edge = levels[place].edge
        levels[place].onward = levels[place + 1].onward + matcher.weights[edge]
        for node in matcher.rules.ends[edge]:
            shares[node] = max(shares[node], matcher.weights[edge] / matcher.rules.sizes[edge])
    levels[0].weight = 0.0
    levels[0].spare = shares.sum()


@inlined
def _branch_and_bound(matcher: Matcher, count: int, matching: Flags) -> bool:
    """A depth-first search over ``count`` ranked candidates. Sets the best ones in ``matching``."""
    _set_bounds(matcher, count)
    rules = matcher.rules
    levels = matcher.levels
    matcher.holders[:] = _FREE
    may_be_capped = matcher.most_steps != _SEARCH_STEPS
    best_weight = 0.0
    best_depth = 0
    depth = 0
    place = 0  # of the next candidate to try
    for _ in range(matcher.most_steps):
        here = levels[depth]
        onward = levels[min(place, count)].onward
        if may_be_capped:
            onward -= levels[min(place + rules.max_swaps - depth, count)].onward
        if place < count and here.weight + min(onward, here.spare) > best_weight:
            edge = levels[place].edge
            if fits(rules, matcher.holders, _BUSY, edge, depth):
                # Go one deeper, with this edge.
                hold(rules, matcher.holders, _BUSY, edge)
                here.place = place
                depth += 1
                below = levels[depth]
                below.weight = here.weight + matcher.weights[edge]
                below.spare = here.spare
                for member in range(rules.sizes[edge]):
                    below.spare -= matcher.shares[rules.ends[edge, member]]
                if below.weight > best_weight:
                    best_weight = below.weight
                    best_depth = depth
                    for level in range(depth):
                        levels[level].best = levels[levels[level].place].edge
        elif depth > 0:
            # Nothing further can beat the best, so take the last edge back.
            depth -= 1
            place = levels[depth].place
            hold(rules, matcher.holders, _FREE, levels[place].edge)
        else:
            for level in range(best_depth):
                matching[levels[level].best] = 1
            return True
        place += 1
    return False


def solve_matching(matcher: Matcher, matching: Flags) -> None:
    """Fill ``matching`` with the heaviest legal set of positive edges, where the search gave up."""
    chosen = np.flatnonzero(matcher.weights > 0)
    solver = _blossom if matcher.most_steps == _SEARCH_STEPS else _integer_program
    matching[:] = 0
    matching[solver(matcher.rules, chosen, matcher.weights[chosen])] = 1


def _blossom(rules: Rules, chosen: Ints, weights: Floats) -> list[int]:
    import rustworkx

    # rustworkx takes integers. A power of two keeps whole weights, and so their ties, exact.
    _, greatest_exponent = np.frexp(weights.max(initial=1e-300))
    scaled = np.ceil(np.ldexp(weights, np.finfo(float).nmant - greatest_exponent))
    whole = dict(zip(chosen.tolist(), scaled.astype(np.int64).tolist(), strict=True))
    graph: rustworkx.PyGraph[None, int] = rustworkx.PyGraph()
    graph.extend_from_weighted_edge_list(
        list(zip(*rules.ends[chosen, :2].T.tolist(), whole, strict=True))
    )
    pairs = rustworkx.max_weight_matching(graph, weight_fn=whole.__getitem__)
    return [graph.get_edge_data(u, v) for u, v in pairs]


def _integer_program(rules: Rules, chosen: Ints, weights: Floats) -> list[int]:
    from scipy import optimize, sparse

    ends = rules.ends[chosen]
    columns = np.arange(len(chosen)).repeat(ends.shape[1])
    uses = sparse.csr_array((np.ones(ends.size), (ends.ravel(), columns))).sign()
    found = optimize.milp(
        weights * (-1e6 / weights.max()),  # HiGHS's gap is absolute
        integrality=np.ones(len(chosen)),
        constraints=[(uses, 0, 1), (np.ones((1, len(chosen))), 0, rules.max_swaps)],
        options={"mip_rel_gap": 0, "time_limit": limits.PACKING_SECONDS},
    )
    if found.status != 0:
        raise TooLargeError(
            f"the heaviest schedule among {len(chosen):,} edges was not found in "
            f"{limits.PACKING_SECONDS:g} s; use greedy, or action_mode 'edges'"
        )
    picked: list[int] = chosen[found.x > 0.5].tolist()
    return picked


def heaviest_matching(matcher: Matcher, weights: Array) -> Flags:
    """A new array with the heaviest legal set for these weights. Changes the matcher."""
    matcher.weights[:] = weights
    matching = np.empty(len(weights), np.int8)
    if not search_matching(matcher, matching):
        solve_matching(matcher, matching)
    return matching
