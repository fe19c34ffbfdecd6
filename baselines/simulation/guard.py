"""The guard: it changes a policy's matchings just enough that no request is served later than in
its edge's shadow. ``baselines.lp.delay`` solves the shadows, and the manual has the proof.

An edge's *lead* is the number of swaps that it has tried, less those of its shadow. The guard keeps

    lead ≥ 0,   and   real stock + lead ≥ the shadow's stock   at each of the edge's nodes.

A shadow's k-th swap has the outcome of the real k-th. So its queue need not be kept: it is the real
queue, plus the swaps in the lead that succeeded.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from qswitch_gym import Switch
from qswitch_gym.matching.rules import Rules, fits, hold, rules_of
from qswitch_gym.support.addresses import call_at
from qswitch_gym.support.arrays import Array, Flags, Floats, Ints, records
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.world.chances import binomial_quantile
from qswitch_gym.world.state import DECOHERED, GENERATED, OVERFLOWED, SERVED, World
from qswitch_gym.world.streams import GUARD, mixed, stream_key, uniform

_LONGEST_LEAD = 1_024  # of an edge whose swaps can fail, since their outcomes are kept
_FREE = 0  # marks in `Guard.holders`
_BUSY = 1

_LINK = records([("edge", "i8"), ("buffer_size", "i8")])  # a shadow at one node
_EDGE = records(
    [
        ("tried", "i8"),  # the real edge's swaps so far
        ("lead", "i8"),
        ("successes", "i8"),  # among the swaps in the lead
    ]
)
_COPY = records([("key", "u8"), ("slots", "i8"), ("stepped_in", "i8")])


class Plan(NamedTuple):
    """What the guard needs of a proof."""

    switch: Switch
    matchings: Flags  # the first is the empty one
    probabilities: Floats
    shadow_buffers: Ints  # like `Switch.endpoints`; 0 for an edge without a shadow


class Guard(NamedTuple):
    """The shadows of some copies of a switch."""

    rules: Rules
    thresholds: Floats  # the plan's cumulative probabilities
    first_drawn: Ints  # for each of its matchings, where that begins in `drawn`
    drawn: Ints  # the edges of all those
    first_links: Ints  # for each node, where its links begin
    links: Array  # records of _LINK
    links_of: Ints  # (edges, members)
    decoherence: Floats
    can_fail: NDArray[np.bool_]  # for each edge with a shadow
    has_shadow: NDArray[np.bool_]
    stocks: Ints  # (copies, links): those of the shadows
    edges: Array  # (copies, edges): records of _EDGE
    outcomes: Flags  # (copies, edges, _LONGEST_LEAD): a ring of the last swaps
    copies: Array  # records of _COPY
    holders: Ints  # work space for each node


def new_guard(plan: Plan, seeds: Sequence[int | None]) -> Guard:
    """With a copy for each seed."""
    copies = len(seeds)
    switch = plan.switch
    edges, places = np.nonzero(plan.shadow_buffers)
    order = np.argsort(switch.endpoints[edges, places], kind="stable")
    edges, places = edges[order], places[order]
    links = np.zeros(len(edges), _LINK)
    links["edge"] = edges
    links["buffer_size"] = plan.shadow_buffers[edges, places]
    links_of = np.zeros(switch.endpoints.shape, np.int64)
    links_of[edges, places] = np.arange(len(links))

    rows, drawn = np.nonzero(plan.matchings)
    has_shadow = plan.shadow_buffers[:, 0] > 0
    can_fail = has_shadow & (switch.swap_success < 1)
    guard = Guard(
        rules=rules_of(switch),
        thresholds=np.append(np.cumsum(plan.probabilities)[:-1], 1.0),
        first_drawn=_starts(rows, len(plan.matchings)),
        drawn=drawn.copy(),
        first_links=_starts(switch.endpoints[edges, places], len(switch.nodes)),
        links=links,
        links_of=links_of,
        decoherence=switch.decoherence.copy(),
        can_fail=can_fail,
        has_shadow=has_shadow,
        stocks=np.zeros((copies, len(links)), np.int64),
        edges=np.zeros((copies, len(switch.edges)), _EDGE),
        outcomes=np.zeros((copies, len(switch.edges), _LONGEST_LEAD * can_fail.any()), np.int8),
        copies=np.zeros(copies, _COPY),
        holders=np.zeros(len(switch.nodes), np.int64),
    )
    for copy, seed in enumerate(seeds):
        restart(guard, copy, seed)
    return guard


def _starts(owners: Ints, count: int) -> Ints:
    """Where each owner's entries begin in a sorted list, and where the last one's end."""
    return np.searchsorted(owners, np.arange(count + 1))


def restart(guard: Guard, copy: int, seed: int | None) -> None:
    """With empty shadows, which meet the invariant in any state."""
    guard.stocks[copy] = 0
    guard.edges[copy] = 0
    guard.copies[copy] = (stream_key(seed, GUARD), 0, 0)


@inlined
def restrain(guard: Guard, copy: int, stock: Ints, queues: Ints, matching: Flags) -> None:
    """Change ``matching`` into one that keeps the invariant, after the shadows have served."""
    own = guard.copies[copy]
    draw = uniform(own.key, 2 * own.slots)
    row = 0
    after_last = len(guard.thresholds) - 1
    while row < after_last:  # the first row is the empty matching, which is drawn most
        middle = (row + after_last) // 2 if row else 0
        if draw < guard.thresholds[middle]:
            after_last = middle
        else:
            row = middle + 1

    guard.holders[:] = _FREE
    taken = 0
    for edge in guard.drawn[guard.first_drawn[row] : guard.first_drawn[row + 1]]:
        _draw_edge(guard, copy, edge, queues[edge])
        if guard.edges[copy, edge].lead < 0:  # it must be served, and the invariant says it can be
            hold(guard.rules, guard.holders, _BUSY, edge)
            taken += 1

    steps_in = False
    for edge in range(len(matching)):
        tried = guard.edges[copy, edge].lead < 0
        if matching[edge] and not tried:
            if _is_servable(guard.rules, stock, queues, edge):
                tried = fits(guard.rules, guard.holders, _BUSY, edge, taken)
                tried = tried and _may_serve(guard, copy, stock, edge)
                steps_in |= not tried
                taken += tried
        else:
            steps_in |= tried and not matching[edge]
        matching[edge] = tried
    own.stepped_in += steps_in


@inlined
def _draw_edge(guard: Guard, copy: int, edge: int, waiting: int) -> None:
    """The edge's shadow serves if it can. Every other shadow at its nodes gives up stock."""
    stocks = guard.stocks[copy]
    own = guard.edges[copy, edge]
    members = guard.rules.sizes[edge]
    serves = waiting + own.successes > 0
    for link in guard.links_of[edge, :members]:
        serves &= stocks[link] > 0
    for place in range(members):
        node = guard.rules.ends[edge, place]
        link = guard.links_of[edge, place]
        left = stocks[link] - serves
        for other in range(guard.first_links[node], guard.first_links[node + 1]):
            stocks[uint64(other)] = max(stocks[uint64(other)] - 1, 0)
        stocks[link] = left
    if serves:
        if own.lead:
            own.successes -= _outcome(guard, copy, edge, own.tried - own.lead)
        own.lead -= 1


@inlined
def _outcome(guard: Guard, copy: int, edge: int, swap: int) -> int:
    """Whether an earlier real swap succeeded. Changes nothing."""
    return int(guard.outcomes[copy, edge, swap % _LONGEST_LEAD]) if guard.can_fail[edge] else 1


@inlined
def _is_servable(rules: Rules, stock: Ints, queues: Ints, edge: int) -> bool:
    """Whether it has a request and stock. Changes nothing."""
    servable = queues[edge] > 0
    for node in rules.ends[edge]:
        servable &= stock[node] > 0
    return bool(servable)


@inlined
def _may_serve(guard: Guard, copy: int, stock: Ints, edge: int) -> bool:
    """Whether the other edges at its nodes can spare an entanglement. Changes nothing."""
    may = not guard.can_fail[edge] or guard.edges[copy, edge].lead < _LONGEST_LEAD
    for node in guard.rules.ends[edge, : guard.rules.sizes[edge]]:
        for link in range(guard.first_links[node], guard.first_links[node + 1]):
            other = guard.links[uint64(link)].edge
            reserve = guard.stocks[copy, uint64(link)] - guard.edges[copy, uint64(other)].lead
            may &= (stock[node] > reserve) | (other == edge)
    return bool(may)


@inlined
def _follow_swaps(guard: Guard, copy: int, matching: Flags, served: Ints) -> None:
    """Add the swaps of the matching that ``restrain`` gave to the leads."""
    for edge in range(len(matching)):
        if matching[edge] and guard.has_shadow[edge]:
            own = guard.edges[copy, edge]
            if guard.can_fail[edge]:
                guard.outcomes[copy, edge, own.tried % _LONGEST_LEAD] = served[edge]
            own.tried += 1
            own.lead += 1
            own.successes += served[edge] * (own.lead > 0)  # else the shadow has just had it too


@inlined
def _follow_node(guard: Guard, copy: int, node: int, held: int, lost: int, gained: int) -> None:
    """Change a node's shadows. After service it held so many, and then lost and gained so many.

    A shadow's entanglements are some of the real ones, or all of those and more. Either way, each
    is lost with the node's own chance.
    """
    own = guard.copies[copy]
    for link in range(guard.first_links[node], guard.first_links[node + 1]):
        stock = guard.stocks[copy, uint64(link)]
        if lost or stock > held:
            key = mixed(mixed(own.key, 2 * own.slots + 1), node)
            if stock > held:
                more = binomial_quantile(stock - held, guard.decoherence[node], uniform(key, 0))
                stock -= lost + more
            else:
                for turn in range(lost):  # each loss falls on one of the real ones that are left
                    stock -= uniform(key, turn) * (held - turn) < stock
        guard.stocks[copy, uint64(link)] = min(
            stock + gained, guard.links[uint64(link)].buffer_size
        )


@inlined
def follow_slot(guard: Guard, copy: int, matching: Flags, world: World, row: int) -> None:
    """Change the shadows by the events in this row of ``world``, which has played ``matching``."""
    _follow_swaps(guard, copy, matching, world.edge_events[SERVED, row])
    events = world.node_events
    for node in range(world.stock.shape[1]):
        lost = events[DECOHERED, row, node]
        gained = events[GENERATED, row, node]
        held = world.stock[row, node] + events[OVERFLOWED, row, node] - gained + lost
        _follow_node(guard, copy, node, held, lost, gained)
    guard.copies[copy].slots += 1


@kernel
def play_guarded_step(play: int, run_reference: Any, guard_reference: Any) -> bool:
    """``play_step``, at its address, under the guard. It is given a ``reference_to`` each."""
    run = run_reference[0]
    guard = guard_reference[0]
    world = run.world
    for copy in range(run.copies[0], run.copies[1]):
        restrain(guard, copy, world.stock[copy], world.queues[copy], run.matchings[copy])
    call_at(play, (run_reference,))
    for copy in range(run.copies[0], run.copies[1]):
        follow_slot(guard, copy, run.matchings[copy], world, copy)
    return True
