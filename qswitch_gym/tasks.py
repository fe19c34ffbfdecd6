"""The env ids: one for a switch of your choice, one whose switch changes, and those of tasks."""

import gymnasium

from .envs.settings import EPISODE_STEPS
from .scenarios.suites import TASKS, TASKS_BY_ID

ANY_SWITCH = "QuantumSwitch-Any-v0"


def register_envs() -> None:
    """Each task has an id such as ``QuantumSwitch-GhzFive-v1``."""
    ids: dict[str, dict[str, object]] = {"QuantumSwitch-v0": {}}
    for env_id, task in TASKS_BY_ID.items():
        name = next(name for name in TASKS if TASKS[name] == task)  # that in its first suite
        settings = {"observation": "flat", "events": "always", "info_mask": True}
        ids[env_id] = {"switch": name, "action_mode": task.action_mode} | settings
    for name, arguments in ids.items():
        gymnasium.register(
            name,
            entry_point="qswitch_gym.env:QuantumSwitchEnv",
            vector_entry_point="qswitch_gym.vector:QuantumSwitchVectorEnv",
            max_episode_steps=EPISODE_STEPS,
            kwargs=arguments,
        )
    gymnasium.register(
        ANY_SWITCH,
        entry_point="qswitch_gym.env:AnySwitchEnv",
        vector_entry_point="qswitch_gym.vector:AnySwitchVectorEnv",
        max_episode_steps=EPISODE_STEPS,
    )
