"""The actions of a switch with shared memories: a matching, then an entry for each node."""

from typing import Any

import numpy as np
from gymnasium import Space, spaces

from ..support import checks
from ..support.arrays import Array, Bools, Flags, Floats, Ints
from ..support.compiling import Bound, kernel
from ..support.errors import InputError, show
from ..switch import Switch
from ..world.allotment import Pool, allot_by_waiting, pool_of, scores_for, take_scores, trim_to_pool
from ..world.model import distinct
from ..world.state import World, state_of
from .actions import ACTION_MODES, ROUNDING, ActionMode
from .masks import choices_of


class PooledActions:
    """An action without the nodes' entries is taken too, and gets the default allotment.

    On a switch without a pool, the nodes' entries are checked and have no effect.
    """

    def __init__(self, inner: ActionMode, world: World, batch: tuple[int, ...]) -> None:
        self._inner = inner
        self._world = world
        self.matchings = inner.matchings
        self.conflicts = inner.conflicts
        self._width = int(np.prod(inner.space.shape or 1))  # the entries for the matching
        self._scored = isinstance(inner.space, spaces.Box)

        sizes = inner.switch.buffer_size
        self.space: Space[Any]
        if self._scored:
            self.space = spaces.Box(-1.0, 1.0, (self._width + len(sizes),), np.float32)
            added = "a score"
        else:
            self.space = spaces.MultiDiscrete([*choices_of(inner.space), *(sizes + 1)])
            added = f"a number of memories, up to {show(sizes)},"
        self.allowed = f"{inner.allowed}, and then {added} for each of the {len(sizes)} nodes"
        self.shape = (*batch, self._width + len(sizes))
        self._entries = np.zeros(world.stock.shape)
        self.follow([inner.switch])

    def follow(self, switches: list[Switch]) -> None:
        """Take the switch of each copy, whose request rates the default rule reads."""
        different, rows = distinct(switches)
        pools = [pool_of(switch) for switch in different]
        self._pool = pools[0]
        self._of_copies = tuple(
            np.array([getattr(pools[row], name) for row in rows])
            for name in ("urgency", "least", "needs_purifying", "last_ages", "picks_oldest")
        )
        given = self._pool, self._entries, self._scored, self._world.allotment
        self._take = Bound(_take_entries, *given)
        self._by_default: Bound | None = None
        self._usable = np.concatenate(
            [np.arange(size + 1) <= self._pool.size for size in switches[0].buffer_size]
        )

    def decode(self, actions: Any) -> None:
        """Fill ``matchings``, ``conflicts`` and the world's allotment, or raise ``InputError``."""
        if _shape_of(actions) == self._inner.shape:
            self._inner.decode(actions)
            if self._pool.size:
                parts = self._pool, *self._of_copies, self._world, self.matchings
                self._by_default = self._by_default or Bound(_allot_all, *parts)
                self._by_default.call()
            return
        array = checks.numeric_array("action", actions, self.shape, self.allowed)
        self._entries[...] = array[..., self._width :]
        if not _in_range(self._entries, self._inner.switch.buffer_size, self._scored):
            raise InputError(
                f"action is {show(actions)}; it must be {self.allowed}{self._inner.hint}"
            )
        self._inner.decode(array[..., : self._width].reshape(self._inner.shape))
        if self._pool.size:
            self._take.call()

    def encode(self, matchings: Flags, allotments: Ints) -> Array:
        """The actions that give these matchings and allotments, with a leading axis of copies."""
        entries = (
            [scores_for(self._pool, own) for own in allotments] if self._scored else allotments
        )
        whole = np.column_stack([self._inner.encode(matchings, allotments), entries])
        return whole.astype(self.space.dtype)

    def masks(self) -> Bools:
        """The matching's mask, then for each node which numbers of memories the pool could give."""
        own = self._inner.masks()
        return np.hstack([own, np.broadcast_to(self._usable, (len(own), len(self._usable)))])


Actions = ActionMode | PooledActions


def actions_for(
    switch: Switch,
    world: World,
    batch: tuple[int, ...],
    mode: str,
    strict: bool,
    universal: bool = False,
) -> Actions:
    """The reader of a mode's actions, with the nodes' entries if the switch has a pool.

    Scores that go with the ``universal`` observation always have them.
    """
    inner = checks.choice("action_mode", mode, ACTION_MODES)(switch, world, batch, strict)
    has_entries = switch.shared_memories or (universal and mode == "scores")
    return PooledActions(inner, world, batch) if has_entries else inner


def _shape_of(actions: Any) -> tuple[int, ...] | None:
    try:
        return tuple(np.shape(actions))
    except (ValueError, TypeError):
        return None


@kernel
def _in_range(entries: Floats, sizes: Ints, scored: bool) -> bool:
    """Whether every node's entry is a score, or else a number of its memories."""
    fine = True
    for copy in range(len(entries)):
        for node in range(len(sizes)):
            entry = entries[copy, node]
            whole = 0 <= entry <= sizes[node] and entry == int(entry)
            fine &= abs(entry) <= 1 + ROUNDING if scored else whole
    return fine


@kernel
def _take_entries(pool: Pool, entries: Floats, scored: bool, allotments: Ints) -> None:
    """Fill ``allotments`` from the nodes' entries, within the pool."""
    for copy in range(len(entries)):
        for node in range(entries.shape[1]):
            pool.scores[node] = entries[copy, node]
            allotments[copy, node] = 0 if scored else int(entries[copy, node])
        if scored:
            take_scores(pool, allotments[copy])
        else:
            trim_to_pool(pool, allotments[copy])


@kernel
def _allot_all(
    pool: Pool,
    urgency: Floats,
    least: Ints,
    needs_purifying: Bools,
    last_ages: Floats,
    picks_oldest: Bools,
    world: World,
    matchings: Flags,
) -> None:
    """Fill the allotment of every copy in ``world`` by the default rule."""
    for copy in range(len(matchings)):
        row = copy if len(urgency) > 1 else 0
        own = Pool(
            size=pool.size,
            most=pool.most,
            least=least[row],
            needs_purifying=needs_purifying[row],
            last_ages=last_ages[row],
            picks_oldest=picks_oldest[row],
            ends=pool.ends,
            sizes=pool.sizes,
            urgency=urgency[row],
            waits=pool.waits,
            scores=pool.scores,
            claims=pool.claims,
        )
        allot_by_waiting(own, state_of(world, copy), matchings[copy], world.allotment[copy])
