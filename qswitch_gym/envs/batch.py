"""What the single env and the vector env share: copies of a switch, reset and stepped."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space

from ..support import checks
from ..support.arrays import Bools, Flags, Floats, Ints, Observation
from ..support.compiling import Bound, specialised
from ..support.errors import InputError, show
from ..support.known_shapes import bound_for
from ..switch.description import Switch, purifies
from ..world.fidelity import appraise_all
from ..world.state import World, build_model, empty_world, seed_world
from ..world.transition import advance_all, flags_for
from .episode_switches import EpisodeSwitches, Source, first_switch
from .features import Singles, feature_count, fill_all_features, flat_space, usual_saturation
from .graph_observation import GraphEncoder, graph_space
from .observations import (
    EMPTY,
    arrays_of,
    completed,
    observation_space,
    observe,
    starting_state,
)
from .pooled_actions import actions_for
from .rewards import REWARDS, Reward, Slot

# The keys of `info` for the rows of `World.node_events`.
_NODE_EVENTS = "generated", "used", "decohered", "overflowed", "expired", "purified", "trimmed"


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
        self._view = checks.choice("observation", observation, VIEWS)
        self.world = world or empty_world(first, shape[0] if shape else 1)
        count = len(self.world.keys)
        self.episode_switches = EpisodeSwitches(switch, first, count)
        self.resting = np.zeros(count, np.bool_)  # copies that sit the next step out
        strict = checks.flag("strict", strict)
        self.actions = actions_for(first, self.world, shape, action_mode, strict)
        self.reward = reward
        self._built_in = None if callable(reward) else checks.choice("reward", reward, REWARDS)
        self._copies: int | slice = slice(None) if shape else 0
        self._aged = first.has_ages
        present = {
            "expired": self._aged,
            "purified": purifies(first),
            "trimmed": first.shared_memories,
        }
        self._node_events = {
            key: row for row, key in enumerate(_NODE_EVENTS) if present.get(key, True)
        }
        self._event_rows = max(self._node_events.values()) + 1
        self._features = np.zeros((0, 0), np.float32)
        self._install()
        if world is None:
            self.world.keys[:] = np.random.SeedSequence().generate_state(count, np.uint64)

    @property
    def switch(self) -> Switch:
        """That of the first copy."""
        return self.episode_switches.running[0]

    def _install(self) -> None:
        self.model = build_model(self.episode_switches.running)
        self.actions.follow(self.episode_switches.running)
        self._advance: Bound | None = None
        self._encoders: dict[float, Bound] = {}
        self._graph: GraphEncoder | None = None
        self.appraise()

    def _bound(self, function: Any, *arguments: Any) -> Bound:
        return bound_for(self.world.queues.shape, function, self.model, self.world, *arguments)

    def advance(self) -> None:
        """Play the decoded actions."""
        if self._advance is None:
            own = specialised(advance_all, flags_for(self.episode_switches.running))
            self._advance = self._bound(own, self.actions.matchings, self.resting)
        self._advance.call()

    def appraise(self) -> None:
        """Bring the fidelities up to date, after the world was written to."""
        if self._aged:
            appraise_all(self.model, self.world)

    def observation_space(self) -> Space[Any]:
        return self._view.space(self.switch)

    def seed(self, seeds: Sequence[int | None]) -> None:
        seed_world(self.world, seeds)
        self.episode_switches.restart(copy for copy, seed in enumerate(seeds) if seed is not None)

    def reset(
        self,
        seeds: Sequence[int | None] | None,
        options: Mapping[str, Any] | None,
        chosen: Bools | None = None,
    ) -> None:
        """Start an episode of the ``chosen`` copies, or of all. Without a seed a stream runs on."""
        world, rows = self.world, slice(None) if chosen is None else chosen
        copies = np.arange(len(world.keys))[rows]
        if not isinstance(options or {}, Mapping):
            raise InputError(f"options is {show(options)}; it must be a dict")
        options = dict(options or {})
        source = options.pop("switch", None)
        start = starting_state(self.switch, options, self.shape) if options else None
        if source is not None:
            self.episode_switches.assign(source, copies)
        if seeds is not None:
            self.seed([s if chosen is None or chosen[i] else None for i, s in enumerate(seeds)])
        if not self.episode_switches.settled:
            self.episode_switches.renew(copies, world.keys)
            self._install()
        self._start_from(start or {}, copies)
        world.edge_events[:, rows] = world.node_events[:, rows] = self.actions.conflicts[rows] = 0
        world.quality["delivered"][rows] = 0
        self.appraise()
        if "fidelity" in options:
            self._require_fidelity(options["fidelity"], rows)

    def _start_from(self, start: Observation, copies: Ints) -> None:
        wholes, running = arrays_of(self.world), self.episode_switches.running
        given = {k: np.broadcast_to(v, wholes[k].shape)[copies] for k, v in start.items()}
        if start and self._aged:
            own = [
                completed(running[copy], {key: rows[place] for key, rows in given.items()})
                for place, copy in enumerate(copies)
            ]
            given = {key: np.array([each[key] for each in own]) for key in wholes}
        for key, whole in wholes.items():
            whole[copies] = given.get(key, EMPTY[key])
        self.world.allotment[copies] = self.switch.buffer_size

    def _require_fidelity(self, given: Any, rows: Any) -> None:
        """An observation may be passed as the options, but its fidelities are not free."""
        found = self.world.quality["fidelity"]
        fitting = np.shape(given) in (found.shape, found.shape[1:])
        if not (fitting and np.allclose(np.broadcast_to(given, found.shape)[rows], found[rows])):
            raise InputError(f"option fidelity is {show(given)}, but the ages give {show(found)}")

    def observe(self) -> Any:
        """The state, in the kind of observation that the batch was made with."""
        return self._view.observe(self)

    def counts(self) -> Observation:
        return observe(self.world, self._copies)

    def flat(self) -> Singles:
        return self.features(usual_saturation(self.switch))

    def graph(self) -> Observation:
        if self._graph is None:
            self._graph = GraphEncoder(self.episode_switches.running, self.model, self.world)
        return self._graph(self._copies)

    def features(self, saturation: float) -> Singles:
        if not self._features.size:
            self._features = np.zeros((len(self.resting), feature_count(self.switch)), np.float32)
        if saturation not in self._encoders:
            self._encoders[saturation] = self._bound(fill_all_features, saturation, self._features)
        self._encoders[saturation].call()
        encoded: Singles = self._features[self._copies].copy()
        return encoded

    def step(self, actions: Any) -> Floats:
        """Run a slot. The rewards that come back last until the next one."""
        world = self.world
        self.actions.decode(actions)
        if self._built_in:
            self.advance()
            return self._built_in(self.model, world)
        assert callable(self.reward)
        fields: dict[str, Any] = {
            "entanglement": world.stock.copy(),
            "requests": world.queues.copy(),
        }
        self.advance()
        fields |= {"next_entanglement": world.stock.copy(), "next_requests": world.queues.copy()}
        fields |= self._events(slice(None))
        if getattr(self.reward, "batched", False):
            given = self.reward(Slot(**fields))
        else:
            given = [
                0
                if rests
                else self.reward(Slot(**{key: rows[copy] for key, rows in fields.items()}))
                for copy, rests in enumerate(self.resting)
            ]
        allowed = "one number for each copy of the switch"
        return checks.numeric_array("reward", given, world.keys.shape, allowed).astype(float)

    def _events(self, copies: int | slice) -> dict[str, Any]:
        edges = self.world.edge_events[:, copies].copy()
        nodes = self.world.node_events[: self._event_rows, copies].copy()
        events = {"served": edges[0], "arrivals": edges[1]}
        for key, row in self._node_events.items():
            events[key] = nodes[row]
        if self._aged:
            events["fidelity"] = self.world.quality["delivered"][copies].copy()
        return events

    def events(self) -> dict[str, Any]:
        """The last slot's ``info``."""
        events, conflicts = self._events(self._copies), self.actions.conflicts
        events["conflicts"] = conflicts.copy() if self.shape else conflicts.item()
        return events

    def masks(self) -> Bools:
        masks: Bools = self.actions.masks()[self._copies]
        return masks

    def mask_for_info(self) -> Flags:
        """As Gymnasium's ``Discrete.sample`` takes it."""
        return self.masks().view(np.int8)


class View(NamedTuple):
    """A kind of observation."""

    space: Callable[[Switch], Space[Any]]
    observe: Callable[[Batch], Any]


VIEWS = {
    "counts": View(observation_space, Batch.counts),
    "flat": View(flat_space, Batch.flat),
    "graph": View(graph_space, Batch.graph),
}
