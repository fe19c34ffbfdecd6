"""Numba compilation with a cache that is safe to rely on.

Kernels run without reference counting, which would cost more than a slot does. So they cannot
allocate or copy arrays: callers pass the work space in.
"""

import functools
import hashlib
import importlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

compile_listeners: list[Callable[[], None]] = []  # each is called once, when compiling next starts


def kernel(function: F) -> F:
    """Compile on first use, and cache on disk wherever a folder is writable."""
    return _compile(function)


def inlined(function: F) -> F:
    """A kernel that is merged into its callers, which spares passing its arrays."""
    return _compile(function, forceinline=True)


def vectorised(function: F) -> F:
    """A kernel whose sums and maxima may be reordered. Its arrays must be finite."""
    return _compile(function, fastmath=True)


def counted(function: F) -> F:
    """A kernel with reference counting after all, which ``np.dot`` needs."""
    return _compile(function, _nrt=True)


class Bound:
    """A kernel with fixed arguments. ``call()`` skips Numba's look-up of their types."""

    def __init__(self, function: Any, *arguments: Any) -> None:
        self._parts = function, arguments
        if isinstance(function, numba.core.dispatcher.Dispatcher):
            function = function.compile(tuple(map(numba.typeof, arguments)))
        self.call: Callable[..., Any] = functools.partial(function, *arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        function, arguments = self._parts
        return _bind_by_name, (function.__module__, function.__name__, arguments)


def _bind_by_name(module: str, name: str, arguments: tuple[Any, ...]) -> Bound:
    return Bound(getattr(importlib.import_module(module), name), *arguments)


def _compile(function: F, **options: Any) -> F:
    # Numba notices changes to a kernel's own file only, so the files of the kernels that it
    # can call go into the name under which it is cached.
    sources = {function.__code__.co_filename}
    for callee in function.__globals__.values():
        if isinstance(callee, numba.core.dispatcher.Dispatcher):
            sources |= getattr(callee, "sources", set())
    digest = hashlib.sha256(b"".join(sorted(map(_digest, sources | {__file__}))))
    function.__qualname__ += f"_{digest.hexdigest()[:8]}"
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False} | options
    try:
        compiled = numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # no writable cache folder
        compiled = numba.njit(**settings)(function)
    _watch_cache(compiled)
    vars(compiled)["sources"] = sources
    return cast(F, compiled)


def _watch_cache(compiled: Any) -> None:
    """A cache file that is empty or cut short counts as missing, and a miss is announced."""
    cache = getattr(compiled, "_cache", None)  # absent where compilation is turned off
    if cache is None:
        return
    load = cache.load_overload

    def load_or_forget(*arguments: Any) -> Any:
        try:
            found = load(*arguments)
        except (EOFError, pickle.UnpicklingError, ValueError):
            cache.flush()
            found = None
        if found is None:
            _announce()
        return found

    cache.load_overload = load_or_forget


def _announce() -> None:
    while compile_listeners:
        compile_listeners.pop()()


@functools.cache
def _digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
