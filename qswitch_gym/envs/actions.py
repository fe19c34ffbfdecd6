"""The action modes. Each checks a batch of actions and turns it into matchings."""

import functools
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from ..matching.heaviest import Matcher, new_matcher, search_matching, solve_matching
from ..matching.rules import (
    Rules,
    all_matchings,
    fits,
    hold,
    require_matching,
    rules_of,
)
from ..support import checks, limits
from ..support.arrays import Array, Bools, Flags, Floats, Ints
from ..support.compiling import Bound, inlined, kernel
from ..support.errors import InputError, TooLargeError, show
from ..switch.description import Switch
from ..world.serving import is_ready, servable
from ..world.state import World

ROUNDING = 1e-5  # a rescaled float32 score may stray this far past its bounds
_WORD = 32  # bits
_FINE, _BAD_VALUE, _CLASH, _UNSOLVED = range(4)  # what a kernel made of the actions


class ActionMode(ABC):
    """``batch`` is the shape in front of one action: ``()`` or ``(copies,)``."""

    space: Space[Any]
    allowed: str
    hint = ""  # for an action with the right shape and a wrong value

    def __init__(self, switch: Switch, world: World, batch: tuple[int, ...], strict: bool) -> None:
        self.switch = switch
        self.strict = strict
        self._world = world
        self._rules = rules_of(switch)
        self._state = world.stock, world.queues, world.quality
        self.matchings = np.zeros(world.queues.shape, np.int8)
        self.conflicts = np.zeros(len(world.queues), np.int64)
        self._prepare(len(switch.edges))
        self.shape = batch + (self.space.shape or ())

    @abstractmethod
    def _prepare(self, edges: int) -> None:
        """Set ``space`` and ``allowed``."""

    @abstractmethod
    def _decode(self, actions: Array) -> bool:
        """Fill ``matchings`` and ``conflicts``; False if a value is not allowed."""

    @abstractmethod
    def encode(self, matchings: Flags, allotments: Ints) -> Array:
        """The actions that give these matchings, with a leading axis of copies."""

    def follow(self, switches: list[Switch]) -> None:  # noqa: B027
        """Take the switch of each copy. A matching depends only on the shape that they share."""

    def decode(self, actions: Any) -> None:
        """Fill ``matchings`` and ``conflicts``, or raise ``InputError``."""
        array = checks.numeric_array("action", actions, self.shape, self.allowed)
        if not self._decode(array):
            raise InputError(f"action is {show(actions)}; it must be {self.allowed}{self.hint}")

    def masks(self) -> Bools:
        raise InputError("action_masks() needs action_mode 'index' or 'edges'")

    def _servable(self) -> Bools:
        world = self._world
        return servable(self._rules.ends, world.stock, world.queues, world.quality)


class EdgeActions(ActionMode):
    def _prepare(self, edges: int) -> None:
        self.space = spaces.MultiBinary(edges)
        self.allowed = f"0 or 1 for each of the {edges} edges"
        self._chosen = np.zeros(self.matchings.shape)
        holders = np.zeros(len(self.switch.nodes), np.int64)
        listed = np.zeros(self._chosen.size, np.int64)
        given = self._rules, *self._state, self._chosen, self.strict
        changed = holders, listed, self.matchings, self.conflicts
        self._resolve = Bound(_resolve, *given, *changed)

    def _decode(self, actions: Array) -> bool:
        self._chosen[...] = actions
        outcome = self._resolve.call()
        if outcome == _CLASH:
            for row in np.atleast_2d(actions):
                require_matching(self.switch, row)
        return bool(outcome == _FINE)

    def encode(self, matchings: Flags, allotments: Ints) -> Array:
        return matchings

    def masks(self) -> Bools:
        """For each edge, whether 0 and whether 1 is of use: the layout of MaskablePPO."""
        ready = self._servable()
        return np.stack([np.ones_like(ready), ready], axis=-1).reshape(len(ready), -1)


# An entry of a list is a copy and an edge in one integer. The mask also tells the compiler that
# neither is negative.
_HALF = 32
_LOW_BITS = 0x7FFFFFFF


@kernel
def _resolve(
    rules: Rules,
    stock: Ints,
    queues: Ints,
    quality: Array,
    chosen: Floats,
    strict: bool,
    holders: Ints,
    listed: Ints,
    matchings: Flags,
    conflicts: Ints,
) -> int:
    """Fill ``matchings`` and ``conflicts``. ``holders`` and ``listed`` are work space.

    Only chosen edges that can be served go through the rule for conflicts, unless ``strict``. The
    loops that list them add a bool to the count, which avoids a branch on the data.
    """
    bad = False
    waiting = 0
    for copy in range(len(chosen)):
        conflicts[copy] = 0
        for edge in range(len(rules.ends)):
            value = chosen[copy, edge]
            bad |= (value != 0.0) & (value != 1.0)
            matchings[copy, edge] = 0
            listed[np.uint64(waiting)] = copy << _HALF | edge
            waiting += (value == 1.0) & ((queues[copy, edge] > 0) | strict)
    ready = 0
    for place in range(waiting):
        entry = listed[place]
        copy = entry >> _HALF & _LOW_BITS
        listed[np.uint64(ready)] = entry
        ready += is_ready(rules.ends, stock[copy], quality[copy], entry & _LOW_BITS) | strict
    clashes = _take_in_order(rules, listed[:ready], holders, matchings, conflicts)
    if bad:
        return _BAD_VALUE
    return _CLASH if strict and clashes else _FINE


@inlined
def _take_in_order(
    rules: Rules, listed: Ints, holders: Ints, matchings: Flags, conflicts: Ints
) -> int:
    """Set each edge that still fits in ``matchings``. Counts the rest, and returns their number."""
    holders[:] = -1  # the last copy that took each node
    last_copy = -1
    taken = 0
    clashes = 0
    for entry in listed:
        copy = entry >> _HALF & _LOW_BITS
        edge = entry & _LOW_BITS
        taken *= copy == last_copy
        last_copy = copy
        if fits(rules, holders, copy, edge, taken):
            hold(rules, holders, copy, edge)
            matchings[copy, edge] = 1
            taken += 1
        else:
            conflicts[copy] += 1
            clashes += 1
    return clashes


class IndexActions(ActionMode):
    def _prepare(self, edges: int) -> None:
        self.table = indexed_matchings(self.switch)
        self.space = spaces.Discrete(len(self.table))
        self.allowed = f"a whole number from 0 to {len(self.table) - 1}"
        self._allowed = np.zeros((len(self.matchings), len(self.table)), np.bool_)
        self._masks: Bound | None = None

    def _decode(self, actions: Array) -> bool:
        return _look_up(self.table, actions.astype(np.float64).ravel(), self.matchings)

    def encode(self, matchings: Flags, allotments: Ints) -> Array:
        return np.array([self._numbers[matching.tobytes()] for matching in matchings])

    @functools.cached_property
    def _numbers(self) -> dict[bytes, int]:
        return {matching.tobytes(): number for number, matching in enumerate(self.table)}

    def masks(self) -> Bools:
        if self._masks is None:
            padded = np.pad(self.table, [(0, 0), (0, -self.table.shape[1] % _WORD)])
            words = np.packbits(padded, axis=1, bitorder="little").view("<u4").T.copy()
            parts = self._rules.ends, *self._state, words, self._allowed
            self._masks = Bound(_fill_masks, *parts)
        self._masks.call()
        return self._allowed.copy()


@kernel
def _fill_masks(
    ends: Ints, stock: Ints, queues: Ints, quality: Array, words: Array, allowed: Bools
) -> None:
    """Fill ``allowed``. ``words[word, row]`` has a bit for each edge of a matching."""
    for copy in range(len(allowed)):
        for word in range(len(words)):
            missing = 0
            for edge in range(word * _WORD, min((word + 1) * _WORD, len(ends))):
                ready = is_ready(ends, stock[copy], quality[copy], edge) & (queues[copy, edge] > 0)
                missing |= (1 - ready) << edge % _WORD
            for row in range(words.shape[1]):
                fine = words[word, row] & np.uint32(missing) == 0
                allowed[copy, row] = fine & (allowed[copy, row] | (word == 0))


def indexed_matchings(switch: Switch) -> Flags:
    """A row for each action of the ``"index"`` mode."""
    table = all_matchings(switch, limits.INDEXED_MATCHINGS)
    if table is None:
        raise TooLargeError(
            f"{switch.name} has more than {limits.INDEXED_MATCHINGS:,} matchings, too many for "
            "action_mode 'index'; 'edges' and 'scores' work at any size"
        )
    return table


@kernel
def _look_up(table: Flags, indices: Floats, matchings: Flags) -> bool:
    """Copy the rows of ``table`` into ``matchings``. False if an index is not a row's."""
    for copy, index in enumerate(indices):
        if not (0 <= index < len(table) and index == int(index)):
            return False
        for edge in range(table.shape[1]):
            matchings[copy, edge] = table[int(index), edge]
    return True


class ScoreActions(ActionMode):
    hint = ". Clip a Gaussian policy's actions, as gymnasium.wrappers.ClipAction does"

    def _prepare(self, edges: int) -> None:
        self.space = spaces.Box(-1.0, 1.0, (edges,), np.float32)
        self.allowed = f"a score from -1 to 1 for each of the {edges} edges"
        self._matcher = new_matcher(self._rules)
        self._scores = np.zeros(self.matchings.shape)
        self._next = np.zeros(1, np.int64)  # the copy at which the kernel goes on
        arrays = self._scores, self._next, self.matchings
        self._match = Bound(_match_scores, self._matcher, *self._state, *arrays)

    def _decode(self, actions: Array) -> bool:
        self._scores[...] = actions
        self._next[0] = 0
        while (outcome := self._match.call()) == _UNSOLVED:
            solve_matching(self._matcher, self.matchings[self._next[0] - 1])
        return bool(outcome == _FINE)

    def encode(self, matchings: Flags, allotments: Ints) -> Array:
        return 2 * matchings.astype(np.float32) - 1


@kernel
def _match_scores(
    matcher: Matcher,
    stock: Ints,
    queues: Ints,
    quality: Array,
    scores: Floats,
    upcoming: Ints,
    matchings: Flags,
) -> int:
    """Fill ``matchings`` from the copy ``upcoming`` on, until one needs more than the search."""
    for copy in range(upcoming[0], len(scores)):
        if not weigh_scores(matcher, stock[copy], queues[copy], quality[copy], scores[copy]):
            return _BAD_VALUE
        if not search_matching(matcher, matchings[copy]):
            upcoming[0] = copy + 1
            return _UNSOLVED
    return _FINE


@inlined
def weigh_scores(
    matcher: Matcher, stock: Ints, queues: Ints, quality: Array, scores: Floats
) -> bool:
    """Give the matcher the scores of one copy's servable edges. False if one is out of range."""
    fine = True
    for edge in range(len(queues)):
        fine &= abs(scores[edge]) <= 1 + ROUNDING
        ready = is_ready(matcher.rules.ends, stock, quality, edge)
        matcher.weights[edge] = scores[edge] * (ready & (queues[edge] > 0))
    return fine


ACTION_MODES: dict[str, type[ActionMode]] = {
    "edges": EdgeActions,
    "index": IndexActions,
    "scores": ScoreActions,
}
