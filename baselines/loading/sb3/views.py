"""What a model sees of the env: through the user's wrappers, or one of the views that need none."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from qswitch_gym import InputError, Switch
from qswitch_gym.envs.batch import Batch
from qswitch_gym.envs.features import feature_count, flat_space
from qswitch_gym.envs.graph_observation import NODE_FEATURES, graph_space, space_with
from qswitch_gym.envs.observations import observation_space
from qswitch_gym.envs.padded.padding import Padding
from qswitch_gym.support.errors import show

from ...support.failures import UnavailableError
from ..linked import LinkedEnv
from .pipeline import HOW_TO_PASS, OUR_ENVS, Env, flattened, layers

_PROBE = 40  # steps, which is longer than any usual stack of frames


class View(NamedTuple):
    space: spaces.Space[Any]
    observe: Callable[[Batch], Any]


def plain_views(switch: Switch, padding: Padding | None) -> dict[str, View]:
    """Named as the docs name them."""
    own = observation_space(switch)
    unbounded = (-np.inf, np.inf, (feature_count(switch),))
    joined = spaces.flatten_space(own)
    return {
        "dict": View(own, Batch.counts),
        "flattened": View(
            joined, lambda batch: flattened_like(own, batch.counts()).astype(joined.dtype)
        ),
        "flat": View(flat_space(switch), Batch.flat),
        "graph": View(graph_space(switch), Batch.graph),
        "universal": View(
            space_with(padding.shapes) if padding else graph_space(switch, universal=True),
            lambda batch: batch.observe(),
        ),
        "features": View(
            spaces.Box(*unbounded, np.float32), lambda batch: batch.features(math.inf)
        ),
    }


def flattened_like(space: spaces.Dict, observations: Any) -> Any:
    return np.hstack([observations[key].reshape(len(observations[key]), -1) for key in space])


def resembles(seen: spaces.Space[Any], ours: spaces.Space[Any]) -> bool:
    """Buffers may differ from those in training, but the kind of each bound may not."""
    if sizes(seen) != sizes(ours):
        return False
    theirs, own = map(spaces.flatten_space, (seen, ours))
    assert isinstance(theirs, spaces.Box) and isinstance(own, spaces.Box)  # noqa: PT018
    if own.dtype == np.float32 and np.isfinite(own.high).all():
        return theirs == own
    return np.array_equal(theirs.low, own.low) and np.array_equal(theirs.high > 1e9, own.high > 1e9)


def is_genuine(view: str, last: Any, switch: Switch) -> bool:
    """Whether a model's last observation can have come from this view unchanged."""
    if last is None:
        return True
    if view in ("graph", "universal"):
        return bool(np.isin(last["nodes"][..., NODE_FEATURES.index("has_stock")], (0, 1)).all())
    rows = flattened(last)
    nodes = len(switch.nodes)
    if view in ("flat", "features"):
        return bool(rows.min() >= 0 and np.isin(rows[:, nodes : 2 * nodes], (0, 1)).all())
    return switch.has_ages or np.array_equal(rows, rows.round())


def wrapped(env: LinkedEnv, wrappers: Any) -> Env:
    """The env inside the user's wrappers: functions, or copies of those around another env."""
    outer: Env = env
    if isinstance(wrappers, gym.Env):
        # The copy keeps the wrappers' state, and finds `env` wherever the old one was.
        core = wrappers.unwrapped
        memo: dict[int, Any] = {id(vars(core)["_batch"]): vars(env)["_batch"]}
        if type(core) not in OUR_ENVS:  # a subclass keeps its methods, on our copies
            outer = copy.deepcopy(core, memo)
        memo[id(core)] = outer
        for layer in layers(wrappers):
            memo[id(layer.env)] = outer
            outer = copy.deepcopy(layer, memo)
        return outer
    for wrapper in wrappers if isinstance(wrappers, Sequence) else [wrappers]:
        if not callable(wrapper) or not isinstance(outer := wrapper(outer), gym.Env):
            raise InputError(f"wrappers holds {show(wrapper)}; it must turn an env into an env")
    return outer


def refuse_a_clock(env: Env) -> None:
    """``env`` is not yet linked, so its state stands still, and only a clock can move on."""
    action = copy.deepcopy(env.action_space)
    episodes = []
    action.seed(0)
    chosen = action.sample()
    for _ in range(2):
        env.reset(seed=0)
        seen = [env.step(chosen)[0] for _ in range(_PROBE)]
        episodes.append(
            np.array([spaces.flatten(env.observation_space, obs) for obs in seen[19::10]], float)
        )
    early, late = np.abs(np.diff(episodes[0], axis=0))
    if np.array_equal(episodes[0], episodes[1]) and ((late > 1e-7) & (late > 0.5 * early)).any():
        raise InputError(
            "a wrapper shows the model the time in its episode. A replication is one endless "
            "episode, so that clock would run far past anything seen in training; train without it"
        )


def sizes(space: spaces.Space[Any]) -> Any:
    """A space's shape, or the shapes of its parts."""
    if isinstance(space, spaces.Dict):
        return {key: sizes(part) for key, part in space.items()}
    return space.shape


def misfit(model: Any, env: LinkedEnv) -> UnavailableError:
    """The error for a model whose spaces are not this env's."""
    switch = env.switch
    return UnavailableError(
        f"the model observes {sizes(model.observation_space)} and acts in {model.action_space}; "
        f"{switch.name} has {sizes(observation_space(switch))}, or {flat_space(switch).shape} when "
        f"flat, and {env.action_space}. If it trained on this switch behind wrappers, {HOW_TO_PASS}"
    )
