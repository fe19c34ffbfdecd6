"""The env ids: one for any switch, and one for each task of a suite."""

import gymnasium

from .scenarios.suites import SUITES


def register_envs() -> None:
    """``QuantumSwitch-v0``, and an id such as ``QuantumSwitch-GhzFive-v1`` for each task."""
    ids: dict[str, dict[str, object]] = {"QuantumSwitch-v0": {}}
    for version, tasks in SUITES.items():
        for task in tasks:
            ids[f"QuantumSwitch-{task.scenario.title().replace('-', '')}-v{version}"] = {
                "switch": f"suite{version}/{task.scenario}",
                "action_mode": task.action_mode,
                "flat": True,
                "events": "always",
            }
    for name, arguments in ids.items():
        gymnasium.register(
            name,
            entry_point="qswitch_gym.env:QuantumSwitchEnv",
            vector_entry_point="qswitch_gym.vector:QuantumSwitchVectorEnv",
            max_episode_steps=1000,
            kwargs=arguments,
        )
