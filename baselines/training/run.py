"""``train``: from a switch to an agent's folder."""

import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import InputError, Switch, TooLargeError, load_switch
from qswitch_gym.files import SwitchLike, source_files
from qswitch_gym.matching.rules import all_matchings
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Array
from qswitch_gym.support.errors import show
from qswitch_gym.support.limits import INDEXED_MATCHINGS as MATCHINGS

from ..core.features import require_support
from ..learned.agents import (
    CHECKPOINT,
    CURVE_PLOT,
    DESCRIPTION,
    FILES,
    default_folder,
    new_agent,
    read_description,
)
from ..learned.algorithms import ALGORITHMS
from ..learned.mlp import MlpAgent
from ..measure.longer_slot.coarsening import coarsening
from ..measure.replication import replicate
from ..support.extra import require_modules
from ..support.locking import locked
from ..support.ownership import OwnedFolder
from ..support.progress import progress_bar
from ..support.storage import package_versions, shell_command, switch_record
from .record import Judging, Record

RANDOM = "random"  # in place of a scenario: the graph agents' randomly drawn switches
_LONG_QUEUES = {"saturation": 60.0}  # a backlog, for ppo and dqn
VALIDATION_SEEDS = 2**40  # apart from the seeds of benchmarks and of training


class Origin(NamedTuple):
    switch: Switch | None  # None: randomly drawn ones
    words: list[str]  # that name it in a command
    files: list[Path]


def train(
    switch: SwitchLike,
    algo: str = "ppo",
    *,
    steps: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    settings: Mapping[str, Any] | None = None,
) -> Path:
    """Train an agent, and return its folder, which always holds the best checkpoint so far.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path. ``"generalist"`` also
            takes ``"random"``, for the training set.
        algo: ``"generalist"``, ``"ppo"`` or ``"dqn"``; or one of the older ``"afterstate"``,
            ``"graph-ppo"``, ``"graph-pi"`` and ``"graph-es"``.
        steps: Slots of experience in all; by default the algorithm's own number.
        seed: It fixes the run, with arrivals that no benchmark seed gives.
        out: The folder; by default ``agents/NAME-ALGO``.
        resume: Go on from the folder's last checkpoint. ``"graph-pi"`` and ``"graph-es"`` may
            go on from each other.
        overwrite: Replace the agent in the folder. Other files are never touched.
        progress: Show a bar on a terminal.
        settings: Those of ``"generalist"``, such as ``{"learning_rate": 0.001}``. On one switch it
            goes on from the shipped agent, unless ``"from_scratch"`` is True.

    Raises:
        InputError: If the folder is taken, or holds another run than the one to resume.
        TooLargeError: If the switch has too many matchings for a learner that numbers them.
    """
    origin = Origin(None, [RANDOM], [])
    if switch != RANDOM:
        target = load_switch(switch)
        source = os.fspath(switch) if isinstance(switch, str | os.PathLike) else target.name
        words = [source, "--true-slot"] if coarsening(target) > 1 else [source]
        origin = Origin(target, words, source_files(switch))
    if not isinstance(settings or {}, Mapping):
        raise InputError(f"settings is {show(settings)}; it must be a dict")
    given = dict(settings or {})
    return train_from(origin, algo, steps, seed, out, resume, overwrite, given, progress)


def _folder(name: str, algo: str, out: str | os.PathLike[str] | None) -> Path:
    return default_folder(name, algo) if out is None else Path(out).expanduser()


def trained_on(switch: Switch, algo: str, out: str | None) -> bool:
    """Whether the agent in the folder was trained on this very switch."""
    stored = read_description(_folder(switch.name, algo, out))
    return bool(stored.get("switch") == switch_record(switch))


def train_from(
    origin: Origin,
    algo: str,
    steps: int | None,
    seed: int,
    out: str | os.PathLike[str] | None,
    resume: bool,
    overwrite: bool,
    settings: dict[str, Any],
    progress: bool = True,
) -> Path:
    """``train``, for a switch that is already loaded."""
    target = origin.switch
    checks.choice("algo", algo, ALGORITHMS)
    _require_fit(algo, target)
    resume = checks.flag("resume", resume)
    overwrite = checks.flag("overwrite", overwrite)
    seed = checks.integer("seed", seed, 0, 2**31)
    steps = None if steps is None else checks.integer("steps", steps, 1)

    folder = _folder(target.name if target else RANDOM, algo, out)
    with locked(folder):
        return _train_into(folder, origin, algo, steps, seed, resume, overwrite, settings, progress)


def _train_into(
    folder: Path,
    origin: Origin,
    algo: str,
    steps: int | None,
    seed: int,
    resume: bool,
    overwrite: bool,
    given: dict[str, Any],
    progress: bool,
) -> Path:
    # Claim the folder. A damaged checkpoint gets its own message when it is read.
    target = origin.switch
    name = target.name if target else RANDOM
    stored_switch = switch_record(target) if target else None
    owned = OwnedFolder(folder, origin.files)
    earlier = _earlier_training(folder, (algo, stored_switch, seed), resume, overwrite)
    if resume:
        owned.adopt(FILES)  # the first release wrote no ledger
    owned.require(file for file in FILES if not (resume and file == CHECKPOINT))

    # Describe the agent.
    learner, run = _learner(algo)
    settings = _settings(algo, learner, target, given, earlier)
    usual_steps = learner.usual_steps(target, settings) if settings else learner.STEPS
    total = steps or earlier.get("steps") or usual_steps
    description: dict[str, Any] = {
        "algorithm": algo,
        "switch": stored_switch,
        "slot_seconds": target.slot_seconds if target else None,
        "training": _training(origin, algo, total, seed, given, earlier),
    }
    if settings:
        description["training"]["settings"] = settings
    if target and ALGORITHMS[algo].agent is MlpAgent:
        stored = read_description(folder) if earlier else _LONG_QUEUES
        description |= {key: stored.get(key) for key in _LONG_QUEUES}

    # Train it.
    if hasattr(learner, "judging"):
        judging = learner.judging(target, total, settings)
    else:
        switches = [target] if target else learner.held_out(total)
        most_slots = getattr(learner, "VALIDATION_SLOTS", total)
        judging = Judging(_judge(switches, description, total, most_slots))
    record = Record(owned, description, judging)
    with progress_bar(algo, progress, total=total, unit="step", unit_scale=True) as bar:
        run(target, seed, total, record, bool(earlier), bar)
    from ..support.plots import draw_learning_curve

    draw_learning_curve(
        record.curve, record.judging.figure, f"{algo} on {name}", owned.writing(CURVE_PLOT)
    )
    return folder


def _require_fit(algo: str, target: Switch | None) -> None:
    if target:
        require_support(f"training {algo}", target)
    if not ALGORITHMS[algo].is_for_one_graph:
        return
    if target is None:
        raise InputError(f"{algo} needs a scenario; generalist trains on {RANDOM!r}")
    if all_matchings(target, MATCHINGS) is None:
        raise TooLargeError(
            f"{target.name} has more than {MATCHINGS:,} matchings, too many for {algo}; "
            "use generalist"
        )


def _training(
    origin: Origin, algo: str, steps: int, seed: int, given: dict[str, Any], earlier: dict[str, Any]
) -> dict[str, Any]:
    """What ``agent.json`` says of how the agent was made."""
    words = ["qswitch", "train", *origin.words, "--algo", algo, "--steps", steps, "--seed", seed]
    for name, value in given.items():
        words += ["--setting", f"{name}={value}"]
    command = shell_command(words)
    training = earlier | {"command": command, "seed": seed, "steps": steps}
    if earlier.get("command", command) != command:
        training["earlier_commands"] = [*earlier.get("earlier_commands", ()), earlier["command"]]
    return training | {"versions": package_versions()}


def _learner(algo: str) -> tuple[Any, Callable[..., None]]:
    """The algorithm's module, and the function that runs it."""
    require_modules("training", ALGORITHMS[algo].needs)
    module = ALGORITHMS[algo].learner
    if hasattr(module, "run"):
        return module, module.run
    from .checkpoints import learn

    return module, functools.partial(learn, module)


def _settings(
    algo: str, learner: Any, target: Switch | None, given: dict[str, Any], earlier: dict[str, Any]
) -> dict[str, Any]:
    """Empty for a learner without any. A resumed run keeps those that are not given anew."""
    if not hasattr(learner, "settings_for"):
        if given:
            raise InputError(
                f"{algo} takes no settings, such as {', '.join(given)}; generalist does"
            )
        return {}
    stored = earlier.get("settings", {})
    for name in given.keys() & stored.keys() & set(learner.FIXED_SETTINGS):
        if given[name] != stored[name]:
            raise InputError(f"the run to resume has {name}={stored[name]}, which cannot change")
    settings: dict[str, Any] = learner.settings_for(target, stored | given)
    return settings


def _earlier_training(
    folder: Path, settings: tuple[str, Any, int], resume: bool, overwrite: bool
) -> dict[str, Any]:
    """The record of the run to resume; empty for a new one."""
    if resume and overwrite:
        raise InputError("resume and overwrite exclude each other; choose one")
    if resume:
        stored = read_description(folder)
        training: dict[str, Any] = stored.get("training", {})
        algo = stored.get("algorithm")
        if algo in ALGORITHMS[settings[0]].goes_on_from:
            algo = settings[0]
        found = algo, stored.get("switch"), training.get("seed")
        for what, old, new in zip(("algo", "switch", "seed"), found, settings, strict=True):
            if old != new:
                raise InputError(f"{folder} was trained with another {what}, so it cannot resume")
        return training | {"resumed": True}
    if (folder / DESCRIPTION).exists() and not overwrite:
        raise InputError(f"{folder} holds an agent; use --resume, --overwrite or another --out")
    return {}


def _judge(
    switches: list[Switch], description: dict[str, Any], steps: int, most_slots: int
) -> Callable[[dict[str, Array]], float]:
    """Scores weights by their backlog: the geometric mean, where there are many switches."""
    runs = switches * max(1, 4 // len(switches))
    wanted = min(steps / (20 if len(switches) == 1 else 100), most_slots)
    slots = int(np.clip(wanted, 1_000, max(1_600_000 // max(len(runs), 4), 20_000)))

    def backlog(weights: dict[str, Array]) -> float:
        means = [
            sum(replicate(switch, new_agent(description, switch, weights), slots, [seed])[0].queues)
            for seed, switch in enumerate(runs, VALIDATION_SEEDS)
        ]
        return float(np.mean(means) if len(switches) == 1 else np.exp(np.log(means).mean()))

    return backlog
