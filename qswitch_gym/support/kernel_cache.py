"""Numba's cache on disk, made safe against changed code, other processes and full disks."""

import contextlib
import functools
import gc
import hashlib
import pickle
import time
import types
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np

compile_listeners: list[Callable[[], None]] = []  # each is called once, when compiling next starts
compiling_seconds = [0.0]  # in this process so far, loading from the cache included


def digest_of(used: Iterable[Any]) -> str:
    """Numba notices changes to a kernel's own file only. This covers all that the kernel uses."""
    parts = [_file_digest(str(Path(__file__).with_name("compiling.py")))]
    for value in used:
        if isinstance(value, types.FunctionType):
            parts.append(_file_digest(value.__code__.co_filename))
        elif isinstance(value, int | float | tuple | np.generic):
            parts.append(repr(value))
        else:
            parts.append(repr(getattr(value, "_fields", "")))
    return _short_hash(parts)


@functools.cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _short_hash(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]


def _layout(kind: Any) -> Any:
    """A type with the names of its fields, which Numba leaves out for a named tuple."""
    if isinstance(kind, tuple | numba.types.BaseTuple):
        return getattr(kind, "fields", None), tuple(map(_layout, cast(Any, kind)))
    return str(kind)


def cached_dispatcher(function: Any, digest: str, options: dict[str, Any]) -> Any:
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
    was_on, start, before = gc.isenabled(), time.monotonic(), compiling_seconds[0]
    gc.disable()
    try:
        yield
    finally:
        compiling_seconds[0] = before + time.monotonic() - start
        if was_on:
            gc.enable()


def _harden(cache: Any) -> None:
    load, save = cache.load_overload, cache.save_overload
    key_of, files = cache._index_key, cache._cache_file

    def load_or_forget(*arguments: Any) -> Any:
        """A file that is empty or cut short counts as missing, and a miss is announced."""
        try:
            found = load(*arguments)
        except (EOFError, pickle.UnpicklingError, ValueError, OSError):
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

    cache.load_overload, cache._index_key = load_or_forget, key_with_layout
    cache.save_overload, files.save = save_if_possible, save_under_its_key
