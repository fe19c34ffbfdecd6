"""A kernel that another kernel calls, compiled only as far as LLVM's language.

With plain ``njit``, Numba optimises each function and makes its machine code, and then does it all
again inside each caller. Here only the kernel that Python calls is optimised, once, together with
all that it calls. That saves about a third of the time, at the price of Numba's private API.
"""

from typing import Any, cast

import numba
from numba.core import codegen, compiler, registry, typing
from numba.extending import lower_builtin


class _Unoptimised(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """The kernel that Python calls does this for all its callees."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def callee_type(key: Any, function: Any, options: dict[str, Any]) -> Any:
    """The type that Numba gives the global ``key``, so that a call to it runs ``function``."""
    target: Any = registry.cpu_target
    lowered: dict[Any, Any] = {}

    def lowered_for(arguments: tuple[Any, ...]) -> Any:
        flags = target.options.parse_as_flags(compiler.Flags(), options | {"nopython": True})
        flags.no_compile = True
        flags.no_cpython_wrapper = True
        flags.no_cfunc_wrapper = True
        version = arguments, bool(flags.fastmath)  # which it inherits from its caller
        if version not in lowered:
            library = cast(Any, _Unoptimised)(target.target_context.codegen(), function.__name__)
            contexts = target.typing_context, target.target_context
            lowered[version] = compiler.compile_extra(
                *contexts, function, arguments, None, flags, {}, library
            )
        return lowered[version]

    def signature_for(template: Any, arguments: Any, keywords: Any) -> Any:
        return lowered_for(tuple(map(numba.types.unliteral, arguments))).signature

    def generate_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = lowered_for(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, arguments)

    lower_builtin(key, numba.types.VarArg(numba.types.Any))(generate_call)
    target.target_context.refresh()
    members = {"key": key, "generic": signature_for, "metadata": {"target": "generic"}}
    template = type(function.__name__, (typing.templates.AbstractTemplate,), members)
    return numba.types.Function(template)
