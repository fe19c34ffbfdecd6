"""A policy with its code, as of the sweep's start: what all its cells run.

Text such as ``mine.py:Policy`` means the files as they are on disk. An object means the code
that is in the caller's memory.
"""

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from qswitch_gym import InputError

from ..learned.agents import DESCRIPTION, WEIGHTS
from . import specs
from .pickling import is_trained, with_its_code
from .sb3.files import statistics_beside
from .sb3.pipeline import completed
from .sb3.policy import SB3Policy
from .sources import Sources, capture, importing, imports_of
from .specs import Spec


class TextSnapshot:
    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._files = {path: _checksum(path) for path in _all_data_files(spec)}
        self._sources: Sources = {}
        parts = specs.code_in(spec)
        self._folders = [part.search for part in parts]
        codes = [part.code for part in parts]
        with importing(self._folders, {}):
            for part in parts:
                names = [part.home] if part.kind == "module" else imports_of(part.code)
                self._sources |= capture(names)
        codes += [source.code for source in self._sources.values()]
        self.digest = _hashed(repr(_contents(spec)).encode(), *codes, *self._files.values())

    @contextlib.contextmanager
    def opened(self) -> Iterator[Any]:
        _require_unchanged(self._files)
        with importing(self._folders, self._sources):
            yield self._spec

    def for_workers(self) -> "TextSnapshot":
        return self


def _contents(spec: Spec) -> tuple[Any, ...]:
    """All of a text but the places of its files."""
    name = spec.home if spec.kind in ("name", "module") else ""
    options = [(k, _contents(v) if isinstance(v, Spec) else v) for k, v in spec.options.items()]
    return name, spec.attribute, sorted(options)


class ObjectSnapshot:
    """Only a replay can tell one object from another, so its digest is that of its files."""

    def __init__(self, policy: Any) -> None:
        self._policy = policy
        self._files = {path: _checksum(path) for path in _all_data_files(policy)}
        self.digest = _hashed(*self._files.values())

    @contextlib.contextmanager
    def opened(self) -> Iterator[Any]:
        _require_unchanged(self._files)
        yield specs.private_copy(self._policy)

    def for_workers(self) -> "PickledSnapshot | None":
        """None if it cannot be sent. What a worker makes of it has yet to be checked."""
        try:
            pickled, modules = with_its_code(_with_its_pipeline(self._policy))
        except Exception:
            return None
        return PickledSnapshot(pickled, capture(modules), self._files)


class PickledSnapshot(NamedTuple):
    pickled: bytes
    sources: Sources
    files: dict[Path, bytes]

    @contextlib.contextmanager
    def opened(self) -> Iterator[Any]:
        _require_unchanged(self.files)
        with importing([], self.sources):
            yield specs.guarded("unpickling", functools.partial(pickle.loads, self.pickled))


Snapshot = TextSnapshot | ObjectSnapshot | PickledSnapshot


def snapshot_of(spec: Any) -> TextSnapshot | ObjectSnapshot:
    """A parsed text or an object, frozen as it is now."""
    if not isinstance(spec, Spec):
        return ObjectSnapshot(spec)
    module = sys.modules.get(spec.home) if spec.kind == "module" else None
    if hasattr(module, spec.attribute):  # the caller may have changed it since
        return ObjectSnapshot(specs.Configured(getattr(module, spec.attribute), spec.options))
    return TextSnapshot(spec)


def _with_its_pipeline(policy: Any) -> Any:
    """A model's own wrappers and statistics made explicit, since its env is not saved with it."""
    if isinstance(policy, specs.Wrapped):
        return specs.Wrapped(policy.wrapper, _with_its_pipeline(policy.policy))
    given = SB3Policy(policy, name=type(policy).__name__) if is_trained(policy) else policy
    if not (isinstance(given, SB3Policy) and is_trained(given.model)):
        return policy
    return completed(given, given.model)


def _all_data_files(spec: Any) -> list[Path]:
    return [path for part in specs.parts_of(spec) for path in _data_files(part)]


def _data_files(spec: Any) -> list[Path]:
    if isinstance(spec, Spec) and spec.kind == "agent":
        return [Path(spec.home, WEIGHTS), Path(spec.home, DESCRIPTION)]
    if isinstance(spec, Spec) and spec.kind == "zip":
        spec = SB3Policy(spec.home, normalize=spec.options.get("normalize"))
    if not isinstance(spec, SB3Policy):
        return []
    files = [Path(each) for each in (spec.model, spec.normalize) if isinstance(each, str)]
    return files + (statistics_beside(files[0]) if isinstance(spec.model, str) else [])


def _checksum(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest() if path.is_file() else b""


def _require_unchanged(files: dict[Path, bytes]) -> None:
    for path, checksum in files.items():
        if _checksum(path) != checksum:
            raise InputError(f"{path} is not, for this worker, what it was when the sweep began")


def _hashed(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()
