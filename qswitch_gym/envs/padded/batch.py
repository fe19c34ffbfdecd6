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
from ...support.tuple_lists import new_tuple_list, packed
from ...switch.description import Switch
from ...switch.parameters import EDGE, NODE
from ...world.allotment import scores_for
from ...world.fields import FIELDS
from ...world.saved import SavedState, change_stream, restore, saved, with_room_for
from ...world.state import World, places_in_queues, require_room_for_queues, rows_of, seed_world
from ..copies import OPTIONAL_EVENTS, Copies
from ..graph_observation import require_room_for, space_with
from ..rewards import Reward
from ..starts import begin_episode, starting_state
from .instances import Packs, Shown, advance_instances, match_all, new_instance, show_anew
from .padding import AnySource, AnySwitches, Padding, checked_source
from .prepared import Prepared, Spares, as_bytes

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

        like = new_instance(self.switch)
        self.world = _padded_world(like.world, count, padding)
        self.world.keys[:] = np.random.SeedSequence().generate_state(count, np.uint64)
        edges = np.zeros((count, padding.edges), like.model.edges.dtype)
        self.model = like.model._replace(edges=edges)
        self._rows = {
            key: np.zeros((count, *sizes), np.float32) for key, sizes in padding.shapes.items()
        }
        self._scores = np.zeros((count, padding.edges + padding.nodes))
        self._upcoming = np.zeros(1, np.int64)  # the copy at which `match_all` goes on
        self._bind()
        for copy in range(count):
            self._begin(copy, {})

    def _require_room_for_queues(self) -> None:
        """Each copy has arrays of its own, so no single one of them shows the total."""
        running = self.episode_switches.running
        if any(switch.queue_limit is not None for switch in running):
            require_room_for_queues(sum(places_in_queues(switch) for switch in running))

    def _bind(self) -> None:
        """Make new lists, and the kernels that read them."""
        rows = self._rows
        instance_type = type_of(new_instance(self.switch))
        self._spares = Spares(self.padding, instance_type)
        self._prepared: dict[int, Prepared] = {}
        self._users = as_bytes(self.model.edges)
        self._shown = Shown(self.world, rows["nodes"], rows["edges"], rows["traffic"])
        self._packs = Packs(
            instances=new_tuple_list(len(self.resting)),
            instance_type=instance_type,
            shown=packed(self._shown, type_of(self._shown)),
            shown_type=type_of(self._shown),
        )
        common = self._packs, self._scores, self.resting
        self._match = Bound(match_all, *common, self._upcoming)
        self._advance = Bound(specialised(advance_instances, {"WITH_FEATURES": True}), *common)
        self._show_anew = compiled_like(show_anew, self._packs, 0, True)

    def __getstate__(self) -> dict[str, Any]:
        """A list would point at the old arrays, so each copy goes as its state and its events."""
        made_anew = ("_spares", "_prepared", "_users", "_shown", "_packs", "_match", "_advance")
        kept = {k: v for k, v in vars(self).items() if k not in (*made_anew, "_show_anew")}
        copies = self._every_copy
        return kept | {"copies": [(self.state_of(c), rows_of(*self.scene(c))) for c in copies]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        states, rows = zip(*state.pop("copies"), strict=True)
        vars(self).update(state)
        self._bind()
        self._restore(states, self._every_copy, {})
        for copy, own in enumerate(rows):
            for name, array in rows_of(*self.scene(copy)).items():
                array[...] = own[name]
            self._show(copy, False)

    # --- Starting an episode ---

    def seed(self, seeds: Sequence[int | None]) -> None:
        seed_world(self.world, seeds)
        seeded = [copy for copy, seed in enumerate(seeds) if seed is not None]
        self.episode_switches.restart(seeded)
        for copy in seeded:
            world = self._prepared[copy].instance.world
            world.keys[0] = self.world.keys[copy]
            world.clock[0] = 0
            self._show(copy, True)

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
        own = self._prepared[copy]
        return saved(own.switch, own.instance.world, own.arrays, 0, "")

    def _restore(
        self, states: Sequence[SavedState], copies: list[int], keys: dict[int, np.uint64]
    ) -> None:
        for copy in copies:
            own = self._take(copy, states[copy].switch)
            world = with_room_for(states[copy], own.instance.world)
            if world is not own.instance.world:
                own.move_to(world)
            restore(states[copy], world, own.arrays, 0)
            if copy in keys:
                change_stream(world, 0, keys[copy])
            self.world.keys[copy] = world.keys[0]
            self._show(copy, False)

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
        """Give the copy an instance of its switch, on which its stream runs on."""
        switch = self.episode_switches.running[copy]
        slot = self._prepared[copy].instance.world.clock[0] if copy in self._prepared else 0
        model, world, *_ = self._take(copy, switch).instance
        world.keys[0] = self.world.keys[copy]
        world.clock[0] = slot
        if start:
            begin_episode(model, world, [switch], start, _ONLY_COPY, self.reward)
        self._show(copy, True)

    def _take(self, copy: int, switch: Switch) -> Prepared:
        """An empty instance for the copy, which is not shown yet."""
        if copy in self._prepared:
            self._spares.put_back(self._prepared[copy])
        own = self._prepared[copy] = self._spares.take(switch)
        self._users[copy] = own.users
        for key, rows in own.rows.items():
            self._rows[key][copy] = rows
        return own

    def _show(self, copy: int, starts_lines: bool) -> None:
        self._packs.instances[copy] = self._prepared[copy].packed[0]
        self._show_anew(self._packs, copy, starts_lines)

    # --- Stepping ---

    def decode(self, actions: Any) -> None:
        self._scores[...] = self.padding.scores(actions, self.shape)
        self._upcoming[0] = 0
        while not self._match.call():
            instance = self._prepared[self._upcoming[0]].instance
            solve_matching(instance.matcher, instance.matchings[0])
            self._upcoming[0] += 1

    def encoded(self, choices: Sequence[tuple[Flags, Ints]]) -> Array:
        scores = np.full(self._scores.shape, -1, np.float32)
        edges, nodes = np.split(scores, [self.padding.edges], axis=1)
        for copy, (matching, allotment) in enumerate(choices):
            edges[copy, : len(matching)] = 2 * matching - 1
            nodes[copy, : len(allotment)] = scores_for(
                self._prepared[copy].instance.pool, allotment
            )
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
        return self._prepared[copy].instance.world, 0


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
