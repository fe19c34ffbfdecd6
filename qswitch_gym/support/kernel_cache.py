"""Numba's cache on disk, made safe against changed code, other processes and full disks.

This uses Numba's private API.
"""

import contextlib
import gc
import hashlib
import time
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

import numba
import numpy as np
from numba.core.extending import _Intrinsic

compile_listeners: list[Callable[[], None]] = []  # each is called once, when compiling next starts
compiling_seconds = [0.0]  # in this process so far, loading from the cache included


def digest_of(ingredients: Iterable[Any]) -> str:
    """A name for a kernel's machine code, from the functions and constants that it uses.

    Numba notices only changes to a kernel's own file. And the digest is of the code that was
    imported, since the files may have changed since then.
    """
    checks_bounds = vars(numba.config)["BOUNDSCHECK"]
    return _short_hash([checks_bounds, *map(_essence, ingredients)])


def module_of(function: Any) -> tuple[Any, ...]:
    """The code and the constants of the function's module, as an ingredient."""
    scope = function.__globals__
    found: list[Any] = []
    for name, value in scope.items():
        if getattr(value, "__module__", None) == scope["__name__"]:
            found += vars(value).values() if isinstance(value, type) else [value]
        elif name.isupper() and isinstance(value, int | float):
            found.append(value)
    return tuple(
        _essence(each) for each in found if isinstance(each, types.FunctionType | int | float)
    )


def _essence(value: Any) -> Any:
    if isinstance(value, _Intrinsic):  # it writes LLVM's code with its module's helpers
        return module_of(vars(value)["_defn"])
    if isinstance(value, types.FunctionType):
        return _essence(value.__code__)
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_names, list(map(_essence, value.co_consts))
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, int | float | str | tuple | dict | np.generic):
        return value
    return getattr(value, "_fields", None)  # of a named tuple that it builds


def _short_hash(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]


def _layout(kind: Any) -> Any:
    """A type with the names of its fields, which Numba leaves out for a named tuple."""
    if isinstance(kind, tuple | numba.types.BaseTuple):
        return getattr(kind, "fields", None), tuple(map(_layout, cast(Any, kind)))
    return _layout(kind.dtype) if isinstance(kind, numba.types.CPointer) else str(kind)


def cached_dispatcher(function: Any, digest: str, options: dict[str, Any]) -> Any:
    """``njit`` of the function, cached under its name and this digest."""
    named = types.FunctionType(function.__code__, function.__globals__)
    named.__qualname__ = f"{function.__name__}_{digest}"
    compiled = cast(Any, numba.njit)(no_cfunc_wrapper=True, **options)(named)
    with contextlib.suppress(RuntimeError, OSError):  # no writable cache folder
        compiled.enable_caching()
        _harden(compiled._cache)
    compiled.compile = _without_collecting()(compiled.compile)
    return compiled


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """The compiler makes millions of small objects, and Python would search them all for cycles."""
    was_collecting = gc.isenabled()
    start = time.monotonic()
    seconds_before = compiling_seconds[0]
    gc.disable()
    try:
        yield
    finally:
        compiling_seconds[0] = seconds_before + time.monotonic() - start
        if was_collecting:
            gc.enable()


def _harden(cache: Any) -> None:
    load = cache.load_overload
    save = cache.save_overload
    key_of = cache._index_key
    files = cache._cache_file

    def load_or_forget(*arguments: Any) -> Any:
        """A file that cannot be read counts as missing, and a miss is announced."""
        try:
            found = load(*arguments)
        except Exception:  # it may be cut short, or name a class that an upgrade has moved
            with contextlib.suppress(OSError):
                cache.flush()
            found = None
        while found is None and compile_listeners:
            compile_listeners.pop()()
        return found

    def key_with_layout(signature: Any, codegen: Any) -> Any:
        # As text, so that the index can be read whatever has become of the classes that it names.
        return _short_hash((_layout(signature), key_of(signature, codegen)[1:]))

    def save_under_its_key(key: str, data: Any) -> None:
        """Numba numbers the files in turn, so two processes could take the same number."""
        name = files._data_name(int(key, 16))
        files._save_data(name, data)
        files._save_index(files._load_index() | {key: name})

    def save_if_possible(*arguments: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk only costs the next run its compiling
            save(*arguments)

    cache.load_overload = load_or_forget
    cache._index_key = key_with_layout
    cache.save_overload = save_if_possible
    files.save = save_under_its_key
