"""The single environment."""

from typing import Any

import gymnasium

from . import checks
from .actions import indexed_matchings
from .arrays import Bools, Flags, Observation
from .batch import Batch
from .files import SwitchLike
from .rendering import RENDER_FPS, Viewer
from .rewards import Reward


class QuantumSwitchEnv(gymnasium.Env[Any, Any]):
    """Schedule a quantum switch: each slot, choose a matching of edges to serve.

    ## Action Space
    - ``"edges"``: ``MultiBinary(E)``. Edges that cannot be served are dropped; where two of the
      rest share a node, the lower index wins.
    - ``"index"``: ``Discrete``, a row of ``matchings``; 0 is the empty matching.
    - ``"scores"``: ``Box(-1, 1, (E,))``. The heaviest matching of the servable edges with a
      positive score is served.

    ## Observation Space
    A dict of integer arrays: ``entanglement`` for each node, ``requests`` for each edge.

    ## Rewards
    ``"backlog"`` is minus the requests waiting at the slot's end, ``"throughput"`` the requests
    served, ``"weighted"`` the served edges' queue lengths before service. A callable is given
    a ``Slot``.

    ## Starting State
    Empty, or ``options={"entanglement": [...], "requests": [...]}``.

    ## Episode End
    Never terminated. ``gym.make`` truncates after ``max_episode_steps``, by default 1,000.

    ## Arguments
    ``switch`` is a ``Switch``, a scenario's name or a file's path. With ``strict``, an
    ``"edges"`` action that is no matching raises and leaves the state as it was.
    """

    metadata = {  # noqa: RUF012
        "render_modes": ["ansi", "rgb_array", "human"],
        "render_fps": RENDER_FPS,
    }

    def __init__(
        self,
        switch: SwitchLike = "k4",
        action_mode: str = "edges",
        reward: Reward = "backlog",
        strict: bool = False,
        render_mode: str | None = None,
    ) -> None:
        self._batch = Batch(switch, (), action_mode, reward, strict)
        self.switch = self._batch.switch
        self.action_space = self._batch.actions.space
        self.observation_space = self._batch.observation_space()
        self._viewer = Viewer(self.switch, render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._slot = 0

    @property
    def matchings(self) -> Flags:
        """Row ``i`` is the matching of action ``i`` in the ``"index"`` mode."""
        return indexed_matchings(self.switch)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        seed = None if seed is None else checks.integer("seed", seed)
        self._batch.reset(None if seed is None else [seed], options)
        super().reset(seed=seed)
        self._slot = 0
        if self.render_mode == "human":
            self.render()
        return self._batch.observe(), {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        batch = self._batch
        reward = batch.step(action).item()
        self._slot += 1
        if self.render_mode == "human":
            self.render()
        return batch.observe(), reward, False, False, batch.events()

    def action_masks(self) -> Bools:
        """The actions whose edges can all be served. Idling is always among them."""
        return self._batch.masks()

    def render(self) -> Any:
        return self._viewer.render(self._batch.world, 0, self._slot)

    def close(self) -> None:
        self._viewer.close()
