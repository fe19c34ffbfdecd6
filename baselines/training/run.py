"""``train``: from a switch to an agent's folder."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.files import SwitchLike, source_files
from qswitch_gym.support import checks
from qswitch_gym.support.errors import show

from ..core.features import require_support
from ..learned.agents import (
    CHECKPOINT,
    CURVE_PLOT,
    DESCRIPTION,
    FILES,
    default_folder,
    read_description,
)
from ..measure.longer_slot.coarsening import coarsening
from ..support.locking import locked
from ..support.ownership import OwnedFolder
from ..support.plots import draw_learning_curve
from ..support.progress import progress_bar
from ..support.storage import package_versions, shell_command, switch_record, upgraded_record
from .learner import learner_class
from .record import Record

RANDOM = "random"  # in place of a scenario: the training set


class Origin(NamedTuple):
    switch: Switch | None  # None: randomly drawn ones
    words: list[str]  # that name it in a command
    files: list[Path]


def train(
    switch: SwitchLike,
    algo: str = "generalist",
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
        algo: ``"generalist"``, ``"ppo"`` or ``"dqn"``.
        steps: Slots of experience in all; by default the algorithm's own number.
        seed: It fixes the run, with arrivals that no benchmark seed gives.
        out: The folder; by default ``agents/NAME-ALGO``.
        resume: Go on from the folder's last checkpoint.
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
    return _switch_of(stored) == switch_record(switch)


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
    name = target.name if target else RANDOM
    folder = _folder(name, algo, out)
    new_learner = learner_class(algo)
    if target:
        require_support("training", target)
    seed = checks.integer("seed", seed, 0, 2**31)
    steps = None if steps is None else checks.integer("steps", steps, 1)
    if checks.flag("resume", resume) & checks.flag("overwrite", overwrite):
        raise InputError("resume and overwrite exclude each other; choose one")

    with locked(folder):
        # Claim the folder. A damaged checkpoint gets its own message when it is read.
        owned = OwnedFolder(folder, origin.files)
        earlier = _to_resume(folder, algo, target, seed) if resume else {}
        if resume:
            owned.adopt(FILES)  # the first release wrote no ledger
        elif (folder / DESCRIPTION).exists() and not overwrite:
            raise InputError(f"{folder} holds an agent; use --resume, --overwrite or another --out")
        owned.require(file for file in FILES if not (resume and file == CHECKPOINT))

        # Describe the agent. One that is resumed goes on seeing what it saw.
        training = earlier.get("training", {})
        learner = new_learner(target, settings, training.get("settings", {}))
        steps = steps or training.get("steps") or learner.usual_steps
        own = learner.description()
        description = {
            "algorithm": algo,
            "switch": switch_record(target) if target else None,
            "slot_seconds": target.slot_seconds if target else None,
            "training": _training(origin, algo, steps, seed, settings, training)
            | ({"settings": learner.settings} if learner.settings else {}),
        } | ({key: earlier.get(key) for key in own} if resume else own)

        # Train it.
        record = Record(owned, description, learner.judging(steps, description))
        with progress_bar(algo, progress, total=steps, unit="step", unit_scale=True) as bar:
            learner.run(seed, steps, record, resume, bar)
        title = f"{algo} on {name}"
        draw_learning_curve(record.curve, record.judging.figure, title, owned.writing(CURVE_PLOT))
    return folder


def _to_resume(folder: Path, algo: str, target: Switch | None, seed: int) -> dict[str, Any]:
    """The description of the folder's agent, if it is of this very training."""
    stored = read_description(folder)
    pairs = {
        "algo": (stored.get("algorithm"), algo),
        "switch": (_switch_of(stored), switch_record(target) if target else None),
        "seed": (stored.get("training", {}).get("seed"), seed),
    }
    for what, (old, new) in pairs.items():
        if old != new:
            raise InputError(f"{folder} was trained with another {what}, so it cannot resume")
    return stored


def _switch_of(description: dict[str, Any]) -> dict[str, Any] | None:
    record = description.get("switch")
    return upgraded_record(record) if record else None


def _training(
    origin: Origin, algo: str, steps: int, seed: int, given: dict[str, Any], earlier: dict[str, Any]
) -> dict[str, Any]:
    """What ``agent.json`` says of how the agent was made."""
    words = ["qswitch", "train", *origin.words, "--algo", algo, "--steps", steps, "--seed", seed]
    for name, value in given.items():
        words += ["--setting", f"{name}={value}"]
    command = shell_command(words)
    training = earlier | {"command": command, "seed": seed, "steps": steps}
    if earlier:
        training["resumed"] = True
    if earlier.get("command", command) != command:
        training["earlier_commands"] = [*earlier.get("earlier_commands", ()), earlier["command"]]
    return training | {"versions": package_versions()}
