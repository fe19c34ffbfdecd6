"""A policy with its code, as of the sweep's start: what cells run, and what results belong to.

Text such as ``mine.py:Policy`` means the files as they are on disk. An object means the code
that is in the caller's memory.
"""

import contextlib
import functools
import hashlib
import inspect
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qswitch_gym import InputError

from ..learned.agents import DESCRIPTION, WEIGHTS
from . import specs
from .fingerprint import Fingerprint
from .pickling import dumps, is_trained
from .sb3.files import statistics_beside
from .sb3.pipeline import completed
from .sb3.policy import SB3Policy
from .sources import Sources, capture, importing, imports_of, reaches_out
from .specs import Spec


class TextSnapshot:
    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._files = {path: _checksum(path) for path in _data_files(spec)}
        self._sources: Sources = {}
        codes = []
        for part in (spec, *spec.options.values()):
            if isinstance(part, Spec) and part.kind in ("file", "module"):
                specs.make_importable(part.search)
                codes.append(part.code)
                names = [part.home] if part.kind == "module" else imports_of(part.code)
                self._sources |= capture(names)
        codes += [source.code for source in self._sources.values()]
        if spec.kind == "module" and spec.home not in self._sources:
            with contextlib.suppress(Exception, SystemExit):  # its own row will say what is wrong
                codes.append(Path(inspect.getfile(specs.load_module(spec))).read_bytes())
        self.complete = not any(map(reaches_out, codes))
        name = spec.home if spec.kind in ("name", "module") else ""
        options = [(k, v.attribute if isinstance(v, Spec) else v) for k, v in spec.options.items()]
        contents = repr((name, spec.attribute, sorted(options))).encode()
        self.digest = _hashed(contents, *codes, *self._files.values())

    @contextlib.contextmanager
    def opened(self) -> Iterator[Any]:
        _require_unchanged(self._files)
        with importing(self._sources):
            yield self._spec

    def for_workers(self) -> "TextSnapshot":
        return self


class ObjectSnapshot:
    def __init__(self, policy: Any) -> None:
        self._policy = policy

    @functools.cached_property
    def _whole(self) -> Any:
        return _with_its_pipeline(self._policy)

    @functools.cached_property
    def _print(self) -> Fingerprint:
        doing = f"reading {specs.label(self._policy)}"
        found: Fingerprint = specs.guarded(doing, lambda: Fingerprint(self._whole))
        return found

    @functools.cached_property
    def _files(self) -> dict[Path, bytes]:
        return {path: _checksum(path) for path in _data_files(self._policy)}

    @functools.cached_property
    def digest(self) -> str:
        codes = [source.code for source in capture(self._print.imports).values()]
        home = self._policy if hasattr(self._policy, "__qualname__") else type(self._policy)
        if getattr(home, "__module__", "__main__") not in ("__main__", *self._print.modules):
            with contextlib.suppress(OSError, TypeError):  # installed, and perhaps upgraded
                codes.append(Path(inspect.getfile(home)).read_bytes())
        return _hashed(self._print.digest.encode(), *codes, *self._files.values())

    @property
    def complete(self) -> bool:
        return self._print.complete

    @contextlib.contextmanager
    def opened(self) -> Iterator[Any]:
        _require_unchanged(self._files)
        yield specs.private_copy(self._policy)

    def for_workers(self) -> "PickledSnapshot":
        try:
            sources = capture([*self._print.modules, *self._print.imports])
            with contextlib.suppress(Exception):  # say, a module that holds a lock
                pickled = dumps(self._whole, self._print.modules.values())
                return PickledSnapshot(pickled, sources, self._files, None)
            return PickledSnapshot(dumps(self._whole), sources, self._files, self._print.digest)
        except InputError as error:
            return PickledSnapshot(error, {}, {}, None)
        except Exception as error:
            raise InputError(
                f"{specs.label(self._policy)} cannot be pickled for the workers ({error}); "
                "use jobs=1"
            ) from None


class PickledSnapshot:
    """``wanted`` is the fingerprint to check, where the code could not travel in the pickle."""

    def __init__(
        self,
        pickled: bytes | InputError,
        sources: Sources,
        files: dict[Path, bytes],
        wanted: str | None,
    ) -> None:
        self._pickled = pickled
        self._sources = sources
        self._files = files
        self._wanted = wanted

    @contextlib.contextmanager
    def opened(self) -> Iterator[Any]:
        if isinstance(self._pickled, InputError):
            raise self._pickled
        _require_unchanged(self._files)
        with importing(self._sources):
            policy = specs.guarded("unpickling", functools.partial(pickle.loads, self._pickled))
            if self._wanted and Fingerprint(policy).digest != self._wanted:
                raise InputError(
                    "the policy in memory differs from its files, and cannot be sent as it is; "
                    "reload its modules, or use jobs=1"
                )
            yield policy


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
    given = SB3Policy(policy, name=type(policy).__name__) if is_trained(policy) else policy
    if not (isinstance(given, SB3Policy) and is_trained(given.model)):
        return policy
    return completed(given, given.model)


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
