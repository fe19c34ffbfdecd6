"""Kernels: functions that Numba compiles on first use, with as little compiling as possible.

Kernels run without reference counting, which would cost more than a slot does. So they cannot
allocate or copy arrays: callers pass the work space in.

Numba would optimise each function, wrap it for Python, and then do it all again inside each of its
callers. Here only the kernel that Python calls gets that treatment, once, with all that it calls.
"""

import functools
import importlib
import types
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, codegen, compiler, registry, typing
from numba.extending import intrinsic, lower_builtin, typeof_impl

from .kernel_cache import cached_dispatcher, digest_of

F = TypeVar("F", bound=Callable[..., Any])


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
    def __init__(self, function: Any, **options: Any) -> None:
        functools.update_wrapper(self, function, updated=())
        self.function, self.flags = function, dict[str, bool]()
        self._options = {"nogil": True, "error_model": "numpy", "_nrt": False} | options
        self._parts: dict[Any, Any] = {}
        self._variants: dict[Any, Kernel] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return _by_name, (self.function.__module__, self.function.__name__, self.flags)

    def _reachable(self) -> Iterator[tuple[str, Any]]:
        """The globals that it reads, and those of the kernels that it calls."""
        scope = self.function.__globals__
        for name in self.function.__code__.co_names:
            if name in scope:
                yield name, scope[name]
                yield from scope[name]._reachable() if isinstance(scope[name], Kernel) else ()

    @functools.cached_property
    def dispatcher(self) -> Any:
        if vars(numba.config)["DISABLE_JIT"]:
            return self.function
        used = [getattr(value, "function", value) for _, value in self._reachable()]
        return cached_dispatcher(self.function, digest_of([self.function, *used]), self._options)

    def variant(self, flags: dict[str, bool]) -> "Kernel":
        key = tuple(flags.items())
        if key not in self._variants:
            self._variants[key] = self
            if any(name in flags for name, _ in self._reachable()):
                scope = self.function.__globals__ | flags
                for name in self.function.__code__.co_names:
                    if isinstance(scope.get(name), Kernel):
                        scope[name] = scope[name].variant(flags)
                function = types.FunctionType(self.function.__code__, scope)
                self._variants[key] = Kernel(function, **self._options)
                self._variants[key].flags = flags
        return self._variants[key]

    def _part(self, arguments: tuple[Any, ...]) -> Any:
        """The kernel as a part of another: lowered to LLVM's language, and no further."""
        target: Any = registry.cpu_target
        flags = target.options.parse_as_flags(compiler.Flags(), self._options | {"nopython": True})
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        key = arguments, bool(flags.fastmath)  # which it inherits from its caller
        if key not in self._parts:
            contexts = target.typing_context, target.target_context
            library = cast(Any, _Unoptimised)(contexts[1].codegen(), self.function.__name__)
            self._parts[key] = compiler.compile_extra(
                *contexts, self.function, arguments, None, flags, {}, library
            )
        return self._parts[key]

    @functools.cached_property
    def numba_type(self) -> Any:
        def signature(template: Any, arguments: Any, keywords: Any) -> Any:
            return self._part(tuple(map(numba.types.unliteral, arguments))).signature

        def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            part = self._part(signature.args)
            context.add_linking_libs([part.library])
            return context.call_internal(builder, part.fndesc, signature, arguments)

        lower_builtin(self, numba.types.VarArg(numba.types.Any))(call)
        registry.cpu_target.target_context.refresh()
        members = {"key": self, "generic": signature, "metadata": {"target": "generic"}}
        template = type(self.function.__name__, (typing.templates.AbstractTemplate,), members)
        return numba.types.Function(template)


typeof_impl.register(Kernel)(lambda value, context: value.numba_type)


class _Unoptimised(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """The kernel that Python calls optimises all its parts together."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _by_name(module: str, name: str, flags: dict[str, bool]) -> Any:
    return specialised(getattr(importlib.import_module(module), name), flags)


def specialised(function: F, flags: dict[str, bool]) -> F:
    """A kernel with other values of some boolean globals, also in the kernels that it calls.

    Numba drops a branch on such a global before it compiles anything, so it costs nothing.
    """
    return cast(F, cast(Kernel, function).variant(flags))


def in_python(function: F) -> F:
    """A kernel as the plain function that it was written as."""
    return cast(F, cast(Kernel, function).function)


class Bound:
    """A kernel with fixed arguments. ``call()`` skips Numba's look-up of their types."""

    def __init__(self, function: Any, *arguments: Any) -> None:
        self._parts = function, *arguments
        compiled = function.dispatcher
        if compiled is not function.function:
            compiled = compiled.compile(tuple(map(numba.typeof, arguments)))
        self.call: Callable[..., Any] = functools.partial(compiled, *arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._parts


def address_of(function: Any, *arguments: Any) -> int:
    """Where the machine code of a kernel is, for arguments of these types. See ``call_at``."""
    signature = tuple(map(numba.typeof, arguments))
    function.dispatcher.compile(signature)
    compiled = function.dispatcher.overloads[signature]
    assert isinstance(compiled.signature.return_type, numba.types.Boolean)
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _call_at(typing_context: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, (numba.types.boolean, tuple(arguments))
        target = builder.inttoptr(values[0], convention.get_function_type(*kinds).as_pointer())
        unpacked = cgutils.unpack_tuple(builder, values[1])
        return convention.call_function(builder, target, *kinds, unpacked)[1]

    return numba.types.boolean(address, arguments), generate


# ``call_at(address, arguments)`` in a kernel calls another, which is then not compiled into it.
call_at: Callable[[int, tuple[Any, ...]], bool] = cast(Any, intrinsic(_call_at))
