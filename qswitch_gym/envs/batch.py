"""What the single env and the vector env share: copies of a switch, reset and stepped."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space

from ..support import checks
from ..support.arrays import Bools, Flags, Floats, Ints, Observation
from ..support.compiling import Bound
from ..support.errors import InputError, show, warn
from ..support.known_shapes import bound_for
from ..switch.description import Switch, purifies
from ..switch.traffic import can_lose, has_traffic
from ..world.fidelity import appraise_all
from ..world.fields import FIELDS, arrays_of
from ..world.lines import start_lines
from ..world.model import build_model, distinct
from ..world.state import (
    ARRIVED,
    AT_START,
    LOST,
    NODE_EVENTS,
    SERVED,
    World,
    empty_world,
    seed_world,
)
from ..world.transition import advance_all, compiled_for
from .episode_switches import EpisodeSwitches, Source, first_switch
from .features import Singles, feature_count, fill_all_features, flat_space, usual_saturation
from .graph_observation import GraphEncoder, graph_space, require_room_for_graphs
from .observations import Observer, observation_space, of_copy
from .pooled_actions import actions_for
from .rewards import BY_THE_SLOTS_START, REWARDS, Reward, Slot, has_ended_slot
from .starts import completed, require_within_limits, starting_state

_ALL = slice(None)


class Batch:
    """``shape`` is the shape in front of every array that goes in or out: () or (copies,)."""

    def __init__(
        self,
        switch: Source,
        shape: tuple[int, ...],
        action_mode: str,
        reward: Reward,
        strict: bool,
        observation: str = "counts",
        world: World | None = None,
    ) -> None:
        """With ``world``, the copies are those of someone else, who has seeded them."""
        first = first_switch(switch)
        self.shape = shape
        self._shown_copies: int | slice = _ALL if shape else 0
        self._view = checks.choice("observation", observation, VIEWS)

        count = shape[0] if shape else 1
        if self._view.require_room:
            self._view.require_room(first, count)
        self.world = world or empty_world(first, count)
        if world is None:
            self.world.keys[:] = np.random.SeedSequence().generate_state(count, np.uint64)
        self.episode_switches = EpisodeSwitches(switch, first, count)
        self.resting = np.zeros(count, np.bool_)  # copies that sit the next step out

        strict = checks.flag("strict", strict)
        self.actions = actions_for(first, self.world, shape, action_mode, strict)
        self.reward = reward
        self._built_in = None if callable(reward) else checks.choice("reward", reward, REWARDS)
        if reward == "loss" and not can_lose(first):
            warn(f"{first.name} has no deadline or queue_limit, so the reward 'loss' is always 0")

        self._counts = Observer(self.world, self._shown_copies)
        self._has_ages = first.has_ages
        self._has_traffic = has_traffic(first)
        self._edge_rows = LOST + self._has_traffic
        self._node_events = _node_events_of(first)
        self._event_rows = max(self._node_events.values()) + 1
        self._features = np.zeros((0, 0), np.float32)
        self._install_switches()
        if world is None:
            start_lines(self.model, self.world, np.arange(count))

    @property
    def switch(self) -> Switch:
        """That of the first copy."""
        return self.episode_switches.running[0]

    def _install_switches(self) -> None:
        """Build the model of the switches that run now. Kernels are bound to it on first use."""
        self.model = build_model(self.episode_switches.running)
        self.actions.follow(self.episode_switches.running)
        self._advance: Bound | None = None
        self._encoders: dict[float, Bound] = {}
        self._graph: GraphEncoder | None = None
        self.appraise()

    def _bound(self, function: Any, *arguments: Any) -> Bound:
        return bound_for(self.world.queues.shape, function, self.model, self.world, *arguments)

    def appraise(self) -> None:
        """Bring the fidelities up to date, after the world was written to."""
        if self._has_ages:
            appraise_all(self.model, self.world)

    # --- Starting an episode ---

    def seed(self, seeds: Sequence[int | None]) -> None:
        """Restart the stream of each copy whose seed is not None."""
        seed_world(self.world, seeds)
        seeded = [copy for copy, seed in enumerate(seeds) if seed is not None]
        self.episode_switches.restart(seeded)
        start_lines(self.model, self.world, np.array(seeded, np.int64))

    def reset(
        self,
        seeds: Sequence[int | None] | None,
        options: Mapping[str, Any] | None,
        chosen: Bools | None = None,
    ) -> None:
        """Start an episode of the ``chosen`` copies, or of all. Without a seed a stream runs on."""
        rows = _ALL if chosen is None else chosen
        copies = np.arange(len(self.world.keys))[rows]
        if not isinstance(options or {}, Mapping):
            raise InputError(f"options is {show(options)}; it must be a dict")
        options = dict(options or {})
        new_switch = options.pop("switch", None)
        start = starting_state(self.switch, options, self.shape) if options else {}

        if new_switch is not None:
            self.episode_switches.assign(new_switch, copies)
        if seeds is not None:
            if chosen is not None:
                seeds = [seed if chosen[copy] else None for copy, seed in enumerate(seeds)]
            self.seed(seeds)
        if not self.episode_switches.settled:
            self.episode_switches.renew(copies, self.world.keys)
            self._install_switches()

        at_slots_start = self._queues_at_slots_start(start, copies)
        self._start_from(start, copies)
        self._clear_events(rows)
        self.world.edge_events[AT_START, copies] = at_slots_start
        start_lines(self.model, self.world, copies)
        self.appraise()
        if "fidelity" in options:
            self._require_fidelity(options["fidelity"], rows)

    def _given(self, start: Observation, copies: Ints) -> Observation:
        arrays = arrays_of(self.world)
        return {key: np.broadcast_to(start[key], arrays[key].shape)[copies] for key in start}

    def _queues_at_slots_start(self, start: Observation, copies: Ints) -> Ints | int:
        """An observation from mid-slot lacks them. A copy of the env that it is from has them."""
        if not np.any(start.get("swap_round", 0)):
            return 0
        given = self._given(start, copies)
        is_own = (given["requests"] == self.world.queues[copies]).all(axis=1)
        is_own &= (given["swap_round"] == self.world.swap_round[copies]).all(axis=1)
        if self.reward in BY_THE_SLOTS_START and not is_own.all():
            warn(
                f"the reward {self.reward!r} counts the queues at the slot's start, which a reset "
                "in mid-slot does not give; until this slot ends it takes the given ones"
            )
        own = self.world.edge_events[AT_START, copies]
        return np.where(is_own[:, None], own, given["requests"])

    def _start_from(self, start: Observation, copies: Ints) -> None:
        arrays = arrays_of(self.world)
        given = self._given(start, copies)
        if start and self._has_traffic:
            users = np.broadcast_to(self.model.edges, self.world.queues.shape)[copies]
            require_within_limits(given, users)
        if start and self._has_ages:
            switches = [self.episode_switches.running[copy] for copy in copies]
            is_for_all = all(start[key].ndim < arrays[key].ndim for key in start)
            if is_for_all and len(distinct(switches)[0]) == 1:
                switches = switches[:1]
            states = [completed(own, of_copy(given, place)) for place, own in enumerate(switches)]
            given = {key: np.array([state[key] for state in states]) for key in states[0]}
        for key, array in arrays.items():
            array[copies] = given.get(key, FIELDS[key].empty)
        self.world.allotment[copies] = self.switch.buffer_size

    def _clear_events(self, rows: Bools | slice) -> None:
        self.world.edge_events[:, rows] = 0
        self.world.node_events[:, rows] = 0
        self.world.quality["delivered"][rows] = 0
        self.actions.conflicts[rows] = 0

    def _require_fidelity(self, given: Any, rows: Bools | slice) -> None:
        """An observation may be passed as the options, but its fidelities are not free."""
        found = self.world.quality["fidelity"]
        fits = np.shape(given) in (found.shape, found.shape[1:])
        if not (fits and np.allclose(np.broadcast_to(given, found.shape)[rows], found[rows])):
            raise InputError(f"option fidelity is {show(given)}, but the ages give {show(found)}")

    # --- Stepping ---

    def step(self, actions: Any) -> Floats:
        """Run a slot, or a round of one. The rewards that come back last until the next one."""
        self.actions.decode(actions)
        if self._built_in is None:
            return self._advance_for_a_function()
        self.advance()
        return self._built_in(self.model, self.world)

    def advance(self) -> None:
        """Play the decoded actions."""
        if self._advance is None:
            own = compiled_for(self.episode_switches.running, advance_all)
            self._advance = self._bound(own, self.actions.matchings, self.resting)
        self._advance.call()

    def _advance_for_a_function(self) -> Floats:
        """Play the decoded actions, and ask the user's function for the rewards."""
        assert callable(self.reward)
        fields: dict[str, Any] = {}
        fields["entanglement"] = self.world.stock.copy()
        fields["requests"] = self.world.queues.copy()
        self.advance()
        fields["next_entanglement"] = self.world.stock.copy()
        fields["next_requests"] = self.world.queues.copy()
        fields["ends_slot"] = has_ended_slot(self.world)
        costs = self.model.edges["holding_cost"]
        fields["holding_cost"] = np.broadcast_to(costs, self.world.queues.shape)
        fields |= self._events(_ALL)

        if getattr(self.reward, "batched", False):
            rewards = self.reward(Slot(**fields))
        else:
            rewards = [0] * len(self.resting)
            for copy in np.flatnonzero(~self.resting).tolist():
                rewards[copy] = self.reward(Slot(**of_copy(fields, copy)))
        allowed = "one number for each copy of the switch"
        return checks.numeric_array("reward", rewards, self.resting.shape, allowed).astype(float)

    # --- What comes out ---

    def observation_space(self) -> Space[Any]:
        """That of one copy."""
        return self._view.space(self.switch)

    def observe(self) -> Any:
        """The state, in the kind of observation that the batch was made with."""
        return self._view.observe(self)

    def counts(self) -> Observation:
        return self._counts()

    def flat(self) -> Singles:
        return self.features(usual_saturation(self.switch))

    def features(self, saturation: float) -> Singles:
        """The flat observation, in which a backlog above ``saturation`` is scaled down."""
        if not self._features.size:
            self._features = np.zeros((len(self.resting), feature_count(self.switch)), np.float32)
        if saturation not in self._encoders:
            self._encoders[saturation] = self._bound(fill_all_features, saturation, self._features)
        self._encoders[saturation].call()
        encoded: Singles = self._features[self._shown_copies].copy()
        return encoded

    def graph(self) -> Observation:
        if self._graph is None:
            self._graph = GraphEncoder(self.episode_switches.running, self.model, self.world)
        return self._graph(self._shown_copies)

    def events(self) -> dict[str, Any]:
        """The last slot's ``info``."""
        events = self._events(self._shown_copies)
        conflicts = self.actions.conflicts
        events["conflicts"] = conflicts.copy() if self.shape else conflicts.item()
        return events

    def _events(self, copies: int | slice) -> dict[str, Any]:
        # Two copies of whole blocks are quicker than one for each key.
        edges = self.world.edge_events[: self._edge_rows, copies].copy()
        nodes = self.world.node_events[: self._event_rows, copies].copy()
        events = {"served": edges[SERVED], "arrivals": edges[ARRIVED]}
        for key, row in self._node_events.items():
            events[key] = nodes[row]
        if self._has_ages:
            events["fidelity"] = self.world.quality["delivered"][copies].copy()
        if self._has_traffic:
            events["lost"] = edges[LOST]
        return events

    def masks(self) -> Bools:
        masks: Bools = self.actions.masks()[self._shown_copies]
        return masks

    def mask_for_info(self) -> Flags:
        """As Gymnasium's ``Discrete.sample`` takes it."""
        return self.masks().view(np.int8)


def _node_events_of(switch: Switch) -> dict[str, int]:
    """The keys of ``info`` that this switch has, with their rows of ``World.node_events``."""
    can_happen = {
        "expired": switch.has_ages,
        "purified": purifies(switch),
        "trimmed": switch.shared_memories is not None,
    }
    return {key: row for row, key in enumerate(NODE_EVENTS) if can_happen.get(key, True)}


class View(NamedTuple):
    """A kind of observation."""

    space: Callable[[Switch], Space[Any]]
    observe: Callable[[Batch], Any]
    require_room: Callable[[Switch, int], None] | None = None  # for so many copies


VIEWS = {
    "counts": View(observation_space, Batch.counts),
    "flat": View(flat_space, Batch.flat),
    "graph": View(graph_space, Batch.graph, require_room_for_graphs),
}
