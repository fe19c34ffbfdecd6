"""Envs whose slots a simulation plays, so that a learner's policy sees the spaces it trained in."""

from typing import Any, NamedTuple

from gymnasium import Space

from qswitch_gym import Switch
from qswitch_gym.env import QuantumSwitchEnv
from qswitch_gym.envs.batch import Batch
from qswitch_gym.envs.graph_observation import space_with
from qswitch_gym.envs.padded.padding import Padding, padded
from qswitch_gym.envs.rewards import Reward
from qswitch_gym.support.arrays import Observation
from qswitch_gym.world.model import build_model
from qswitch_gym.world.state import World, empty_world, rows_of

from ..core.policy import Arena


class Settings(NamedTuple):
    """The arguments of an env that a policy can tell."""

    action_mode: str
    observation: str = "counts"
    reward: Reward = "objective"
    events: str = "step"
    info_mask: bool = False
    padding: Padding | None = None  # that of ``QuantumSwitch-Any-v0``


def standing_arena(switch: Switch) -> Arena:
    """One empty copy, in which a step plays nothing."""
    return Arena(build_model([switch]), empty_world(switch, 1), lambda actions, first: None, [0])


class _BatchAsTrained(Batch):
    """With padding, its spaces and events are those of ``QuantumSwitch-Any-v0``."""

    def __init__(
        self, switch: Switch, shape: tuple[int, ...], settings: Settings, world: World | None
    ) -> None:
        self._padding = settings.padding
        if self._padding:
            self._padding.require_fit(switch, "train with greater ones to play it")
        mode, observation, reward = settings.action_mode, settings.observation, settings.reward
        super().__init__(switch, shape, mode, reward, False, observation, world)
        if self._padding:
            self.action_space = self._padding.action_space

    def decode(self, actions: Any) -> None:
        if self._padding:
            actions = self._padding.unpadded_scores(actions, self.shape, self.switch)
        super().decode(actions)

    def observation_space(self) -> Space[Any]:
        return space_with(self._padding.shapes) if self._padding else super().observation_space()

    def observe(self) -> Any:
        obs: Observation = super().observe()
        if not self._padding:
            return obs
        shapes = self._padding.shapes
        return {key: padded(obs[key], self.shape + sizes) for key, sizes in shapes.items()}

    def events(self) -> dict[str, Any]:
        events = super().events()
        return self._padding.padded_events(events, self.shape) if self._padding else events


class LinkedBatch(_BatchAsTrained):
    """All of a simulation's copies at once."""

    def __init__(self, switch: Switch, arena: Arena, settings: Settings) -> None:
        super().__init__(switch, arena.world.keys.shape, settings, arena.world)
        self._play = arena.play

    def advance(self) -> None:
        self._play(self.actions, 0)


class LinkedEnv(QuantumSwitchEnv):
    """One copy, for Gymnasium's wrappers. Until it is linked, a step leaves its state as it is."""

    _batch: Batch

    def __init__(self, switch: Switch, settings: Settings) -> None:
        batch = _BatchAsTrained(switch, (), settings, None)
        mode, observation = settings.action_mode, settings.observation
        self._set_up(batch, mode, observation, None, settings.events, settings.info_mask)
        vars(batch)["advance"] = self._advance
        self._arena: Arena | None = None

    def link(self, arena: Arena, copy: int) -> None:
        self._arena = arena
        self._copy = copy
        played = rows_of(arena.world, copy)
        self._rows = [(own, played[name]) for name, own in rows_of(self._batch.world, 0).items()]

    def _advance(self) -> None:
        if self._arena:
            self._arena.world.allotment[self._copy] = self._batch.world.allotment[0]
            self._arena.play(self._batch.actions, self._copy)
            for own, played in self._rows:
                own[...] = played
