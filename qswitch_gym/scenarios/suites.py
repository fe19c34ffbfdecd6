"""The suites' tasks: switches at fixed request rates. A released suite never changes."""

from typing import NamedTuple


class Task(NamedTuple):
    scenario: str  # the name of a shipped scenario, or of a switch of the test set
    factor: float = 1.0  # on the scenario's request rates
    action_mode: str = "index"  # of its env id; the large ones have too many matchings

    @property
    def env_id(self) -> str:
        return f"QuantumSwitch-{self.scenario.title().replace('-', '')}-v1"


_FIRST = (
    Task("fragile-path"),
    Task("fragile-star", 0.85),
    Task("pentagon", 1.16),
    Task("ghz-path"),
    Task("ghz-square", 1.05),
    Task("ghz-five", 1.02),
    Task("aging-star", 1.03),
    Task("aging-k4", 1.1),
    Task("one-swap", 1.08),
    Task("fragile-24", action_mode="scores"),
    Task("ghz-24", action_mode="scores"),
    Task("aging-24", action_mode="scores"),
)
_WITH_REAL_MEMORIES = (
    Task("blocking-k4", 1.08),
    Task("pool-one-slot"),
    Task("pool-star"),
    Task("pool-ghz"),
    Task("purify-hub"),
    Task("pool-24", 2.0, action_mode="scores"),
)
FAMILIES = ("pairs", "groups", "ages", "memories", "pools", "rounds", "losses", "bursts")
_HELD_OUT = tuple(
    Task(f"{family}-{number}", action_mode="scores")
    for family in FAMILIES
    for number in range(1, 7)
)
VALIDATION = "validation"
_TO_CHOOSE_BY = tuple(
    Task(f"{VALIDATION}-{family}-{number}", action_mode="scores")
    for family in FAMILIES
    for number in range(1, 13)
)
Suite = int | str
SUITES: dict[Suite, tuple[Task, ...]] = {
    1: _FIRST,
    2: _FIRST + _WITH_REAL_MEMORIES,
    3: _HELD_OUT,
    VALIDATION: _TO_CHOOSE_BY,
}
CURRENT_SUITES: tuple[Suite, ...] = (2, 3, VALIDATION)  # stored scores and specs still name suite 1


def prefix_of(suite: Suite) -> str:
    """What stands before the names of its tasks, and of its published scores."""
    return f"suite{suite}" if isinstance(suite, int) else suite


# By the name that `load_switch` takes.
TASKS = {
    f"{prefix_of(suite)}/{task.scenario}": task for suite, tasks in SUITES.items() for task in tasks
}
# Nobody should train on suite 3, so its tasks have no ids.
TASKS_BY_ID = {task.env_id: task for task in SUITES[2]}


def task_named(source: object) -> Task | None:
    """The task that a name such as ``suite2/ghz-five`` or an env id stands for, if any."""
    if not isinstance(source, str):
        return None
    return TASKS.get(source) or TASKS_BY_ID.get(source.removeprefix("qswitch_gym:"))
