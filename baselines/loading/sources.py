"""The source of a user's own modules, captured once, so that every cell runs the same code."""

import ast
import contextlib
import functools
import importlib.abc
import importlib.machinery
import importlib.util
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

_LIBRARIES = tuple({Path(sysconfig.get_path(key)).resolve() for key in ("stdlib", "purelib")})
_OURS = ("qswitch_gym", "baselines")
_swapping = threading.RLock()  # a Dask worker may run several cells at once


class Source(NamedTuple):
    path: str
    code: bytes


Sources = dict[str, Source]  # by module name


@functools.cache
def is_users(name: str, file: str | None) -> bool:
    """Whether a module is neither installed nor part of this package."""
    if not file or not file.endswith(".py") or name.partition(".")[0] in _OURS:
        return False
    return not _is_library(file)


def _is_library(place: str) -> bool:
    path = Path(place).resolve()
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(installed) or any(map(path.is_relative_to, _LIBRARIES))


def users_modules() -> dict[str, ModuleType]:
    """Those that are imported now. The script that runs is not among them."""
    modules = ((name, each) for name, each in list(sys.modules.items()) if name != "__main__")
    return {name: each for name, each in modules if is_users(name, _file_of(each))}


def _file_of(module: Any) -> str | None:
    """For a namespace package, a file that would stand in its folder."""
    own = vars(module) if isinstance(module, ModuleType) else {}
    if isinstance(file := own.get("__file__"), str):
        return file
    with contextlib.suppress(TypeError, KeyError, StopIteration):
        return str(Path(next(iter(own["__path__"])), "__init__.py"))
    return None


def imports_of(code: bytes, package: str = "") -> Iterator[str]:
    """Every module that the code may import, inside functions too."""
    with contextlib.suppress(SyntaxError, ValueError, ImportError):  # its own row will say so
        for node in ast.walk(ast.parse(code)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                home = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{home}.{alias.name}" for alias in node.names)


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
def importing(folders: Sequence[str], sources: Sources) -> Iterator[None]:
    """Within the block, a policy's imports are its own, and they leave no trace afterwards.

    Its ``folders`` come before any others of the user's. ``sources`` are imported anew.
    """
    if not (folders or sources):
        yield
        return
    with _swapping:
        path = sys.path[:]
        # A namespace package has no code, but keeps its old modules as attributes.
        hidden = {*sources, *(name.rpartition(".")[0] for name in sources), *_namesakes(folders)}
        earlier = {name: sys.modules.pop(name) for name in hidden if name in sys.modules}
        before = set(sys.modules)
        finder = _Finder(sources)
        sys.meta_path.insert(0, finder)
        sys.path[:] = [*filter(_is_library, path), *folders, *path]
        try:
            yield
        finally:
            own_folders = [Path(each).resolve() for each in {*sys.path} - {*path} | {*folders}]
            for name, module in users_modules().items():
                is_own = any(map(Path(str(_file_of(module))).is_relative_to, own_folders))
                if name not in before and (is_own or name in hidden):
                    del sys.modules[name]
            sys.modules.update(earlier)
            sys.meta_path.remove(finder)
            sys.path[:] = path


def _namesakes(folders: Sequence[str]) -> Iterator[str]:
    """The imported modules from elsewhere that would stand in for one in these folders."""
    for name, module in users_modules().items() if folders else ():
        own = importlib.machinery.PathFinder.find_spec(name.partition(".")[0], list(folders))
        places = own and (own.submodule_search_locations or [str(own.origin)])
        if places and not any(Path(str(_file_of(module))).is_relative_to(str(p)) for p in places):
            yield name
