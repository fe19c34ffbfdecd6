"""A switch's state, in the form that kernels take: arrays, gathered in named tuples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..support import limits
from ..support.arrays import Array, Floats, Ints, records
from ..support.compiling import inlined
from ..switch.description import Switch
from ..switch.traffic import has_traffic, largest_limit
from .fields import FIELDS, arrays_of
from .playback import Playback, new_playback
from .streams import WORLD, stream_key
from .trace import FittedTrace

# The rows of World.node_events. All but the first count entanglements that left the stock.
NODE_EVENTS = "generated", "used", "decohered", "overflowed", "expired", "purified", "trimmed"
GENERATED, USED, DECOHERED, OVERFLOWED, EXPIRED, PURIFIED, TRIMMED = range(len(NODE_EVENTS))

# The rows of World.edge_events. The last two are the queue at the slot's start and, in a world
# that keeps lines, how long the served request had waited.
EDGE_EVENTS = "served", "arrivals", "lost", "at start", "waited"
SERVED, ARRIVED, LOST, AT_START, WAITED = range(len(EDGE_EVENTS))

_REWARD_ROWS = 6
BACKLOG, THROUGHPUT, WEIGHTED, KEY, LOSS, OBJECTIVE = range(_REWARD_ROWS)

_LINE = records(
    [
        ("came", "i8"),  # the slot of the oldest request
        ("together", "i8"),  # how many that came then still wait; under a limit, 1
        ("read", "i8"),  # the last slot whose arrivals have been read again
        ("entry", "i8"),  # with a trace: no entry of its track before this one is still needed
        ("oldest", "i8"),  # the place of the oldest request in `World.admitted`
        ("was_on", "?"),  # whether the edge was on in the slot after `read`
        ("is_on", "?"),  # whether it is on now; an edge without bursts always is
    ],
    align=True,
)
# The stream that a copy had before its seed was changed, and the slot of that stream's first draws.
PAST = records([("start", "i8"), ("key", "u8")])
_PURITY = records([("werner", "f8"), ("rounds", "i8")])
_QUALITY = records(
    [
        ("fidelity", "f8"),  # what the edge would deliver now
        ("delivered", "f8"),  # what it did deliver in the last slot, or 0
        ("enough", "?"),  # whether `fidelity` meets its threshold
    ],
    align=True,
)


class World(NamedTuple):
    """The state of independent copies of a switch, and the events of their last step.

    Kernels change these arrays in place. Those of a feature that the switch lacks are empty.
    """

    stock: Ints  # (copies, nodes)
    queues: Ints  # (copies, edges)
    keys: NDArray[np.uint64]  # of each copy's stream of random numbers
    clock: Ints  # slots drawn from each copy's stream
    node_events: Ints  # (events, copies, nodes)
    edge_events: Ints  # (events, copies, edges)
    rewards: Floats  # (kinds, copies)
    allotment: Ints  # (copies, nodes): the memories that each has in this slot
    ages: Ints  # (copies, nodes, memories): best first, -1 where empty
    purity: Array  # the same, as records of _PURITY; empty unless the switch purifies
    offers: Floats  # (copies, nodes): the Werner parameter of what each would give up
    quality: Array  # (copies, edges): records of _QUALITY
    swap_round: Ints  # (copies, 1): the round that comes next
    waits: Ints  # (copies, edges)
    lines: Array  # (copies, edges): records of _LINE; see ``lines``
    admitted: Ints  # (copies, edges, greatest limit): a ring of the slots in which requests came
    past: Array  # (copies, streams): records of PAST, the latest first; see ``saved``
    playback: Playback | None  # None without a trace


class State(NamedTuple):
    """What a policy sees of one copy: views of its rows of a ``World``."""

    stock: Ints
    queues: Ints
    ages: Ints
    purity: Array
    offers: Floats
    quality: Array
    swap_round: Ints
    waits: Ints


@inlined
def state_of(world: World, copy: int) -> State:
    """The views of one copy, for a kernel. Changes nothing."""
    return State(
        stock=world.stock[copy],
        queues=world.queues[copy],
        ages=world.ages[copy],
        purity=world.purity[copy],
        offers=world.offers[copy],
        quality=world.quality[copy],
        swap_round=world.swap_round[copy],
        waits=world.waits[copy],
    )


@inlined
def round_of(state: State) -> int:
    """The round of the slot that comes next, from 0. Changes nothing."""
    return int(state.swap_round[0]) if len(state.swap_round) else 0


def view_of(world: World, copy: int) -> State:
    """``state_of``, from Python."""
    return State(*(getattr(world, field)[copy] for field in State._fields))


def places_in_queues(switch: Switch) -> int:
    """The size of one copy's ``World.admitted``."""
    return len(switch.edges) * largest_limit(switch) if has_traffic(switch) else 0


def require_room_for_queues(places: int) -> None:
    """Raise ``TooLargeError`` if so many, in all copies, are past the limit."""
    limits.check_limit("places under the queue_limit in all copies", places, limits.COPY_ENTRIES)


def empty_world(
    switch: Switch,
    copies: int,
    keeps_lines: bool = False,
    traces: Sequence[FittedTrace] = (),
    shows_waits: bool = False,
) -> World:
    """Copies with no stock and no requests. Their streams and lines still have to be started.

    With ``keeps_lines``, it knows when each request came even if the switch has no need to.
    With ``shows_waits``, its state has the waits too.
    ``traces`` has one for all copies, or one for each.
    """
    nodes = len(switch.nodes)
    edges = len(switch.edges)

    def width(key: str) -> int:
        return FIELDS[key].shape(switch)[-1] if FIELDS[key].is_in(switch) else 0

    limits.check_limit("copies", copies, limits.COPIES)
    entries = copies * (nodes * (1 + width("age")) + edges)
    limits.check_limit("nodes, edges and ages in all copies", entries, limits.COPY_ENTRIES)
    require_room_for_queues(copies * places_in_queues(switch))
    world = World(
        stock=np.zeros((copies, nodes), np.int64),
        queues=np.zeros((copies, edges), np.int64),
        keys=np.zeros(copies, np.uint64),
        clock=np.zeros(copies, np.int64),
        node_events=np.zeros((len(NODE_EVENTS), copies, nodes), np.int64),
        edge_events=np.zeros((len(EDGE_EVENTS), copies, edges), np.int64),
        rewards=np.zeros((_REWARD_ROWS, copies)),
        allotment=np.tile(switch.buffer_size, (copies, 1)),
        ages=np.zeros((copies, nodes, width("age")), np.int64),
        purity=np.zeros((copies, nodes, width("werner")), _PURITY),
        offers=np.zeros((copies, nodes if switch.has_ages else 0)),
        quality=np.zeros((copies, width("fidelity")), _QUALITY),
        swap_round=np.zeros((copies, width("swap_round")), np.int64),
        waits=np.zeros((copies, edges if shows_waits else width("wait")), np.int64),
        lines=np.zeros(
            (copies, edges if keeps_lines or shows_waits or has_traffic(switch) else 0), _LINE
        ),
        admitted=np.zeros((copies, edges, largest_limit(switch)), np.int64),
        past=np.zeros((copies, 0), PAST),
        playback=new_playback(traces, edges, copies) if traces else None,
    )
    for key, array in arrays_of(world).items():
        array[...] = FIELDS[key].empty
    return world


def seed_world(world: World, seeds: Sequence[int | None]) -> None:
    """Restart each copy's stream from its seed, in place. At ``None``, it runs on."""
    keys = [(copy, stream_key(seed, WORLD)) for copy, seed in enumerate(seeds) if seed is not None]
    for copy, key in keys:  # only once none was refused
        world.keys[copy] = key
        world.clock[copy] = 0


COPIES_SECOND = ("node_events", "edge_events", "rewards")  # the other arrays have the copies first


def rows_of(world: World, copy: int) -> dict[str, Array]:
    """Views of all that a copy has, but for its streams and its trace."""
    names = (name for name in World._fields if name not in ("keys", "clock", "past", "playback"))
    arrays: dict[str, Array] = {name: getattr(world, name) for name in names}
    return {
        name: array[:, copy] if name in COPIES_SECOND else array[copy]
        for name, array in arrays.items()
        if array.size
    }
