"""Copies of one switch, or of switches of one shape, that are reset and stepped together."""

import functools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space

from ..support import checks, limits
from ..support.arrays import Array, Bools, Flags, Ints, Observation
from ..support.compiling import Bound
from ..support.errors import warn
from ..switch.description import Switch, purifies
from ..switch.traffic import can_lose, has_traffic
from ..world.fidelity import appraise_all
from ..world.lines import start_lines
from ..world.model import build_model
from ..world.saved import SavedState, change_stream, restore, saved, state_arrays, with_room_for
from ..world.state import (
    World,
    empty_world,
    seed_world,
)
from ..world.trace import fitted_traces
from ..world.transition import advance_all, compiled_for
from .copies import Copies
from .episode_switches import EpisodeSwitches, Source, first_of, require_alike
from .features import Singles, feature_count, fill_all_features, flat_space, usual_saturation
from .graph_observation import GraphEncoder, graph_space, made_universal, require_room_for_graphs
from .observations import Observer, observation_space
from .pooled_actions import actions_for
from .rewards import Reward
from .starts import begin_episode, starting_state


class Batch(Copies):
    def __init__(
        self,
        switch: Source,
        shape: tuple[int, ...],
        action_mode: str,
        reward: Reward,
        strict: bool,
        observation: str = "counts",
        world: World | None = None,
        trace: Any = None,
    ) -> None:
        """With ``world``, the copies are those of someone else, who has seeded them."""
        drawn = first_of(switch)
        first = drawn.switch
        self._view = checks.choice("observation", observation, VIEWS)
        count = shape[0] if shape else 1
        if self._view.require_room:
            self._view.require_room(first, count)
        traces = [] if trace is None else fitted_traces(trace, first, count, "copy")
        self._digests = [each.digest() for each in traces]
        self._trace_slots = np.array([each.slots or limits.TRACE_SLOTS for each in traces])
        self.world = world or empty_world(first, count, traces=traces)
        if world is None:
            self.world.keys[:] = np.random.SeedSequence().generate_state(count, np.uint64)
        self.episode_switches = EpisodeSwitches(switch, drawn, count, partial(require_alike, first))

        strict = checks.flag("strict", strict)
        is_universal = observation == "universal"
        self.actions = actions_for(first, self.world, shape, action_mode, strict, is_universal)
        self.action_space = self.actions.space
        self.conflicts = self.actions.conflicts
        super().__init__(shape, reward, _optional_events_of(first))
        if reward == "loss" and not can_lose(first):
            warn(f"{first.name} has no deadline or queue_limit, so the reward 'loss' is always 0")

        self._counts = Observer(self.world, self._shown_copies)
        self._features = np.zeros((0, 0), np.float32)
        self._install_switches()
        if world is None:
            start_lines(self.model, self.world, np.arange(count))

    def _install_switches(self) -> None:
        """Build the model of the switches that run now. Kernels are bound to it on first use."""
        self.model = build_model(self.episode_switches.running)
        self.actions.follow(self.episode_switches.running)
        self._advance: Bound | None = None
        self._encoders: dict[float, Bound] = {}
        self._graph: GraphEncoder | None = None
        self.appraise()

    def _bound(self, function: Any, *arguments: Any) -> Bound:
        return Bound(function, self.model, self.world, *arguments)

    def appraise(self) -> None:
        """Bring the fidelities up to date, after the world was written to."""
        if self._has_ages:
            appraise_all(self.model, self.world)

    # --- Starting an episode ---

    def seed(self, seeds: Sequence[int | None]) -> None:
        slots = self.world.clock.copy()
        seed_world(self.world, seeds)
        if self.world.playback is not None:
            self.world.playback.origins[:] -= slots - self.world.clock
        seeded = [copy for copy, seed in enumerate(seeds) if seed is not None]
        self.episode_switches.restart(seeded)
        start_lines(self.model, self.world, np.array(seeded, np.int64))

    def _start_afresh(
        self, options: dict[str, Any], copies: list[int], seeds: Sequence[int | None]
    ) -> None:
        new_switch = options.pop("switch", None)
        start = starting_state(self.switch, options, self.shape) if options else {}
        self._renew(new_switch, copies, seeds)
        running = self.episode_switches.running
        begin_episode(self.model, self.world, running, start, np.array(copies), self.reward)
        self.conflicts[copies] = 0

    def state_of(self, copy: int) -> SavedState:
        switch = self.episode_switches.running[copy]
        return saved(switch, self.world, self._state_arrays, copy, self._trace_digest(copy))

    def _restore(
        self, states: Sequence[SavedState], copies: list[int], keys: dict[int, np.uint64]
    ) -> None:
        by_state: dict[SavedState, list[int]] = {}
        for copy in copies:
            by_state.setdefault(states[copy], []).append(copy)
        for state, own in by_state.items():
            if (world := with_room_for(state, self.world)) is not self.world:
                self.world = world
                self._advance = None
            places = own[0] if len(own) == 1 else np.array(own)  # a number is quicker
            restore(state, self.world, self._state_arrays, places)
            self.conflicts[places] = 0
        for copy, key in keys.items():
            change_stream(self.world, copy, key)

    @functools.cached_property
    def _state_arrays(self) -> list[Array]:
        return state_arrays(self.world)

    def __getstate__(self) -> dict[str, Any]:
        """Views do not survive copying."""
        return {name: value for name, value in vars(self).items() if name != "_state_arrays"}

    def _trace_digest(self, copy: int) -> str:
        return self._digests[copy % len(self._digests)] if self._digests else ""

    def steps_left(self) -> Ints | None:
        if self.world.playback is None:
            return None
        slots = self._trace_slots - (self.world.clock - self.world.playback.origins)
        steps: Ints = slots * self.switch.swap_rounds - self.world.swap_round.sum(axis=1)
        return steps

    # --- Stepping ---

    def decode(self, actions: Any) -> None:
        self.actions.decode(actions)

    def encoded(self, choices: Sequence[tuple[Flags, Ints]]) -> Array:
        matchings, allotments = map(np.array, zip(*choices, strict=True))
        return self.actions.encode(matchings, allotments)

    def advance(self) -> None:
        if self._advance is None:
            own = compiled_for(self.episode_switches.running, advance_all)
            self._advance = self._bound(own, self.actions.matchings, self.resting)
        self._advance.call()

    # --- What comes out ---

    def observation_space(self) -> Space[Any]:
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

    def universal(self) -> Observation:
        return made_universal(self.graph(), self.switch)

    def masks(self) -> Bools:
        masks: Bools = self.actions.masks()[self._shown_copies]
        return masks


def _optional_events_of(switch: Switch) -> set[str]:
    can_happen = {
        "expired": switch.has_ages,
        "fidelity": switch.has_ages,
        "purified": purifies(switch),
        "trimmed": switch.shared_memories is not None,
        "lost": has_traffic(switch),
    }
    return {key for key, happens in can_happen.items() if happens}


class View(NamedTuple):
    """A kind of observation."""

    space: Callable[[Switch], Space[Any]]
    observe: Callable[[Batch], Any]
    require_room: Callable[[Switch, int], None] | None = None  # for so many copies


VIEWS = {
    "counts": View(observation_space, Batch.counts),
    "flat": View(flat_space, Batch.flat),
    "graph": View(graph_space, Batch.graph, require_room_for_graphs),
    "universal": View(
        partial(graph_space, universal=True),
        Batch.universal,
        partial(require_room_for_graphs, universal=True),
    ),
}
