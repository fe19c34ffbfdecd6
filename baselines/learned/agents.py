"""The stored form of an agent: a folder with ``agent.json`` and ``weights.npz``. No pickle."""

import importlib
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks, limits
from qswitch_gym.support.arrays import Array
from qswitch_gym.support.errors import show
from qswitch_gym.switch.derived import members
from qswitch_gym.switch.description import purifies
from qswitch_gym.switch.parameters import PARAMETERS
from qswitch_gym.switch.traffic import has_deadlines

from ..core.compiled import CompiledPolicy
from ..core.features import CHAINS, EVERYTHING, Support
from ..core.policy import Driver
from ..support.failures import UnavailableError
from ..support.ownership import OwnedFolder
from ..support.storage import file_name, read_versioned, write_json
from .mlp import Encoding, MlpAgent

FORMAT = "qswitch-agent"
VERSION = 5
DESCRIPTION = "agent.json"
WEIGHTS = "weights.npz"
CHECKPOINT = "checkpoint.pt"
CURVE = "learning_curve.csv"
CURVE_PLOT = "learning_curve.png"
FILES = [DESCRIPTION, WEIGHTS, CHECKPOINT, CURVE, CURVE_PLOT]

Agent = CompiledPolicy | Driver


class _Kind(NamedTuple):
    module: str  # which is loaded only when it is needed
    name: str  # of a class that takes a switch and the weights
    is_for_one_graph: bool = False
    support: Support = Support(EVERYTHING)


_KINDS = {
    "generalist": _Kind(".generalist.policy", "Generalist"),
    "ppo": _Kind(".mlp", "MlpAgent", is_for_one_graph=True),
    "dqn": _Kind(".mlp", "MlpAgent", is_for_one_graph=True),
    # These can no longer be trained.
    "afterstate": _Kind(
        ".retired.afterstate", "AfterstateAgent", is_for_one_graph=True, support=Support(CHAINS)
    ),
    "graph-ppo": _Kind(".retired.graph", "GraphAgent"),
    "graph-pi": _Kind(".retired.residual", "ResidualAgent"),
    "graph-es": _Kind(".retired.residual", "ResidualAgent"),
}


def default_folder(scenario: str, algo: str) -> Path:
    """Where ``qswitch train`` puts an agent, and ``qswitch bench`` finds it."""
    return Path("agents", f"{file_name(scenario)}-{algo}")


def trained_here(scenario: str) -> list[str]:
    """The scenario's agents in their default folders."""
    folders = (default_folder(scenario, algo) for algo in _KINDS)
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
        kind = checks.choice("algorithm", description.get("algorithm"), _KINDS)
        kind.support.require(f"an agent of {description['algorithm']}", switch)
        if kind.is_for_one_graph:
            _require_same_graph(description.get("switch"), switch)
            _require_similar_slot(description.get("slot_seconds"), switch)
        return new_agent(description, switch, read_weights(folder / WEIGHTS))
    except InputError as error:
        raise type(error)(f"{folder}: {error}") from None


def new_agent(description: dict[str, Any], switch: Switch, weights: Mapping[str, Array]) -> Agent:
    """The policy of an agent's description and weights."""
    kind = _KINDS[description["algorithm"]]
    agent = getattr(importlib.import_module(kind.module, __package__), kind.name)
    if agent is MlpAgent:
        return MlpAgent(switch, weights, Encoding.of(description))
    return agent(switch, weights)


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

    before_and_now = {
        "having fidelities or a cutoff": (
            any(row.adds_ages and row.name in trained for row in PARAMETERS.values()),
            switch.has_ages,
        ),
        "purifying": ("purify_rounds" in trained, purifies(switch)),
        "having a deadline": ("deadline" in trained, has_deadlines(switch)),
        "max_swaps": (trained.get("max_swaps"), switch.max_swaps),
        "shared_memories": (trained.get("shared_memories"), switch.shared_memories),
        "swap_rounds": (trained.get("swap_rounds", 1), switch.swap_rounds),
    }
    if differences := [what for what, (before, now) in before_and_now.items() if before != now]:
        raise UnavailableError(
            f"the agent was trained on {show(trained.get('name'))}, which differs from "
            f"{show(switch.name)} in {', '.join(differences)}"
        )


def _require_similar_slot(trained: Any, switch: Switch) -> None:
    """An agent counts ages in slots, so it needs about the slot that it trained with."""
    comparable = switch.has_ages and isinstance(trained, float)
    if comparable and switch.slot_seconds and not 0.2 < switch.slot_seconds / trained < 5:
        raise UnavailableError(
            f"the agent trained with a slot of {trained:g} s, and {switch.name} has one of "
            f"{switch.slot_seconds:g} s, so it would misread the ages; play it on "
            f"switch.replace(slot_seconds={trained:g}), or train it with this slot"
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
