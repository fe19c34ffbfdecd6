"""The fixed sizes to which any switch's observations, actions and events are filled with zeros."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ...files import SwitchLike, load_switch
from ...files.sets import SwitchSet, switch_set
from ...support import checks, limits
from ...support.arrays import Array
from ...support.errors import InputError, TooLargeError, show
from ...switch.description import Switch
from ...world.state import NODE_EVENTS
from ..actions import ROUNDING, ScoreActions
from ..copies import OPTIONAL_EVENTS
from ..episode_switches import EpisodeSwitches, First, Sampler, Source, first_of
from ..graph_observation import Shapes, universal_shapes

# Every switch of the training set fits these.
MAX_NODES = 10
MAX_EDGES = 32

_NO_SWITCH_YET = Switch(
    [(0, 1)],
    entanglement_rate=0,
    decoherence=0,
    buffer_size=1,
    request_rate=0,
    name="none before a reset",
)

AnySource = Source | Sequence[SwitchLike]


class Padding(NamedTuple):
    nodes: int
    edges: int

    @property
    def shapes(self) -> Shapes:
        return universal_shapes(self.nodes, self.edges)

    @property
    def action_space(self) -> spaces.Box:
        return spaces.Box(-1.0, 1.0, (self.edges + self.nodes,), np.float32)

    def require_fit(
        self, switch: Switch, advice: str = "raise those when you make the env"
    ) -> None:
        if len(switch.nodes) > self.nodes or len(switch.edges) > self.edges:
            raise TooLargeError(
                f"{switch.name} has {len(switch.nodes):,} nodes and {len(switch.edges):,} edges, "
                f"which do not fit the padding of max_nodes={self.nodes} and "
                f"max_edges={self.edges}; {advice}"
            )

    def scores(self, actions: Any, copies: tuple[int, ...]) -> Array:
        """The actions as an array, or ``InputError``."""
        allowed = (
            f"a score from -1 to 1 for each of the {self.edges} places for edges, and then for "
            f"each of the {self.nodes} for nodes"
        )
        array = checks.numeric_array("action", actions, (*copies, self.edges + self.nodes), allowed)
        if not (array.min() >= -1 - ROUNDING and array.max() <= 1 + ROUNDING):
            raise InputError(f"action is {show(actions)}; it must be {allowed}{ScoreActions.hint}")
        return array

    def unpadded_scores(self, actions: Any, copies: tuple[int, ...], switch: Switch) -> Array:
        """The action that the switch's own env would take."""
        edges, nodes = np.split(self.scores(actions, copies), [self.edges], axis=-1)
        return np.concatenate(
            [edges[..., : len(switch.edges)], nodes[..., : len(switch.nodes)]], -1
        )

    def padded_events(self, events: dict[str, Any], copies: tuple[int, ...]) -> dict[str, Any]:
        """Those of a switch's own env, with every key that any switch has."""
        for key in (events.keys() | OPTIONAL_EVENTS) - {"conflicts"}:
            none = np.zeros((*copies, 0), float if key == "fidelity" else np.int64)
            size = self.nodes if key in NODE_EVENTS else self.edges
            events[key] = padded(events.get(key, none), (*copies, size))
        return events


def padded(array: Array, shape: tuple[int, ...]) -> Array:
    """The array, followed by zeros along each axis."""
    whole = np.zeros(shape, array.dtype)
    whole[tuple(map(slice, array.shape))] = array
    return whole


def checked_padding(max_nodes: int, max_edges: int) -> Padding:
    """From the arguments of an env."""
    return Padding(
        nodes=checks.integer("max_nodes", max_nodes, 2, limits.NODES),
        edges=checks.integer("max_edges", max_edges, 1, limits.EDGES),
    )


class _Draw:
    """Picks one of the switches for an episode, each with the same chance."""

    def __init__(self, switches: Sequence[Switch]) -> None:
        self._switches = switches

    def __call__(self, rng: np.random.Generator) -> Switch:
        return self._switches[int(rng.integers(len(self._switches)))]


def largest_of(switches: Sequence[Switch]) -> Sequence[Switch]:
    """Some that include the one with the most nodes, and the one with the most edges."""
    return switches.largest if isinstance(switches, SwitchSet) else switches


def checked_source(source: AnySource | None, padding: Padding) -> Switch | Sampler:
    """One switch that fits, or a function that draws them. None stands for the training set."""
    given: Any = switch_set("train") if source is None else source
    if callable(given):
        sampler: Sampler = given
        return sampler
    if isinstance(given, str) or not isinstance(given, Sequence | np.ndarray):
        switch = load_switch(given)
        padding.require_fit(switch)
        return switch
    if not len(given):
        raise InputError("switch is an empty sequence; give at least one switch to draw from")
    switches = given if isinstance(given, SwitchSet) else list(map(load_switch, given))
    for switch in largest_of(switches):
        padding.require_fit(switch)
    return _Draw(switches)


class AnySwitches(EpisodeSwitches):
    """Wherever it takes a switch, it also takes a sequence to draw from."""

    def __init__(self, source: Source, copies: int, padding: Padding) -> None:
        # The padding fixes the spaces, so a user's function is not asked before the first reset.
        first = first_of(source) if isinstance(source, Switch | _Draw) else First(_NO_SWITCH_YET)
        super().__init__(source, first, copies, padding.require_fit)
        self._padding = padding

    def checked(self, source: AnySource) -> Switch | Sampler:
        return checked_source(source, self._padding)
