"""``SB3Policy``: a user's Stable-Baselines3 model, with all that it needs to act as it trained."""

import os
from dataclasses import KW_ONLY, dataclass
from typing import Any

from qswitch_gym.envs.rewards import REWARDS
from qswitch_gym.support import checks


@dataclass(frozen=True, eq=False)
class SB3Policy:
    """A model and its observation pipeline, for ``evaluate``, ``compare`` and ``score``.

    A bare model or zip can be passed to those too. That is refused where the model shows that
    it saw something other than the env's observation, its flat form or ``rl.features``.

    Args:
        model: A model, or the path of its zip. Loading a zip runs the code inside it.
        wrappers: What stood between the env and the model: a function from an env to the wrapped
            env, a list of those from the inside out, or the wrapped env itself, which brings
            its running statistics along. ``[]`` says that there were none. By default, those of a
            model's own env.
        normalize: A ``VecNormalize``, or the path that it was saved to; False for none. By
            default, the model's own, or the file beside its zip where RL Zoo puts it.
        sample: Draw each action from the model's distribution, with the replication's seed.
            By default the likeliest action is taken.
        action_mode: The env's, if a wrapper changes the kind of action.
        name: A title for tables.
        vec_wrappers: What stood around the ``VecEnv``: a function from one to the wrapped one, or
            a list of those. By default, those of a model's own env.
        reward: The env's, which a wrapper may show to the model. By default that of a model's
            own env. A zip does not say, so it must be given if a wrapper shows it.

    Raises:
        InputError: On use, if the pipeline does not give what the model observes.
    """

    model: Any
    _: KW_ONLY
    wrappers: Any = None
    normalize: Any = None
    sample: bool = False
    action_mode: str | None = None
    name: str | None = None
    vec_wrappers: Any = None
    reward: Any = None

    def __post_init__(self) -> None:
        checks.flag("sample", self.sample)
        if self.reward is not None and not callable(self.reward):
            checks.choice("reward", self.reward, REWARDS)
        for field in ("model", "normalize"):  # workers may run in another folder
            if isinstance(value := getattr(self, field), str | os.PathLike):
                path = os.path.abspath(os.path.expanduser(value))
                bare = not os.path.isfile(path) and os.path.isfile(f"{path}.zip")
                object.__setattr__(self, field, path + ".zip" * bare)


def is_model(candidate: Any) -> bool:
    """Whether it acts as an SB3 model does."""
    return hasattr(candidate, "predict") and hasattr(candidate, "action_space")
