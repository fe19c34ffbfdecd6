"""Envs whose slots a simulation plays, so that a learner's policy sees the spaces it trained in."""

from typing import Any, NamedTuple

from qswitch_gym import Switch
from qswitch_gym.env import QuantumSwitchEnv
from qswitch_gym.envs.batch import Batch
from qswitch_gym.envs.rewards import Reward
from qswitch_gym.world.model import build_model
from qswitch_gym.world.state import World, empty_world

from ..core.policy import Arena

_COPIES_SECOND = ("node_events", "edge_events", "rewards")  # the others have the copies first


class Settings(NamedTuple):
    """The arguments of an env that a policy can tell."""

    action_mode: str
    observation: str = "counts"
    reward: Reward = "backlog"
    events: str = "step"
    info_mask: bool = False


def standing_arena(switch: Switch) -> Arena:
    """One empty copy, in which a step plays nothing."""
    return Arena(build_model([switch]), empty_world(switch, 1), lambda actions, first: None, [0])


class LinkedBatch(Batch):
    """All of a simulation's copies at once."""

    def __init__(self, switch: Switch, arena: Arena, settings: Settings) -> None:
        super().__init__(
            switch,
            arena.world.keys.shape,
            settings.action_mode,
            settings.reward,
            strict=False,
            observation=settings.observation,
            world=arena.world,
        )
        self._play = arena.play

    def advance(self) -> None:
        self._play(self.actions, 0)


class LinkedEnv(QuantumSwitchEnv):
    """One copy, for Gymnasium's wrappers. Until it is linked, a step leaves its state as it is."""

    def __init__(self, switch: Switch, settings: Settings) -> None:
        super().__init__(switch, **settings._asdict())
        vars(self._batch)["advance"] = self._advance
        self._arena: Arena | None = None

    def link(self, arena: Arena, copy: int) -> None:
        self._arena = arena
        self._copy = copy
        self._rows: list[tuple[Any, Any]] = [
            (own[:, 0], whole[:, copy]) if name in _COPIES_SECOND else (own, whole[copy : copy + 1])
            for name, own, whole in zip(World._fields, self._batch.world, arena.world, strict=True)
            if own.size and name not in ("keys", "clock")
        ]

    def _advance(self) -> None:
        if self._arena:
            self._arena.world.allotment[self._copy] = self._batch.world.allotment[0]
            self._arena.play(self._batch.actions, self._copy)
            for own, played in self._rows:
                own[...] = played
