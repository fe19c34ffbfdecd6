"""The stored form of an agent: a folder with ``agent.json`` and ``weights.npz``. No pickle."""

import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks, limits
from qswitch_gym.support.arrays import Array
from qswitch_gym.support.errors import show, warn
from qswitch_gym.switch.derived import members
from qswitch_gym.switch.description import purifies
from qswitch_gym.switch.parameters import PARAMETERS

from ..core.compiled import CompiledPolicy
from ..core.features import require_support
from ..core.policy import Driver
from ..support.failures import UnavailableError
from ..support.ownership import OwnedFolder
from ..support.storage import file_name, read_versioned, write_json
from .algorithms import ALGORITHMS
from .mlp import MlpAgent

FORMAT = "qswitch-agent"
VERSION = 4
DESCRIPTION = "agent.json"
WEIGHTS = "weights.npz"
CHECKPOINT = "checkpoint.pt"
CURVE = "learning_curve.csv"
CURVE_PLOT = "learning_curve.png"
FILES = [DESCRIPTION, WEIGHTS, CHECKPOINT, CURVE, CURVE_PLOT]

Agent = CompiledPolicy | Driver


def default_folder(scenario: str, algo: str) -> Path:
    """Where ``qswitch train`` puts an agent, and ``qswitch bench`` finds it."""
    return Path("agents", f"{file_name(scenario)}-{algo}")


def trained_here(scenario: str) -> list[str]:
    """The scenario's agents in their default folders."""
    folders = (default_folder(scenario, algo) for algo in ALGORITHMS)
    return [folder.as_posix() for folder in folders if (folder / DESCRIPTION).is_file()]


def save_agent(
    folder: OwnedFolder, description: dict[str, Any], weights: Mapping[str, Any]
) -> None:
    """Write the weights, and then the description."""
    with folder.writing(WEIGHTS) as draft:
        np.savez_compressed(draft, **weights)
    save_description(folder, description)


def save_description(folder: OwnedFolder, description: dict[str, Any]) -> None:
    """Write ``agent.json``, with the format's name and version."""
    with folder.writing(DESCRIPTION) as draft:
        write_json(draft, {"format": FORMAT, "version": VERSION} | description)


def read_description(folder: Path) -> dict[str, Any]:
    """What ``agent.json`` holds, if this release can read it."""
    if not (folder / DESCRIPTION).is_file():
        raise InputError(f"{folder} is not an agent's folder: it has no {DESCRIPTION}")
    return read_versioned(folder / DESCRIPTION, FORMAT, VERSION)


def load_agent(path: str | os.PathLike[str], switch: SwitchLike) -> Agent:
    """The agent in a folder, as a policy. Rates may differ from those it was trained on.

    Args:
        path: A folder that ``train`` wrote.
        switch: A ``Switch``, a scenario's name or a file's path.

    Raises:
        InputError: If the folder is damaged, or the agent does not fit the switch.
    """
    folder = Path(path).expanduser()
    switch = load_switch(switch)
    description = read_description(folder)
    try:
        algorithm = checks.choice("algorithm", description.get("algorithm"), ALGORITHMS)
        require_support(f"the policy {description['algorithm']}", switch)
        if algorithm.is_for_one_graph:
            _require_same_graph(description.get("switch"), switch)
            _warn_of_another_slot(folder, description.get("slot_seconds"), switch)
        return new_agent(description, switch, read_weights(folder / WEIGHTS))
    except InputError as error:
        raise type(error)(f"{folder}: {error}") from None


def saturation_of(description: dict[str, Any]) -> float:
    """Agents of version 1 saw queues of any length."""
    stored = description.get("saturation")
    return math.inf if stored is None else checks.positive("saturation", stored)


def new_agent(description: dict[str, Any], switch: Switch, weights: Mapping[str, Array]) -> Agent:
    """The policy of an agent's description and weights."""
    agent = ALGORITHMS[description["algorithm"]].agent
    saturation = saturation_of(description)
    made: Agent = (
        agent(switch, weights, saturation) if agent is MlpAgent else agent(switch, weights)
    )
    return made


def _require_same_graph(trained: Any, switch: Switch) -> None:
    if not isinstance(trained, dict) or not all(
        isinstance(trained.get(key), list) for key in ("nodes", "edges")
    ):
        raise InputError(f"switch is {show(trained)}; it must list nodes and edges")
    pairs = members(switch)
    if len(trained["nodes"]) != len(switch.nodes) or not (
        len(trained["edges"]) == len(pairs)
        and all(
            isinstance(old, list) and sorted(old, key=str) == sorted(new, key=str)
            for old, new in zip(trained["edges"], pairs, strict=True)
        )
    ):
        raise UnavailableError(
            f"the agent was trained on {show(trained.get('name'))}, with "
            f"{len(trained['nodes'])} nodes and the edges {show(trained['edges'])}; "
            f"{show(switch.name)} has {len(switch.nodes)} nodes and the edges {show(pairs)}"
        )

    before = (
        any(row.adds_ages and row.name in trained for row in PARAMETERS.values()),
        "purify_rounds" in trained,
        trained.get("max_swaps"),
        trained.get("shared_memories"),
    )
    if before != (switch.has_ages, purifies(switch), switch.max_swaps, switch.shared_memories):
        raise UnavailableError(
            f"the agent was trained on {show(trained.get('name'))}, which differs from "
            f"{show(switch.name)} in max_swaps or shared_memories, or in having fidelities, a "
            "cutoff or purification"
        )


def _warn_of_another_slot(folder: Path, trained: Any, switch: Switch) -> None:
    """An agent counts ages in slots, so it needs about the slot that it trained with."""
    comparable = switch.has_ages and isinstance(trained, float)
    if comparable and switch.slot_seconds and not 0.2 < switch.slot_seconds / trained < 5:
        warn(
            f"{folder} trained with a slot of {trained:g} s, and {switch.name} has one of "
            f"{switch.slot_seconds:g} s, so ages mean something else to it"
        )


def read_weights(path: Path) -> dict[str, Array]:
    """The arrays of a ``weights.npz``. It may hold no pickle."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.check_limit("bytes of weights", size, 16 * limits.FILE_BYTES)
        with np.load(path, allow_pickle=False) as stored:
            return {name: np.asarray(stored[name]) for name in stored}
    except (OSError, ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path.name} cannot be read ({error}); restore it, or train again"
        ) from None
