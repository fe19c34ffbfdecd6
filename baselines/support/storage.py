"""Writing files so that a kill never leaves half of one, and reading versioned JSON."""

import contextlib
import errno
import importlib.metadata
import itertools
import json
import os
import platform
import re
import shlex
import subprocess
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qswitch_gym import InputError, Switch
from qswitch_gym.files.text import read_text
from qswitch_gym.support import checks, limits
from qswitch_gym.switch.derived import members
from qswitch_gym.switch.description import switch_of
from qswitch_gym.switch.document import plain_value
from qswitch_gym.switch.hardware import NO_HARDWARE, changed
from qswitch_gym.switch.parameters import feature_defaults

_PACKAGES = (
    "qswitch-gym", "gymnasium", "numpy", "scipy", "numba", "highspy", "rustworkx",
    "stable-baselines3", "sb3-contrib", "torch",
)  # fmt: skip


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path, which takes the place of ``path`` once the block has succeeded."""
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        os.replace(draft, path)
    except OSError as error:
        raise WriteError(error.errno, _write_advice(path, error)) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _write_advice(path: Path, error: OSError) -> str:
    advice = {
        errno.ENOSPC: "free some space",
        errno.EACCES: "close any program that has it open, or choose another place",
    }.get(error.errno or 0, "choose another place")
    return f"cannot write {path}: {error.strerror or error}; {advice}, then run this again"


class WriteError(OSError):
    """A file could not be written. An earlier version of it is untouched."""

    def __str__(self) -> str:
        return str(self.strerror)


def shell_command(words: Iterable[object]) -> str:
    """A command quoted for this system's shell."""
    texts = list(map(str, words))
    return subprocess.list2cmdline(texts) if platform.system() == "Windows" else shlex.join(texts)


def require_picture(path: Path) -> Path:
    """The path, if a plot can be saved in the form that its suffix names."""
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"plot is {str(path)!r}; it must end in .png, .pdf or .svg")
    return path


def file_name(name: str) -> str:
    """A user's name as part of a file's name."""
    return re.sub(r"[^\w-]+", "_", name)[:40]


def write_json(path: Path, document: Any, indent: int | None = 1) -> None:
    """Replace the file in one step."""
    with replacing(path) as draft:
        draft.write_text(json.dumps(document, indent=indent) + "\n", encoding="utf-8")


def read_versioned(path: Path, kind: str, version: int) -> dict[str, Any]:
    """A JSON object whose ``format`` is ``kind`` and whose version this release can read."""
    try:
        document = json.loads(read_text(path))
        if not isinstance(document, dict) or document.get("format") != kind:
            raise InputError(f"it is not a file of the format {kind!r}")
        if checks.integer("version", document.get("version"), 1) > version:
            raise InputError(
                f"version is {document['version']}; this qswitch-gym reads {version}, so upgrade it"
            )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is cut short or damaged ({error}); restore it from a copy, or start again "
            "in another folder"
        ) from None
    return document


def package_versions() -> dict[str, str]:
    """Of Python, and of each installed package that a result can depend on."""
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


def switch_record(switch: Switch) -> dict[str, Any]:
    """A switch as JSON values. Labels become text; edges are lists of positions.

    The wider model's arguments appear only where they are set.
    """
    defaults = feature_defaults()
    wider = {name: plain_value(name, getattr(switch, name)) for name in defaults}
    fields = ("entanglement_rate", "decoherence", "buffer_size", "request_rate")
    arrivals = switch.arrivals
    return {
        "name": switch.name,
        "nodes": [str(node) for node in switch.nodes],
        "edges": members(switch),
        **{field: getattr(switch, field).tolist() for field in fields},
        "arrivals": arrivals if isinstance(arrivals, str) else [list(pair) for pair in arrivals],
        "swap_success": wider["swap_success"],
        **{name: value for name, value in wider.items() if value != defaults[name]},
    }


def upgraded_record(record: dict[str, Any]) -> dict[str, Any]:
    """Up to 0.5.0, a pool's links attempted on every free memory unless they had ``attempts``."""
    if not record.get("shared_memories"):
        return record
    attempts = np.nan_to_num(np.array(record.get("attempts"), float), nan=limits.ATTEMPTS)
    return record | {"attempts": plain_value("attempts", np.atleast_1d(attempts))}


def switch_from_record(record: dict[str, Any]) -> Switch:
    """The switch of ``switch_record``, with positions for labels."""
    arguments: dict[str, Any] = upgraded_record(record) | {"nodes": range(len(record["nodes"]))}
    if not isinstance(record["arrivals"], str):
        arguments["arrivals"] = dict(record["arrivals"])
    return switch_of(changed(NO_HARDWARE, arguments))


def unused(path: Path) -> Path:
    """The path; or, if a file is there, the first of ``NAME-2``, ``NAME-3``, ... where none is."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(each for each in itertools.chain([path], numbered) if not os.path.lexists(each))
