"""The source of a user's own modules, captured once, so that every cell runs the same code."""

import ast
import contextlib
import importlib.abc
import importlib.machinery
import importlib.util
import re
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

_LIBRARIES = tuple({Path(sysconfig.get_path(key)).resolve() for key in ("stdlib", "purelib")})
_OURS = ("qswitch_gym", "baselines")
# Names through which code reaches what no fingerprint covers.
REACHES_OUT = re.compile(r"open|load(txt)?|read_\w+|import_module|__import__|exec|environ|getenv")
_swapping = threading.RLock()  # a Dask worker may run several cells at once


class Source(NamedTuple):
    path: str
    code: bytes


Sources = dict[str, Source]  # by module name


def is_users(name: str, file: str | None) -> bool:
    """Whether a module is neither installed nor part of this package."""
    if not file or not file.endswith(".py") or name.partition(".")[0] in _OURS:
        return False
    path = Path(file).resolve()
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not installed and not any(map(path.is_relative_to, _LIBRARIES))


def imports_of(code: bytes, package: str = "") -> Iterator[str]:
    """Every module that the code may import, inside functions too."""
    with contextlib.suppress(SyntaxError, ValueError, ImportError):  # its own row will say so
        for node in ast.walk(ast.parse(code)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                home = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{home}.{alias.name}" for alias in node.names)


def reaches_out(code: bytes) -> bool:
    """Whether the code uses a name through which it could read files or settings."""
    with contextlib.suppress(SyntaxError, ValueError):
        names = (getattr(n, "id", getattr(n, "attr", "")) for n in ast.walk(ast.parse(code)))
        return any(map(REACHES_OUT.fullmatch, names))
    return False


def capture(names: Iterable[str]) -> Sources:
    """The user's modules among ``names``, and all that those import. Nothing is run."""
    sources: Sources = {}
    pending = list(names)
    seen = {"__main__"}
    while pending:
        if (wanted := pending.pop()) in seen:
            continue
        seen.add(wanted)
        for name, spec in _chain(wanted):
            if name not in sources and spec.origin and is_users(name, spec.origin):
                sources[name] = Source(spec.origin, Path(spec.origin).read_bytes())
                pending += imports_of(sources[name].code, spec.parent or "")
    return dict(sorted(sources.items()))


def _chain(dotted: str) -> Iterator[tuple[str, importlib.machinery.ModuleSpec]]:
    """The packages on the way to a module, then the module, as far as they exist."""
    parts = dotted.split(".")
    folders = None
    for count in range(1, len(parts) + 1):
        name = ".".join(parts[:count])
        finders = (finder for finder in sys.meta_path if hasattr(finder, "find_spec"))
        try:
            spec = next(filter(None, (finder.find_spec(name, folders) for finder in finders)))
        except (StopIteration, ImportError, KeyError, ValueError):
            return
        yield name, spec
        folders = spec.submodule_search_locations
        if folders is None or (spec.origin and not is_users(name, spec.origin)):
            return


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, sources: Sources) -> None:
        self._sources = sources

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> Any:
        if fullname not in self._sources:
            return None
        file = Path(self._sources[fullname].path)
        folders = [str(file.parent)] if file.stem == "__init__" else None
        return importlib.util.spec_from_file_location(
            fullname, file, loader=self, submodule_search_locations=folders
        )

    def exec_module(self, module: ModuleType) -> None:
        path, code = self._sources[module.__name__]
        exec(compile(code, path, "exec"), vars(module))


@contextlib.contextmanager
def importing(sources: Sources) -> Iterator[None]:
    """Within the block, these modules are imported anew from the captured code."""
    if not sources:
        yield
        return
    with _swapping:
        finder = _Finder(sources)
        # A namespace package has no code, but keeps its old modules as attributes.
        names = {*sources, *(name.rpartition(".")[0] for name in sources)}
        earlier = {name: sys.modules.pop(name) for name in names if name in sys.modules}
        sys.meta_path.insert(0, finder)
        try:
            yield
        finally:
            sys.meta_path.remove(finder)
            for name in names:
                sys.modules.pop(name, None)
            sys.modules.update(earlier)
