"""A user's own Stable-Baselines3 model as a policy. Loading one runs the code inside it."""

import inspect
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from qswitch_gym import InputError, Switch
from qswitch_gym.arrays import Flags, Observation
from qswitch_gym.batch import Batch

from ..core.policy import UnavailableError
from ..rl.encoding import feature_count, features
from ..support.extra import require_sb3

_ACTION_MODES = {spaces.MultiBinary: "edges", spaces.Discrete: "index", spaces.Box: "scores"}


def load_model(path: Path, switch: Switch) -> "ModelPolicy":
    require_sb3(f"the model {path}")
    import sb3_contrib
    import stable_baselines3 as sb3

    # PPO loads A2C's models too: they have the same network.
    loaders: dict[str, Any] = {
        "sb3_contrib.common.maskable": sb3_contrib.MaskablePPO,
        "sb3_contrib.qrdqn": sb3_contrib.QRDQN,
        "stable_baselines3.dqn": sb3.DQN,
        "stable_baselines3.sac": sb3.SAC,
        "stable_baselines3.td3": sb3.TD3,
        "stable_baselines3.common": sb3.PPO,
    }
    try:
        with zipfile.ZipFile(path) as archive:
            home = json.loads(archive.read("data"))["policy_class"]["__module__"]
        known = [loader for prefix, loader in loaders.items() if home.startswith(prefix)]
        if not known:
            raise InputError(f"its policy is from {home}; wrap the model in a class with act(obs)")
        model = known[0].load(path, device="cpu")
    except Exception as error:
        raise InputError(f"{path} cannot be loaded as an SB3 model: {error}") from None
    return ModelPolicy(model, switch)


class ModelPolicy:
    """The model's spaces tell what it was trained on, and the env's own code reads its actions."""

    def __init__(self, model: Any, switch: Switch) -> None:
        self._model = model
        self._masked = "action_masks" in inspect.signature(model.predict).parameters
        mode = _ACTION_MODES.get(type(model.action_space), "edges")
        self._batch = Batch(switch, (), mode, "backlog", strict=False)
        own = self._batch.observation_space()
        views = [
            (own, lambda obs: obs),
            (spaces.Box(0, 1, (feature_count(switch),)), lambda obs: features(switch, obs)),
            (spaces.flatten_space(own), lambda obs: spaces.flatten(own, obs)),
        ]
        fitting = [
            view for space, view in views if _sizes(space) == _sizes(model.observation_space)
        ]
        if not fitting or model.action_space != self._batch.actions.space:
            raise UnavailableError(
                f"the model observes {_sizes(model.observation_space)} numbers and acts in "
                f"{model.action_space}; {switch.name} has {_sizes(own)} and "
                f"{self._batch.actions.space}"
            )
        self._view: Any = fitting[0]

    def act(self, obs: Observation) -> Flags:
        world, actions = self._batch.world, self._batch.actions
        world.stock[0], world.queues[0] = obs["entanglement"], obs["requests"]
        masks = {"action_masks": self._batch.masks()} if self._masked else {}
        actions.decode(self._model.predict(self._view(obs), deterministic=True, **masks)[0])
        return np.array(actions.matchings[0])


def _sizes(space: spaces.Space[Any]) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: spaces.flatdim(part) for key, part in space.items()}
    return spaces.flatdim(space)
