"""What an env needs of its copies, whether they share a graph or not: steps, rewards and events."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space

from ..support import checks
from ..support.arrays import Array, Bools, Flags, Floats, Ints
from ..support.errors import InputError, show
from ..switch.description import Switch
from ..world.model import Model
from ..world.saved import SavedState
from ..world.state import ARRIVED, LOST, NODE_EVENTS, SERVED, World
from ..world.streams import WORLD, stream_key
from .episode_switches import EpisodeSwitches, Source
from .observations import of_copy
from .rewards import REWARDS, Reward, Slot, has_ended_slot, is_judged_by_loss

ALL = slice(None)
OPTIONAL_EVENTS = {"expired", "fidelity", "purified", "trimmed", "lost"}


class Episode(NamedTuple):
    number: int  # of the copy's resets so far
    seed: int | None  # that the last one was given


class Copies(ABC):
    """``shape`` is the shape in front of every array that goes in or out: () or (copies,).

    ``events`` names the optional keys that ``info`` has.
    """

    model: Model
    world: World
    episode_switches: EpisodeSwitches
    action_space: Space[Any]  # of one copy
    conflicts: Ints

    def __init__(self, shape: tuple[int, ...], reward: Reward, events: set[str]) -> None:
        self.shape = shape
        self.reward = reward
        self._built_in = None if callable(reward) else checks.choice("reward", reward, REWARDS)
        self._shown_copies: int | slice = ALL if shape else 0
        self.resting = np.zeros(shape or 1, np.bool_)  # copies that sit the next step out
        self.episodes = [Episode(0, None)] * len(self.resting)
        self._every_copy = list(range(len(self.resting)))
        self._no_seeds = [None] * len(self.resting)

        self._has_ages = "fidelity" in events
        self._has_traffic = "lost" in events
        self._edge_rows = LOST + self._has_traffic
        left_out = OPTIONAL_EVENTS - events
        self._node_events = {key: row for row, key in enumerate(NODE_EVENTS) if key not in left_out}
        self._event_rows = max(self._node_events.values()) + 1

    @property
    def switch(self) -> Switch:
        """That of the first copy."""
        return self.episode_switches.running[0]

    @abstractmethod
    def seed(self, seeds: Sequence[int | None]) -> None:
        """Restart the stream of each copy whose seed is not None."""

    def reset(
        self,
        seeds: Sequence[int | None] | None,
        options: Mapping[str, Any] | None,
        chosen: Bools | None = None,
    ) -> None:
        """Start an episode of the ``chosen`` copies, or of all. Without a seed a stream runs on."""
        options = own_options(options)
        copies = self._every_copy if chosen is None else np.flatnonzero(chosen).tolist()
        seeds = seeds or self._no_seeds
        if "state" in options:
            self._restore_all(options, copies, seeds)
        else:
            self._start_afresh(options, copies, seeds)
        for copy in copies:
            self.episodes[copy] = Episode(self.episodes[copy].number + 1, seeds[copy])

    def _restore_all(
        self, options: dict[str, Any], copies: list[int], seeds: Sequence[int | None]
    ) -> None:
        given = options.pop("state")
        if options:
            raise InputError(f"a state is whole, so it takes no other option: {', '.join(options)}")
        states = given if isinstance(given, list | tuple) else [given] * len(self.resting)
        if len(states) != len(self.resting) or not all(type(s) is SavedState for s in states):
            raise InputError(
                f"option state is {show(given)}; it must be what get_state() gave, for one copy "
                "or for each"
            )
        keys = [(c, stream_key(seeds[c], WORLD)) for c in copies if seeds[c] is not None]
        for copy in copies:
            if states[copy]._trace != self._trace_digest(copy):
                raise InputError("the state is from an env with another trace than this one has")
        if self.episode_switches.run_once({copy: states[copy].switch for copy in copies}):
            self._install_switches()
        self._restore(states, copies, dict(keys))
        self.episode_switches.restart([copy for copy, _ in keys])

    def _trace_digest(self, copy: int) -> str:
        return ""

    def steps_left(self) -> Ints | None:
        """Until each copy's trace ends; None if there is no such end."""
        return None

    @abstractmethod
    def _start_afresh(
        self, options: dict[str, Any], copies: list[int], seeds: Sequence[int | None]
    ) -> None:
        """``seeds`` has an entry for every copy, chosen or not."""

    @abstractmethod
    def _restore(
        self, states: Sequence[SavedState], copies: list[int], keys: dict[int, np.uint64]
    ) -> None:
        """The copies run their states' switches already. ``keys`` has any new streams."""

    @abstractmethod
    def state_of(self, copy: int) -> SavedState: ...

    @abstractmethod
    def decode(self, actions: Any) -> None:
        """Check the actions and keep them for ``advance``, or raise ``InputError``."""

    @abstractmethod
    def encoded(self, choices: Sequence[tuple[Flags, Ints]]) -> Array:
        """An action for each copy, which plays its matching and any allotment."""

    @abstractmethod
    def advance(self) -> None:
        """Play the decoded actions."""

    @abstractmethod
    def observation_space(self) -> Space[Any]:
        """That of one copy."""

    @abstractmethod
    def observe(self) -> Any:
        """The present state of the copies."""

    @abstractmethod
    def masks(self) -> Bools: ...

    def _renew(self, switch: Source | None, copies: list[int], seeds: Sequence[int | None]) -> None:
        """Seed these copies and give them their next switches."""
        if switch is not None:
            self.episode_switches.assign(switch, copies)
        if seeds is not self._no_seeds:
            chosen = set(copies)
            self.seed([seed if copy in chosen else None for copy, seed in enumerate(seeds)])
        if not self.episode_switches.settled:
            self.episode_switches.renew(copies, self.world.keys)
            self._install_switches()

    def _install_switches(self) -> None:  # noqa: B027
        """Called when any copy has another switch."""

    def scene(self, copy: int) -> tuple[World, int]:
        """The world that holds all of a copy's state, and its row there."""
        return self.world, copy

    def step(self, actions: Any) -> Floats:
        """Run a slot, or a round of one. The rewards that come back last until the next one."""
        self.decode(actions)
        if self._built_in is None:
            return self._advance_for_a_function()
        self.advance()
        return self._built_in(self.model, self.world)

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
        fields["can_lose"] = np.broadcast_to(is_judged_by_loss(self.model), self.resting.shape)
        fields |= self._events(ALL)

        if getattr(self.reward, "batched", False):
            rewards = self.reward(Slot(**fields))
        else:
            rewards = [0] * len(self.resting)
            for copy in np.flatnonzero(~self.resting).tolist():
                rewards[copy] = self.reward(Slot(**of_copy(fields, copy)))
        allowed = "one number for each copy of the switch"
        return checks.numeric_array("reward", rewards, self.resting.shape, allowed).astype(float)

    def events(self) -> dict[str, Any]:
        """The last slot's ``info``."""
        events = self._events(self._shown_copies)
        events["conflicts"] = self.conflicts.copy() if self.shape else self.conflicts.item()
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

    def mask_for_info(self) -> Flags:
        """As Gymnasium's ``Discrete.sample`` takes it."""
        return self.masks().view(np.int8)


def own_options(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """A copy of the options of ``reset``."""
    if not isinstance(options or {}, Mapping):
        raise InputError(f"options is {show(options)}; it must be a dict")
    return dict(options or {})
