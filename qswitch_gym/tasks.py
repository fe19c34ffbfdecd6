"""The env ids: one for any switch, and one for each task of a suite."""

import gymnasium

from .scenarios.suites import TASKS


def register_envs() -> None:
    """``QuantumSwitch-v0``, and an id such as ``QuantumSwitch-GhzFive-v1`` for each task."""
    ids: dict[str, dict[str, object]] = {"QuantumSwitch-v0": {}}
    for name, task in TASKS.items():  # a task in two suites keeps the id of the first
        settings = {"flat": True, "events": "always", "info_mask": True}
        ids.setdefault(task.env_id, {"switch": name, "action_mode": task.action_mode} | settings)
    for name, arguments in ids.items():
        gymnasium.register(
            name,
            entry_point="qswitch_gym.env:QuantumSwitchEnv",
            vector_entry_point="qswitch_gym.vector:QuantumSwitchVectorEnv",
            max_episode_steps=1000,
            kwargs=arguments,
        )
