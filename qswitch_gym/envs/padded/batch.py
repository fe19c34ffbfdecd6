"""Copies with any graphs and features, whose arrays are padded to one size."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Space

from ...matching.heaviest import solve_matching
from ...support import limits
from ...support.arrays import Array, Bools, Flags, Ints, Observation
from ...support.compiling import Bound, compiled_like, specialised, type_of
from ...support.errors import InputError
from ...support.tuple_lists import new_tuple_list
from ...switch.description import Switch
from ...switch.parameters import EDGE, NODE
from ...world.allotment import scores_for
from ...world.fields import FIELDS
from ...world.lines import start_lines
from ...world.saved import SavedState, change_stream, restore, saved, state_arrays, with_room_for
from ...world.state import World, places_in_queues, require_room_for_queues, seed_world
from ..copies import OPTIONAL_EVENTS, Copies
from ..graph_observation import require_room_for, space_with
from ..rewards import Reward
from ..starts import begin_episode, starting_state
from .instances import (
    Instance,
    Shown,
    advance_instances,
    enlist_instance,
    fixed_rows,
    match_all,
    new_instance,
)
from .padding import AnySource, AnySwitches, Padding, checked_source, padded

_ONLY_COPY = np.zeros(1, np.int64)


class PaddedBatch(Copies):
    """Its ``world`` and ``model`` are padded, and hold only what rewards and events read."""

    def __init__(
        self, switch: AnySource | None, shape: tuple[int, ...], reward: Reward, padding: Padding
    ) -> None:
        count = shape[0] if shape else 1
        limits.check_limit("copies", count, limits.COPIES)
        require_room_for(padding.shapes, count)
        super().__init__(shape, reward, OPTIONAL_EVENTS)
        source = checked_source(switch, padding)
        self.padding = padding
        self.episode_switches = AnySwitches(source, count, padding)
        self._require_room_for_queues()
        self.action_space = padding.action_space
        self.conflicts = np.zeros(count, np.int64)  # scores never clash

        self._like = new_instance(self.switch)
        self.world = _padded_world(self._like.world, count, padding)
        self.world.keys[:] = np.random.SeedSequence().generate_state(count, np.uint64)
        edges = np.zeros((count, padding.edges), self._like.model.edges.dtype)
        self.model = self._like.model._replace(edges=edges)
        self._rows = {
            key: np.zeros((count, *sizes), np.float32) for key, sizes in padding.shapes.items()
        }
        self._scores = np.zeros((count, padding.edges + padding.nodes))
        self._upcoming = np.zeros(1, np.int64)  # the copy at which `match_all` goes on
        self._instances: dict[int, Instance] = {}
        self._bind()
        for copy in range(count):
            self._begin(copy, {})

    def _require_room_for_queues(self) -> None:
        """Each copy has arrays of its own, so no single one of them shows the total."""
        running = self.episode_switches.running
        require_room_for_queues(sum(places_in_queues(switch) for switch in running))

    def _bind(self) -> None:
        """Make a new list, and the kernels that read it."""
        rows = self._rows
        self._shown = Shown(self.world, rows["nodes"], rows["edges"], rows["traffic"])
        self._listed = new_tuple_list(len(self.resting))
        common = self._listed, self._like, self._scores, self.resting
        self._match = Bound(match_all, *common, self._upcoming)
        advance = specialised(advance_instances, {"WITH_FEATURES": True})
        self._advance = Bound(advance, *common, self._shown)
        self._instance_type = type_of(self._like)
        self._enlist_instance = compiled_like(
            enlist_instance, self._listed, self._like, self._shown, 0
        )
        for copy in self._instances:
            self._enlist(copy)

    def __getstate__(self) -> dict[str, Any]:
        """A list would point at the old arrays."""
        made_anew = (
            "_shown",
            "_listed",
            "_match",
            "_advance",
            "_instance_type",
            "_enlist_instance",
        )
        return {name: value for name, value in vars(self).items() if name not in made_anew}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind()

    def _enlist(self, copy: int) -> None:
        instance = self._instances[copy]
        assert type_of(instance) is self._instance_type, "a list holds values of one type"
        self._enlist_instance(self._listed, instance, self._shown, copy)

    # --- Starting an episode ---

    def seed(self, seeds: Sequence[int | None]) -> None:
        seed_world(self.world, seeds)
        seeded = [copy for copy, seed in enumerate(seeds) if seed is not None]
        self.episode_switches.restart(seeded)
        for copy in seeded:
            instance = self._instances[copy]
            instance.world.keys[0] = self.world.keys[copy]
            instance.world.clock[0] = 0
            start_lines(instance.model, instance.world, _ONLY_COPY)

    def _start_afresh(
        self, options: dict[str, Any], copies: list[int], seeds: Sequence[int | None]
    ) -> None:
        self._renew(options.pop("switch", None), copies, seeds)
        self._require_room_for_queues()
        try:
            running = self.episode_switches.running
            starts = [self._start_of(copy, running[copy], options) for copy in copies]
            for copy, start in zip(copies, starts, strict=True):
                self._begin(copy, start)
        except InputError:
            for copy in copies:  # each has its new switch, so it needs a new instance
                self._begin(copy, {})
            raise

    def state_of(self, copy: int) -> SavedState:
        world = self._instances[copy].world
        return saved(self.episode_switches.running[copy], world, state_arrays(world), 0, "")

    def _restore(
        self, states: Sequence[SavedState], copies: list[int], keys: dict[int, np.uint64]
    ) -> None:
        for copy in copies:
            self._begin(copy, {})
            instance = self._instances[copy]
            world = with_room_for(states[copy], instance.world)
            restore(states[copy], world, state_arrays(world), 0)
            if copy in keys:
                change_stream(world, 0, keys[copy])
            self.world.keys[copy] = world.keys[0]
            self._instances[copy] = instance._replace(world=world)
            self._enlist(copy)

    def _start_of(self, copy: int, switch: Switch, options: dict[str, Any]) -> Observation:
        """A value for each node or edge may be padded, and may have a row for each copy."""
        if not options:
            return {}
        sizes = {
            NODE: (self.padding.nodes, len(switch.nodes)),
            EDGE: (self.padding.edges, len(switch.edges)),
        }
        own = dict(options)
        for key, value in options.items():
            if key in FIELDS and FIELDS[key].scope in sizes:
                whole, true = sizes[FIELDS[key].scope]
                shape = np.asarray(value, object).shape
                if shape in ((whole,), (*self.shape, whole)):
                    own[key] = (value[copy] if len(shape) > 1 else value)[:true]
        try:
            return starting_state(switch, own, ())
        except InputError as error:
            raise InputError(f"on {switch.name}, {error}") from None

    def _begin(self, copy: int, start: Observation) -> None:
        """Give the copy a new instance, on which its stream runs on."""
        switch = self.episode_switches.running[copy]
        instance = new_instance(switch)
        instance.world.keys[0] = self.world.keys[copy]
        instance.world.clock[0] = (
            self._instances[copy].world.clock[0] if copy in self._instances else 0
        )
        begin_episode(instance.model, instance.world, [switch], start, _ONLY_COPY, self.reward)

        world = self.world
        for array in (world.stock, world.queues, world.quality, self.model.edges):
            array[copy] = 0
        world.node_events[:, copy] = 0
        world.edge_events[:, copy] = 0
        self.model.edges[copy, : len(switch.edges)] = instance.model.edges[0]
        for key, rows in fixed_rows(switch).items():
            self._rows[key][copy] = padded(rows, self.padding.shapes[key])
        self._instances[copy] = instance
        self._enlist(copy)

    # --- Stepping ---

    def decode(self, actions: Any) -> None:
        self._scores[...] = self.padding.scores(actions, self.shape)
        self._upcoming[0] = 0
        while not self._match.call():
            instance = self._instances[self._upcoming[0]]
            solve_matching(instance.matcher, instance.matchings[0])
            self._upcoming[0] += 1

    def encoded(self, choices: Sequence[tuple[Flags, Ints]]) -> Array:
        scores = np.full(self._scores.shape, -1, np.float32)
        edges, nodes = np.split(scores, [self.padding.edges], axis=1)
        for copy, (matching, allotment) in enumerate(choices):
            edges[copy, : len(matching)] = 2 * matching - 1
            nodes[copy, : len(allotment)] = scores_for(self._instances[copy].pool, allotment)
        return scores

    def advance(self) -> None:
        self._advance.call()

    # --- What comes out ---

    def observation_space(self) -> Space[Any]:
        return space_with(self.padding.shapes)

    def observe(self) -> Observation:
        return {key: rows[self._shown_copies].copy() for key, rows in self._rows.items()}

    def masks(self) -> Bools:
        raise InputError("QuantumSwitch-Any-v0 has no masks, since its actions are scores")

    def scene(self, copy: int) -> tuple[World, int]:
        return self._instances[copy].world, 0


def _padded_world(like: World, copies: int, padding: Padding) -> World:
    """The arrays that ``Shown`` names, and the streams' keys. The others are left as they are."""
    return like._replace(
        stock=np.zeros((copies, padding.nodes), np.int64),
        queues=np.zeros((copies, padding.edges), np.int64),
        keys=np.zeros(copies, np.uint64),
        clock=np.zeros(copies, np.int64),
        node_events=np.zeros((len(like.node_events), copies, padding.nodes), np.int64),
        edge_events=np.zeros((len(like.edge_events), copies, padding.edges), np.int64),
        rewards=np.zeros((len(like.rewards), copies)),
        quality=np.zeros((copies, padding.edges), like.quality.dtype),
        swap_round=np.zeros((copies, 1), np.int64),
    )
