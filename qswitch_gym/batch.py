"""What the single env and the vector env share: copies of a switch, reset and stepped."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from . import checks, limits
from .actions import ACTION_MODES
from .arrays import Array, Bools, Floats, Ints, Observation
from .dynamics import advance_all, build_model, empty_world, seed_world
from .errors import InputError, show, unknown
from .files import SwitchLike, load_switch
from .jit import Bound
from .rewards import REWARD_ROWS, Reward, Slot


class Batch:
    """``shape`` is the shape in front of every array that goes in or out: () or (copies,)."""

    def __init__(
        self,
        switch: SwitchLike,
        shape: tuple[int, ...],
        action_mode: str,
        reward: Reward,
        strict: bool,
    ) -> None:
        self.switch = load_switch(switch)
        self.shape = shape
        self.world = empty_world(self.switch, shape[0] if shape else 1)
        mode = checks.choice("action_mode", action_mode, ACTION_MODES)
        self.actions = mode(self.switch, self.world, shape, bool(strict))
        model = build_model(self.switch)
        self._advance = Bound(advance_all, model, self.world, self.actions.matchings)
        self._reward = reward if callable(reward) else checks.choice("reward", reward, REWARD_ROWS)
        self._copies: int | slice = slice(None) if shape else 0
        self.world.keys[:] = np.random.SeedSequence().generate_state(
            len(self.world.keys), np.uint64
        )

    def observation_space(self) -> spaces.Dict:
        longest = np.iinfo(np.int64).max - 1  # Box.sample adds 1
        return spaces.Dict(
            entanglement=spaces.Box(0, self.switch.buffer_size.copy(), dtype=np.int64),
            requests=spaces.Box(0, longest, (len(self.switch.edges),), np.int64),
        )

    def reset(self, seeds: Sequence[int | None] | None, options: Mapping[str, Any] | None) -> None:
        """Without seeds, the streams run on."""
        highs = {
            "entanglement": self.switch.buffer_size,
            "requests": np.full(len(self.switch.edges), limits.QUEUE_LENGTH),
        }
        start: dict[str, Array | int] = dict.fromkeys(highs, 0)
        for field, value in (options or {}).items():
            if field not in highs:
                raise unknown("reset option", field, highs)
            start[field] = self._counts(field, value, highs[field])
        if seeds is not None:
            seed_world(self.world, seeds)
        self.world.stock[:] = start["entanglement"]
        self.world.queues[:] = start["requests"]
        self.world.edge_events[:] = 0

    def _counts(self, field: str, value: Any, high: Ints) -> Array:
        allowed = f"{len(high)} whole numbers from 0 up to {show(high)}"
        per_copy = np.iterable(value) and any(map(np.iterable, value))
        shape = (self.shape if per_copy else ()) + high.shape
        counts = checks.numeric_array(f"option {field}", value, shape, allowed)
        if not np.all((counts >= 0) & (counts <= high) & (counts == np.round(counts))):
            raise InputError(f"option {field} is {show(value)}; it must be {allowed}")
        return counts

    def observe(self) -> Observation:
        return {
            "entanglement": self.world.stock[self._copies].copy(),
            "requests": self.world.queues[self._copies].copy(),
        }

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
        fields = (*before, *after, *world.edge_events.copy(), *world.node_events.copy())
        if getattr(self._reward, "batched", False):
            given = self._reward(Slot(*fields))
        else:
            given = [self._reward(Slot(*row)) for row in zip(*fields, strict=True)]
        allowed = "one number for each copy of the switch"
        return checks.numeric_array("reward", given, world.keys.shape, allowed).astype(float)

    def events(self) -> dict[str, Any]:
        """The last slot's ``info``."""
        edges = self.world.edge_events[:, self._copies].copy()
        nodes = self.world.node_events[:, self._copies].copy()
        conflicts = self.actions.conflicts
        return {
            "served": edges[0],
            "arrivals": edges[1],
            "generated": nodes[0],
            "used": nodes[1],
            "decohered": nodes[2],
            "overflowed": nodes[3],
            "conflicts": conflicts.copy() if self.shape else conflicts.item(),
        }

    def masks(self) -> Bools:
        masks: Bools = self.actions.masks()[self._copies]
        return masks
