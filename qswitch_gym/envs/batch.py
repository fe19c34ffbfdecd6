"""What the single env and the vector env share: copies of a switch, reset and stepped."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import Space

from ..support import checks
from ..support.arrays import Array, Bools, Floats
from ..support.compiling import Bound
from ..support.errors import InputError, show
from ..switch.description import Switch
from ..world.fidelity import appraise_all
from ..world.state import build_model, empty_world, seed_world
from ..world.transition import advance_all
from .actions import ACTION_MODES
from .episode_switches import EpisodeSwitches, Source, first_switch
from .features import Singles, feature_count, fill_all_features, flat_space, usual_saturation
from .observations import observation_space, observe, require_ages, starting_state
from .rewards import REWARD_ROWS, Reward, Slot


class Batch:
    """``shape`` is the shape in front of every array that goes in or out: () or (copies,)."""

    def __init__(
        self,
        switch: Source,
        shape: tuple[int, ...],
        action_mode: str,
        reward: Reward,
        strict: bool,
        flat: bool = False,
    ) -> None:
        first, self.shape, self._flat = first_switch(switch), shape, checks.flag("flat", flat)
        self.world = empty_world(first, shape[0] if shape else 1)
        count = len(self.world.keys)
        self.episode_switches = EpisodeSwitches(switch, first, count)
        self.resting = np.zeros(count, np.bool_)  # copies that sit the next step out
        mode = checks.choice("action_mode", action_mode, ACTION_MODES)
        self.actions = mode(first, self.world, shape, checks.flag("strict", strict))
        self._reward = reward if callable(reward) else checks.choice("reward", reward, REWARD_ROWS)
        self._copies: int | slice = slice(None) if shape else 0
        self._aged = first.has_ages
        self._features = np.zeros((0, 0), np.float32)
        self._install()
        self.world.keys[:] = np.random.SeedSequence().generate_state(count, np.uint64)

    @property
    def switch(self) -> Switch:
        """That of the first copy."""
        return self.episode_switches.running[0]

    def _install(self) -> None:
        self.model = build_model(self.episode_switches.running)
        parts = self.model, self.world
        self._advance = Bound(advance_all, *parts, self.actions.matchings, self.resting)
        self._encoders: dict[float, Bound] = {}
        self.appraise()

    def appraise(self) -> None:
        """Bring the fidelities up to date, after the world was written to."""
        if self._aged:
            appraise_all(self.model, self.world)

    def observation_space(self) -> Space[Any]:
        return flat_space(self.switch) if self._flat else observation_space(self.switch)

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
        wholes = world.stock, world.queues, world.ages
        values: Sequence[Any] = (0, 0, -1)
        if start:
            values = [np.broadcast_to(v, w.shape)[rows] for v, w in zip(start, wholes, strict=True)]
            for place, copy in enumerate(copies if self._aged else ()):
                require_ages(
                    self.episode_switches.running[copy], values[0][place], values[2][place]
                )
        for whole, value in zip(wholes, values, strict=True):
            whole[rows] = value
        world.edge_events[:, rows] = world.node_events[:, rows] = self.actions.conflicts[rows] = 0
        world.quality["delivered"][rows] = 0
        self.appraise()
        if "fidelity" in options:
            self._require_fidelity(options["fidelity"], rows)

    def _require_fidelity(self, given: Any, rows: Any) -> None:
        """An observation may be passed as the options, but its fidelities are not free."""
        found = self.world.quality["fidelity"]
        fitting = np.shape(given) in (found.shape, found.shape[1:])
        if not (fitting and np.allclose(np.broadcast_to(given, found.shape)[rows], found[rows])):
            raise InputError(f"option fidelity is {show(given)}, but the ages give {show(found)}")

    def observe(self) -> Any:
        if self._flat:
            return self.features(usual_saturation(self.switch))
        return observe(self.world, self._copies)

    def features(self, saturation: float) -> Singles:
        if not self._features.size:
            self._features = np.zeros((len(self.resting), feature_count(self.switch)), np.float32)
        if saturation not in self._encoders:
            parts = self.model, self.world, saturation, self._features
            self._encoders[saturation] = Bound(fill_all_features, *parts)
        self._encoders[saturation].call()
        encoded: Singles = self._features[self._copies].copy()
        return encoded

    def step(self, actions: Any) -> Floats:
        """Run a slot. The rewards that come back last until the next one."""
        world = self.world
        self.actions.decode(actions)
        if isinstance(self._reward, int):
            self._advance.call()
            rewards: Floats = world.rewards[self._reward]
            return rewards
        before = world.stock.copy(), world.queues.copy()
        self._advance.call()
        after = world.stock.copy(), world.queues.copy()
        fields: list[Array] = [*before, *after, *world.edge_events.copy()]
        fields += list(world.node_events[: 4 + self._aged].copy())
        fields += [world.quality["delivered"].copy()] * self._aged
        if getattr(self._reward, "batched", False):
            given = self._reward(Slot(*fields))
        else:
            rows = zip(self.resting, *fields, strict=True)
            given = [0 if rests else self._reward(Slot(*row)) for rests, *row in rows]
        allowed = "one number for each copy of the switch"
        return checks.numeric_array("reward", given, world.keys.shape, allowed).astype(float)

    def events(self) -> dict[str, Any]:
        """The last slot's ``info``."""
        edges = self.world.edge_events[:, self._copies].copy()
        nodes = self.world.node_events[: 4 + self._aged, self._copies].copy()
        conflicts = self.actions.conflicts
        events = {
            "served": edges[0],
            "arrivals": edges[1],
            "generated": nodes[0],
            "used": nodes[1],
            "decohered": nodes[2],
            "overflowed": nodes[3],
            "conflicts": conflicts.copy() if self.shape else conflicts.item(),
        }
        if self._aged:
            events["expired"] = nodes[4]
            events["fidelity"] = self.world.quality["delivered"][self._copies].copy()
        return events

    def masks(self) -> Bools:
        masks: Bools = self.actions.masks()[self._copies]
        return masks
