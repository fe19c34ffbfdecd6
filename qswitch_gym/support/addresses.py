"""Calling a kernel by its address, so that it is not compiled into its caller."""

from collections.abc import Callable
from typing import Any, cast

import numba
from numba.core import cgutils
from numba.extending import intrinsic, typeof_impl

from .compiling import IS_COMPILING, Bound, kernel, specialised, type_of


class Reference:
    """For ``address_of``: an argument that the caller will pass as ``reference_to(value)``."""

    def __init__(self, value: Any) -> None:
        self.value = value


typeof_impl.register(Reference)(lambda own, context: numba.types.CPointer(type_of(own.value)))


def address_of(function: Any, *arguments: Any) -> Any:
    """For ``call_at``: a kernel that returns a bool, compiled for arguments of these types."""
    return address_in(function.dispatcher, *arguments) if IS_COMPILING else function


def address_in(dispatcher: Any, *arguments: Any) -> int:
    """The same for a function under ``numba.njit``."""
    signature = tuple(map(type_of, arguments))
    dispatcher.compile(signature)
    compiled = dispatcher.overloads[signature]
    assert isinstance(compiled.signature.return_type, numba.types.Boolean)
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _compiled_call(typing_context: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        kinds = numba.types.boolean, tuple(arguments)
        target = builder.inttoptr(values[0], convention.get_function_type(*kinds).as_pointer())
        unpacked = cgutils.unpack_tuple(builder, values[1])
        status, result = convention.call_function(builder, target, *kinds, unpacked)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return numba.types.boolean(address, arguments), generate


def _plain_call(function: Any, arguments: tuple[Any, ...]) -> bool:
    return bool(function(*arguments))


# In a kernel, `call_at(address, arguments)` returns the other kernel's result, or raises its error.
call_at: Callable[[Any, tuple[Any, ...]], bool] = (
    cast(Any, intrinsic(_compiled_call)) if IS_COMPILING else _plain_call
)


def _compiled_reference(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = cgutils.alloca_once(builder, context.get_data_type(value))
        context.pack_value(builder, value, values[0], place)
        return place

    return numba.types.CPointer(value)(value), generate


def _plain_reference(value: Any) -> list[Any]:
    return [value]


# In a kernel, `reference_to(value)[0]` is the value, until that kernel returns. Passing that
# spares copying every array's description at each call.
reference_to: Callable[[Any], Any] = (
    cast(Any, intrinsic(_compiled_reference)) if IS_COMPILING else _plain_reference
)


_CALLED: Any = None  # `address_by_reference` sets it


@kernel
def _call_with_referenced(reference: Any) -> bool:
    """Changes what the called kernel changes."""
    done: bool = _CALLED(*reference[0])
    return done


def address_by_reference(function: Any, *arguments: Any) -> Any:
    """As ``address_of``, but its one argument is a ``reference_to`` the tuple of these."""
    caller = specialised(_call_with_referenced, {"_CALLED": function.inlined})
    return address_of(caller, Reference(arguments))


@kernel
def _call_by_reference(address: Any, arguments: Any) -> bool:
    """Changes what the called kernel changes."""
    return call_at(address, (reference_to(arguments),))


def bound_by_reference(function: Any, *arguments: Any) -> Bound:
    """For Python to call the very code that ``address_by_reference`` gives."""
    return Bound(_call_by_reference, address_by_reference(function, *arguments), arguments)
