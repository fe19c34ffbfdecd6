"""From what a user gives ``score`` to a sweep for each training run."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from qswitch_gym import InputError
from qswitch_gym.scenarios.suites import CURRENT_SUITES, SUITES, VALIDATION, Suite, task_named
from qswitch_gym.support import checks
from qswitch_gym.support.errors import show, unknown

from ..loading.specs import label
from ..measure.replication import PARTS
from ..sweeps.config import Config, new_config, new_scenarios
from ..sweeps.players import listed, new_players
from .protocols import PROTOCOLS

_PLACEHOLDER = "{task}"


def checked_suite(suite: Any) -> Suite:
    """One that can be run."""
    if suite != VALIDATION and (
        isinstance(suite, str) or checks.integer("suite", suite) not in CURRENT_SUITES
    ):
        raise InputError(
            f"suite is {show(suite)}; it must be 3, for switches that the policy has not seen, or "
            "2, which has all the tasks of suite 1, or 'validation'"
        )
    return VALIDATION if suite == VALIDATION else int(suite)


def task_names(suite: Suite, tasks: Iterable[str] | str | None = None) -> list[str]:
    """The chosen tasks in the suite's order. Each may be given by its name or by its env id."""
    names = [task.scenario for task in SUITES[checked_suite(suite)]]
    if tasks is None:
        return names
    chosen = list(map(_bare_name, listed("tasks", tasks)))
    chosen = [f"{suite}-{name}" if f"{suite}-{name}" in names else name for name in chosen]
    for name in chosen:
        if later := [
            number for number in CURRENT_SUITES if name not in names and _has(number, name)
        ]:
            raise InputError(f"{name} is not in suite {suite}; give suite={later[0]!r}, or --suite")
        if name not in names:
            raise unknown("task", name, names)
    return [name for name in names if name in chosen]


def _bare_name(given: object) -> str:
    task = task_named(given)
    return task.scenario if task else str(given)


def _has(suite: Suite, name: str) -> bool:
    return any(name == task.scenario for task in SUITES[suite])


def _by_task(policy: Any, suite: Suite, names: list[str]) -> dict[str, Any] | None:
    """The policies that are given for these tasks; None if it is one for all."""
    if isinstance(policy, str | os.PathLike) and _PLACEHOLDER in (text := label(policy)):
        texts = {name: text.replace(_PLACEHOLDER, name) for name in names}
        # A path that is not there is a task without an agent.
        return {name: own for name, own in texts.items() if _is_there(own, text)}
    if not isinstance(policy, Mapping):
        return None
    own = {task_names(suite, [task])[0]: each for task, each in policy.items()}
    return {task: each for task, each in own.items() if task in names}


def has_policy(policy: Any, suite: Suite, names: list[str]) -> bool:
    """Whether it plays any of these tasks."""
    return _by_task(policy, suite, names) != {}


def require_a_policy(policy: Any, suite: Suite, names: list[str]) -> None:
    """Raise unless it ``has_policy``."""
    if has_policy(policy, suite, names):
        return
    if isinstance(policy, Mapping):
        raise InputError(f"no policy is given for any of the tasks {', '.join(names)}")
    raise InputError(f"{label(policy)} names nothing for any task, such as {names[0]}")


def suite_config(policy: Any, suite: Suite, names: list[str]) -> Config:
    """A player for all tasks, or one for each. The stages set its lengths."""
    require_a_policy(policy, suite, names)
    if chosen := _by_task(policy, suite, names):
        players = [each._replace(only=[each.name]) for each in new_players(chosen)]
    else:
        players = new_players([policy])
    protocol = PROTOCOLS[suite]
    scenarios = [
        each._replace(first_seed=protocol.first_seed(each.name))
        for each in new_scenarios(list(map(protocol.switch, names)))
    ]
    config = new_config(scenarios, players, None, PARTS, 1, 0, False)
    call = f"baselines.score(<{', '.join(each.name for each in players)}>, suite={suite!r})"
    return replace(config, part_of=call)


def _is_there(text: str, pattern: str) -> bool:
    in_options = ":" in os.path.splitdrive(pattern.partition(_PLACEHOLDER)[0])[1]
    drive, rest = os.path.splitdrive(os.path.expanduser(text))
    path = drive + rest.partition(":")[0]
    return in_options or os.path.exists(path) or os.path.isfile(f"{path}.zip")
