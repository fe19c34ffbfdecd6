"""Kernels: functions that Numba compiles on first use, and that are then cached on disk.

Kernels run without reference counting, which would cost more than a slot does. So they cannot
allocate or copy arrays: callers pass the work space in. With ``NUMBA_DISABLE_JIT=1`` they run as
plain Python, for a debugger.
"""

import functools
import importlib
import types
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import typeof_impl

from .callees import callee_type
from .kernel_cache import cached_dispatcher, digest_of, module_of

F = TypeVar("F", bound=Callable[..., Any])

IS_COMPILING = not vars(numba.config)["DISABLE_JIT"]
_USUAL_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_LAYOUT_FLAGS = 0x503  # NumPy's bits for C order, Fortran order, aligned and writeable


def kernel(function: F) -> F:
    """Compile on first use, and cache on disk wherever a folder is writable."""
    return cast(F, Kernel(function))


def inlined(function: F) -> F:
    """A kernel that is merged into its callers, which spares passing its arrays."""
    return cast(F, Kernel(function, forceinline=True))


def vectorised(function: F) -> F:
    """A kernel whose sums and maxima may be reordered. Its arrays must be finite."""
    return cast(F, Kernel(function, fastmath=True))


def counted(function: F) -> F:
    """A kernel with reference counting after all, which ``np.dot`` needs."""
    return cast(F, Kernel(function, _nrt=True))


class Kernel:
    """A function that Python or another kernel can call. ``flags`` are from ``specialised``."""

    def __init__(self, function: Any, **options: Any) -> None:
        functools.update_wrapper(self, function, updated=())
        self.function = function
        self.flags: dict[str, Any] = {}
        self._options = _USUAL_OPTIONS | options
        self._variants: dict[Any, Kernel] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return _by_name, (self.function.__module__, self.function.__name__, self.flags)

    @functools.cached_property
    def dispatcher(self) -> Any:
        """What Python calls."""
        if not IS_COMPILING:
            return np.errstate(all="ignore")(self.function)  # the streams overflow on purpose
        return cached_dispatcher(self.function, digest_of(self._ingredients()), self._options)

    @functools.cached_property
    def numba_type(self) -> Any:
        """What another kernel calls."""
        return callee_type(self, self.function, self._options)

    @functools.cached_property
    def inlined(self) -> "Kernel":
        """The same, merged into its callers."""
        return Kernel(self.function, **self._options | {"forceinline": True})

    def _globals(self) -> Iterator[tuple[str, Any]]:
        """Those that it reads, and those of the kernels that it calls."""
        scope = self.function.__globals__
        for name in self.function.__code__.co_names:
            if name in scope:
                yield name, scope[name]
            if isinstance(scope.get(name), Kernel):
                yield from scope[name]._globals()

    def _ingredients(self) -> Iterator[Any]:
        """All that its machine code depends on."""
        yield module_of(callee_type)
        for value in (self, *(value for _, value in self._globals())):
            yield from (value.function, value._options) if isinstance(value, Kernel) else [value]

    def variant(self, flags: dict[str, Any]) -> "Kernel":
        """See ``specialised``."""
        key = tuple(flags.items())
        if key not in self._variants:
            reads_a_flag = any(name in flags for name, _ in self._globals())
            self._variants[key] = self._with_globals(flags) if reads_a_flag else self
        return self._variants[key]

    def _with_globals(self, flags: dict[str, Any]) -> "Kernel":
        scope = self.function.__globals__ | flags
        for name in self.function.__code__.co_names:
            if isinstance(scope.get(name), Kernel):
                scope[name] = scope[name].variant(flags)
        variant = Kernel(types.FunctionType(self.function.__code__, scope), **self._options)
        variant.flags = flags
        return variant


typeof_impl.register(Kernel)(lambda value, context: value.numba_type)


def _by_name(module: str, name: str, flags: dict[str, Any]) -> Any:
    return specialised(getattr(importlib.import_module(module), name), flags)


def specialised(function: F, flags: dict[str, Any]) -> F:
    """A kernel with other values of some globals, also in the kernels that it calls.

    Numba drops a branch on a boolean global before it compiles anything, so it costs nothing.
    """
    return cast(F, cast(Kernel, function).variant(flags))


def in_python(function: F) -> F:
    """A kernel as the plain function that it was written as."""
    return cast(F, cast(Kernel, function).function)


_known_types: dict[Any, Any] = {}


def type_of(value: Any) -> Any:
    """``numba.typeof``, remembered: for a policy's arrays it takes longer than a short run."""
    key = _kind_of(value)
    if key not in _known_types:
        _known_types[key] = numba.typeof(value)
    return _known_types[key]


def _kind_of(value: Any) -> Any:
    """All that decides a value's type."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.dtype.isalignedstruct, value.ndim, value.flags.num & _LAYOUT_FLAGS
    if isinstance(value, numba.types.Type):
        return type, value
    if isinstance(value, tuple):
        return type(value), *map(_kind_of, value)
    return numba.typeof(value)


def compiled_like(function: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel for arguments of the very types of these. A call does not check them."""
    return compiled_for_types(function, *map(type_of, arguments))


def compiled_for_types(function: Any, *kinds: Any) -> Callable[..., Any]:
    """The same, from each argument's ``type_of``."""
    compiled: Any = function.dispatcher
    if IS_COMPILING:
        compiled = compiled.compile(kinds)
    return cast(Callable[..., Any], compiled)


class Bound:
    """A kernel with fixed arguments. ``call()`` skips Numba's look-up of their types.

    It keeps the very arrays that it was given. So change those in place, as in ``array[:] = 0``: a
    new array under the old name would not reach the kernel.
    """

    def __init__(self, function: Any, *arguments: Any) -> None:
        self._parts = function, *arguments
        compiled = compiled_like(function, *arguments)
        self.call: Callable[..., Any] = functools.partial(compiled, *arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._parts
