"""Numba compilation with a cache that is safe to rely on."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, and cache on disk wherever a folder is writable."""
    return _compile(function)


def inlined(function: F) -> F:
    """A kernel that is merged into its callers, which spares passing its arrays."""
    return _compile(function, forceinline=True)


def vectorised(function: F) -> F:
    """A kernel whose sums and maxima may be reordered. Its arrays must be finite."""
    return _compile(function, fastmath=True)


def _compile(function: F, **options: Any) -> F:
    # Numba notices changes to a kernel's own file only, so the files of the kernels that it
    # can call go into the name under which it is cached.
    sources = {function.__code__.co_filename}
    for callee in [*function.__globals__.values(), *_captured(function)]:
        if isinstance(callee, numba.core.dispatcher.Dispatcher):
            sources |= getattr(callee, "sources", set())
    digest = hashlib.sha256(b"".join(sorted(map(_digest, sources | {__file__}))))
    function.__qualname__ += f"_{digest.hexdigest()[:8]}"
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        compiled = numba.njit(**options)(function)
    compiled.sources = sources
    return cast(F, compiled)


def _captured(function: Callable[..., Any]) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


@functools.cache
def _digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
