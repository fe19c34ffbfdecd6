"""A list of tuples of arrays that a kernel can loop over. Numba's own needs reference counting."""

import functools
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from numba.extending import intrinsic

from .compiling import IS_COMPILING, compiled_for_types, kernel, type_of

_ITEM_WORDS = 512  # words for each value, which is room for some sixty arrays


def new_tuple_list(count: int) -> Any:
    """Room for so many tuples of one type, whose arrays may differ in shape.

    A list holds only where the arrays are. Whoever fills it must keep them alive, and must fill a
    copy of it anew.
    """
    return (
        np.zeros((count, _ITEM_WORDS), np.int64) if IS_COMPILING else np.empty((count, 1), object)
    )


def _pointer(context: Any, builder: Any, row_type: Any, row: Any, kind: Any) -> Any:
    stored = context.get_data_type(kind)
    assert context.get_abi_sizeof(stored) <= 8 * _ITEM_WORDS
    return builder.bitcast(
        context.make_array(row_type)(context, builder, row).data, stored.as_pointer()
    )


def _compiled_put(typing_context: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        context.pack_value(
            builder, value, values[1], _pointer(context, builder, row, values[0], value)
        )
        return context.get_dummy_value()

    return numba.types.none(row, value), generate


def _compiled_take(typing_context: Any, row: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, row, values[0], kind.instance_type)
        return context.unpack_value(builder, kind.instance_type, pointer)

    return kind.instance_type(row, kind), generate


def _plain_put(row: Any, value: Any) -> None:
    row[0] = value


def _plain_take(row: Any, kind: Any) -> Any:
    return row[0]


# In a kernel, `set_item(listed[i], value)`, and later `get_item(listed[i], kind)`, where
# `kind` is the `type_of` such a value.
set_item: Callable[[Any, Any], None] = (
    cast(Any, intrinsic(_compiled_put)) if IS_COMPILING else _plain_put
)
get_item: Callable[[Any, Any], Any] = (
    cast(Any, intrinsic(_compiled_take)) if IS_COMPILING else _plain_take
)


def packed(value: Any, kind: Any) -> Any:
    """A tuple list of this one value, which the caller must keep alive."""
    assert type_of(value) is kind, "a list holds values of one type"
    listed = new_tuple_list(1)
    _packer(kind)(listed, value)
    return listed


@functools.cache
def _packer(kind: Any) -> Any:
    return compiled_for_types(_pack, type_of(new_tuple_list(1)), kind)


@kernel
def _pack(listed: Any, value: Any) -> None:
    """Put the value into the first row of ``listed``."""
    set_item(listed[0], value)
