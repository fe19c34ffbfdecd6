"""A kernel compiled for the very shapes of its arrays, which pays on many copies of a small switch.

Most of a small switch's slot goes on loops of a few turns and on working out addresses. With the
shapes known, LLVM unrolls the first and folds the second. The code is the same as for any shape.
"""

from collections.abc import Iterator
from typing import Any, cast

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from .compiling import IS_COMPILING, Bound, Kernel, kernel, specialised

# Otherwise a second of compiling is not worth it.
FEWEST_COPIES = 1_000
MOST_EDGES = 16

# `specialised` gives these their values.
TARGET: Any = None
LENGTHS: tuple[int, ...] = ()


@kernel
def _call(arguments: tuple[Any, ...]) -> Any:
    """Run the target, once its arrays are known to have these lengths."""
    _require(arguments, LENGTHS)
    return TARGET(*arguments)


def _shapes(value: Any) -> Iterator[tuple[int, ...]]:
    if isinstance(value, np.ndarray):
        yield value.shape
    for part in value if isinstance(value, tuple) else ():
        yield from _shapes(part)


def _lengths(context: Any, builder: Any, kind: Any, value: Any) -> Iterator[Any]:
    """The lengths of every array inside a compiled value, in the order of ``_shapes``."""
    if isinstance(kind, numba.types.Array):
        yield from cgutils.unpack_tuple(
            builder, context.make_array(kind)(context, builder, value).shape
        )
    elif isinstance(kind, numba.types.BaseTuple):
        for own in zip(cast(Any, kind), cgutils.unpack_tuple(builder, value), strict=True):
            yield from _lengths(context, builder, *own)


def _checks(typing_context: Any, arguments: Any, lengths: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = _lengths(context, builder, arguments, values[0])
        for length, known in zip(found, cgutils.unpack_tuple(builder, values[1]), strict=True):
            with builder.if_then(builder.icmp_signed("!=", length, known)):
                context.call_conv.return_user_exc(builder, AssertionError, ("another shape",))
        return context.get_dummy_value()

    return numba.types.none(arguments, lengths), generate


# LLVM learns each length from the check that it has passed.
_require = cast(Any, intrinsic(_checks))


class BoundToShapes(Bound):
    def __init__(self, function: Any, *arguments: Any) -> None:
        flags: dict[str, Any] = {
            "TARGET": Kernel(function.function, forceinline=True),
            "LENGTHS": sum(_shapes(arguments), ()),
        }
        super().__init__(specialised(_call, flags), arguments)
        self._parts = function, *arguments


def bound_for(shape: tuple[int, ...], function: Any, *arguments: Any) -> Bound:
    """``shape`` is that of the queues: copies by edges."""
    pays = shape[0] >= FEWEST_COPIES and shape[1] <= MOST_EDGES
    if pays and IS_COMPILING:
        return BoundToShapes(function, *arguments)
    return Bound(function, *arguments)
