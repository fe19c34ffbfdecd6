"""The action modes. Each checks a batch of actions and turns it into matchings."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from . import checks, limits
from .arrays import Array, Bools, Flags, Floats, Ints
from .dynamics import World
from .errors import InputError, TooLargeError, show
from .jit import Bound, kernel
from .matchings import (
    MatchingMasks,
    all_matchings,
    heaviest_matching,
    new_matcher,
    require_matching,
    servable,
)
from .switch import Switch


class ActionMode(ABC):
    """``batch`` is the shape in front of one action: ``()`` or ``(copies,)``."""

    space: Space[Any]
    allowed: str

    def __init__(self, switch: Switch, world: World, batch: tuple[int, ...], strict: bool) -> None:
        self.switch, self.strict = switch, strict
        self.stock, self.queues = world.stock, world.queues
        self.ends = switch.endpoints.copy()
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

    def decode(self, actions: Any) -> None:
        array = checks.numeric_array("action", actions, self.shape, self.allowed)
        if not self._decode(array):
            raise InputError(f"action is {show(actions)}; it must be {self.allowed}")

    def masks(self) -> Bools:
        raise InputError("action_masks() needs action_mode 'index' or 'edges'")

    def _servable(self) -> Bools:
        return servable(self.ends, self.stock, self.queues)


class EdgeActions(ActionMode):
    def _prepare(self, edges: int) -> None:
        self.space = spaces.MultiBinary(edges)
        self.allowed = f"0 or 1 for each of the {edges} edges"
        self._chosen = np.zeros(self.matchings.shape)
        self._resolve = Bound(
            _resolve, self.ends, self.stock, self.queues, self._chosen, self.strict,
            np.zeros(len(self.switch.nodes), np.int64), np.zeros(self._chosen.size, np.int64),
            self.matchings, self.conflicts,
        )  # fmt: skip

    def _decode(self, actions: Array) -> bool:
        self._chosen[...] = actions
        outcome = self._resolve.call()
        if outcome == _CLASH:
            for row in np.atleast_2d(actions):
                require_matching(self.switch, row)
        return bool(outcome == _FINE)

    def masks(self) -> Bools:
        """For each edge, whether 0 and whether 1 is of use: the layout of MaskablePPO."""
        ready = self._servable()
        return np.stack([np.ones_like(ready), ready], axis=-1).reshape(len(ready), -1)


_FINE, _BAD_VALUE, _CLASH = range(3)


@kernel
def _resolve(
    ends: Ints,
    stock: Ints,
    queues: Ints,
    chosen: Floats,
    strict: bool,
    taken: Ints,
    listed: Ints,
    matchings: Flags,
    conflicts: Ints,
) -> int:
    # Only chosen edges with a request go through the rule for conflicts. Neither loop branches
    # on the data, which the processor cannot predict.
    bad, count, edges = False, 0, len(ends)
    for copy in range(len(chosen)):
        conflicts[copy] = 0
        for edge in range(edges):
            value = chosen[copy, edge]
            bad |= (value != 0.0) & (value != 1.0)
            matchings[copy, edge] = 0
            listed[np.uint64(count)] = copy << 32 | edge
            count += (value == 1.0) & ((queues[copy, edge] > 0) | strict)
    clashes = 0
    taken[:] = -1  # the last copy that took each node
    for entry in listed[:count]:
        copy, edge = entry >> 32 & 0x7FFFFFFF, entry & 0x7FFFFFFF
        u, v = np.uint64(ends[edge, 0]), np.uint64(ends[edge, 1])  # unsigned: no wrap-around check
        wanted = (stock[copy, u] > 0) & (stock[copy, v] > 0) | strict
        wins = wanted & (taken[u] != copy) & (taken[v] != copy)
        taken[u] += wins * (copy - taken[u])
        taken[v] += wins * (copy - taken[v])
        matchings[copy, edge] = wins
        conflicts[copy] += wanted != wins
        clashes += wanted != wins
    return _BAD_VALUE if bad else _CLASH if strict and clashes else _FINE


class IndexActions(ActionMode):
    def _prepare(self, edges: int) -> None:
        self.table = indexed_matchings(self.switch)
        self.space = spaces.Discrete(len(self.table))
        self.allowed = f"a whole number from 0 to {len(self.table) - 1}"
        self._masks = MatchingMasks(self.table)

    def _decode(self, actions: Array) -> bool:
        return _look_up(self.table, actions.astype(np.float64).ravel(), self.matchings)

    def masks(self) -> Bools:
        return self._masks(self._servable())


def indexed_matchings(switch: Switch) -> Flags:
    table = all_matchings(switch.endpoints, limits.INDEXED_MATCHINGS)
    if table is None:
        raise TooLargeError(
            f"{switch.name} has more than {limits.INDEXED_MATCHINGS:,} matchings, too many for "
            "action_mode 'index'; 'edges' and 'scores' work at any size"
        )
    return table


@kernel
def _look_up(table: Flags, indices: Floats, matchings: Flags) -> bool:
    for copy, index in enumerate(indices):
        if not (0 <= index < len(table) and index == int(index)):
            return False
        for edge in range(table.shape[1]):
            matchings[copy, edge] = table[int(index), edge]
    return True


class ScoreActions(ActionMode):
    def _prepare(self, edges: int) -> None:
        self.space = spaces.Box(-1.0, 1.0, (edges,), np.float32)
        self.allowed = f"a score from -1 to 1 for each of the {edges} edges"
        self._matcher = new_matcher(self.ends)

    def _decode(self, actions: Array) -> bool:
        if not (actions.min() >= -1 and actions.max() <= 1):
            return False
        for copy, weights in enumerate(actions * self._servable()):
            self.matchings[copy] = heaviest_matching(self._matcher, weights)
        return True


ACTION_MODES: dict[str, type[ActionMode]] = {
    "edges": EdgeActions,
    "index": IndexActions,
    "scores": ScoreActions,
}
