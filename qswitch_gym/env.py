"""The single environments."""

import math
from typing import Any

import gymnasium

from .envs.batch import Batch
from .envs.copies import Copies
from .envs.episode_switches import Source
from .envs.padded.batch import PaddedBatch
from .envs.padded.padding import MAX_EDGES, MAX_NODES, AnySource, checked_padding
from .envs.rewards import Reward
from .envs.settings import (
    EPISODE_STEPS,
    FIXED,
    Configurable,
    check_events,
    check_info_mask,
    chosen_mode,
    chosen_observation,
    generator_of,
    warn_if_cut_short,
    warn_if_too_short,
)
from .rendering import RENDER_FPS, Viewer
from .support import checks
from .support.arrays import Bools
from .world.trace import Trace


class QuantumSwitchEnv(Configurable, gymnasium.Env[Any, Any]):
    """Schedule a quantum switch: each slot, choose a matching of edges to serve.

    ## Action Space
    - ``"edges"``: ``MultiBinary(E)``. Edges that cannot be served are dropped; where two of the
      rest share a node, or they pass ``max_swaps``, the lower index wins.
    - ``"index"``: ``Discrete``, a row of ``matchings``; 0 is the empty matching.
    - ``"scores"``: ``Box(-1, 1, (E,))``. The heaviest matching of the servable edges with a
      positive score is served.

    With ``shared_memories`` each mode has one more entry for each node: its number of memories
    or, with ``"scores"``, a score. An action without those gets the default allotment.

    ## Observation Space
    - ``"counts"``: a dict of integer arrays, ``entanglement`` for each node and ``requests`` for
      each edge. A switch with fidelities or a cut-off adds ``age`` and ``fidelity``, and one that
      purifies ``werner`` and ``rounds``. With ``swap_rounds`` a step is one round of a slot, and
      ``swap_round`` says which comes next. With a ``deadline``, ``wait`` says how long each edge's
      oldest request has waited.
    - ``"flat"``: a vector of floats for a network.
    - ``"graph"``: a dict of ``nodes`` and ``edges``, with a row of floats for each.
      ``NODE_FEATURES`` and ``EDGE_FEATURES`` name the columns, which every switch shares.
      Deadlines, limits or bursts add ``traffic``, with the columns ``TRAFFIC_FEATURES``.
    - ``"universal"``: the same, always with ``traffic``, and with the graph as ``incidence``. Its
      action is by default a score for each edge and then for each node, with or without a pool.

    ## Rewards
    ``"objective"``, the default, is what the score counts: ``"loss"`` if the switch can lose
    requests, and ``"backlog"`` otherwise. ``"backlog"`` is minus the requests waiting at the slot's
    end, and ``"loss"`` minus those lost. ``"net_drift"`` has the same aim without the noise of
    arrivals, and is the one to learn from. ``"throughput"`` is the requests served, ``"weighted"``
    the served edges' queue lengths before service, and ``"key"`` the secret bits. Each request
    counts times its ``holding_cost``. A callable is given a ``Slot``.

    ## Starting State
    Empty, or ``options={"entanglement": [...], "requests": [...], "age": [...]}``. The option
    ``"switch"`` changes the switch for one of the same shape. ``options={"state": state}``
    restores all that ``get_state()`` saved. With a seed, it has a new future.

    ## Episode End
    Never terminated. ``gym.make`` truncates after ``max_episode_steps``, by default 1,000. A
    trace also truncates where it ends.

    ## Arguments
    ``switch`` is a ``Switch``, a scenario's name, path or dict, or a function that draws a switch
    for each episode from a NumPy generator. With ``strict``, an ``"edges"`` action that is no
    matching raises and leaves the state as it was. ``events`` says where ``info`` has the slot's
    events: ``"step"``, ``"always"`` (zeros at a reset) or ``"never"``. ``info_mask`` puts the
    masks into every ``info``, as ``"action_mask"``. A ``trace`` gives the requests or the
    entanglement rates of each episode.
    """

    np_random = generator_of(gymnasium.Env)
    metadata = {  # noqa: RUF012
        "render_modes": ["ansi", "rgb_array", "human"],
        "render_fps": RENDER_FPS,
    }

    def __init__(
        self,
        switch: Source = "k4",
        action_mode: str | None = None,
        reward: Reward = "objective",
        strict: bool = False,
        render_mode: str | None = None,
        *,
        flat: bool = False,
        events: str = "step",
        info_mask: bool = False,
        observation: str | None = None,
        trace: Trace | None = None,
    ) -> None:
        observation = chosen_observation(observation, flat)
        action_mode = chosen_mode(action_mode, observation)
        batch = Batch(switch, (), action_mode, reward, strict, observation, trace=trace)
        self._set_up(batch, action_mode, observation, render_mode, events, info_mask)

    def _set_up(
        self,
        batch: Copies,
        action_mode: str,
        observation: str,
        render_mode: str | None,
        events: str,
        info_mask: bool,
    ) -> None:
        self._batch = batch
        self._step_events, self._reset_events = check_events(events)
        self._info_mask = check_info_mask(info_mask, action_mode)
        self.action_space = batch.action_space
        self.observation_space = batch.observation_space()
        self._settings: dict[str, Any] = {
            "action_mode": action_mode,
            "observation": observation,
            "reward": batch.reward,
            "events": events,
            "info_mask": info_mask,
        }
        self._viewer = Viewer(render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._slot = 0
        self._last_slot = math.inf  # of a trace

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode. Without a seed, the stream of arrivals runs on."""
        seed = None if seed is None else checks.integer("seed", seed)
        if self._slot == EPISODE_STEPS:
            warn_if_too_short(self.switch, EPISODE_STEPS)
            warn_if_cut_short(self._batch, EPISODE_STEPS)
        self._batch.reset(None if seed is None else [seed], options)
        super().reset(seed=seed)
        self._slot = 0
        if (left := self._batch.steps_left()) is not None:
            self._last_slot = left.item()
        if self.render_mode == "human":
            self.render()
        return self._batch.observe(), self._info(self._reset_events)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Run a slot, or a round. A refused action raises ``InputError`` and changes nothing."""
        batch = self._batch
        reward = batch.step(action).item()
        self._slot += 1
        if self.render_mode == "human":
            self.render()
        truncated = self._slot >= self._last_slot
        return batch.observe(), reward, False, truncated, self._info(self._step_events)

    def _info(self, with_events: bool) -> dict[str, Any]:
        info = self._batch.events() if with_events else {}
        if self._info_mask:
            info["action_mask"] = self._batch.mask_for_info()
        return info

    def action_masks(self) -> Bools:
        """The actions whose edges can all be served. Idling is always among them.

        Raises:
            InputError: In the ``"scores"`` mode, which has no masks.
        """
        return self._batch.masks()

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """As in Gymnasium, except that a fixed setting is refused rather than left on a wrapper."""
        if found := force or name in FIXED or hasattr(self, name):
            setattr(self, name, value)
        return found

    def render(self) -> Any:
        """The last slot as text, as a picture or in a window, by ``render_mode``."""
        return self._viewer.render(self.render_mode, self.switch, *self._batch.scene(0), self._slot)

    def close(self) -> None:
        self._viewer.close()


class AnySwitchEnv(QuantumSwitchEnv):
    """``QuantumSwitch-Any-v0``: each episode may have another switch, with any graph and features.

    A switch plays just as in ``QuantumSwitchEnv`` with ``observation="universal"``. But every array
    is padded with zeros to ``max_nodes`` and ``max_edges``, and ``info`` has all keys on every
    switch. The action is a score for each of the ``max_edges`` places, and then one for each of the
    ``max_nodes``. Those of the padding have no effect.

    ``switch`` is one switch, a sequence to draw from, or a function of a NumPy generator. By
    default it is ``switch_set("train")``.
    """

    def __init__(
        self,
        switch: AnySource | None = None,
        reward: Reward = "objective",
        render_mode: str | None = None,
        *,
        max_nodes: int = MAX_NODES,
        max_edges: int = MAX_EDGES,
        events: str = "step",
    ) -> None:
        padding = checked_padding(max_nodes, max_edges)
        batch = PaddedBatch(switch, (), reward, padding)
        self._set_up(batch, "scores", "universal", render_mode, events, info_mask=False)
        self._settings["padding"] = padding
