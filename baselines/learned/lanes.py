"""Matrix products for narrow matrices, on 16 floats at a time that stay in registers.

BLAS first rearranges its operands. For a few rows that takes several times as long as the product.
Here each entry is also summed in the same order whatever the shapes are.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, models, register_model

from qswitch_gym.envs.features import Singles
from qswitch_gym.support.compiling import IS_COMPILING, inlined, kernel

LANES = 16
_TILE = 6  # rows at a time; their sums fit the registers of any recent processor
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _LanesType(numba.types.Type):  # type: ignore[misc, name-defined, unused-ignore]
    """As Numba sees 16 floats."""


_LANES = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    assert signature.args[0] == numba.types.Array(numba.types.float32, 1, "C")
    first = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(first, [values[1]]), _VECTOR.as_pointer())


def _compiled_load(typing_context: Any, row: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _LANES(row, numba.types.int64), generate


def _compiled_store(typing_context: Any, row: Any, start: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return numba.types.none(row, numba.types.int64, lanes), generate


def _compiled_add(typing_context: Any, total: Any, factor: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        first = builder.insert_element(ir.Constant(_VECTOR, None), values[1], ir.IntType(32)(0))
        factors = builder.shuffle_vector(first, first, zeros)
        product = builder.fmul(factors, values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return _LANES(total, numba.types.float32, lanes), generate


def _compiled_rectified(typing_context: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zeros = ir.Constant(_VECTOR, None)
        return builder.select(builder.fcmp_ordered(">", values[0], zeros), values[0], zeros)

    return _LANES(lanes), generate


def _plain_store(row: Singles, start: int, lanes: Singles) -> None:
    row[start : start + LANES] = lanes


def _either(compiled: Any, plain: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Any, intrinsic(compiled)) if IS_COMPILING else plain


_load = _either(_compiled_load, lambda row, start: row[start : start + LANES].copy())
_store = _either(_compiled_store, _plain_store)
_add = _either(_compiled_add, lambda total, factor, lanes: total + np.float32(factor) * lanes)
_rectified = _either(_compiled_rectified, lambda lanes: np.maximum(lanes, 0))


@kernel
def affine(rows: Singles, weight: Singles, bias: Singles, out: Singles) -> None:
    """Fill ``out`` with ``rows @ weight + bias``. Its width must be a multiple of ``LANES``."""
    last = len(out) - 1
    for top in range(0, len(out), _TILE):
        # A tile that would pass the last row repeats it.
        second, third = min(top + 1, last), min(top + 2, last)
        fourth, fifth, sixth = min(top + 3, last), min(top + 4, last), min(top + 5, last)
        for start in range(0, out.shape[1], LANES):
            a = b = c = d = e = f = _load(bias, start)
            for inner in range(len(weight)):
                lanes = _load(weight[inner], start)
                a = _add(a, rows[np.uint64(top), inner], lanes)
                b = _add(b, rows[np.uint64(second), inner], lanes)
                c = _add(c, rows[np.uint64(third), inner], lanes)
                d = _add(d, rows[np.uint64(fourth), inner], lanes)
                e = _add(e, rows[np.uint64(fifth), inner], lanes)
                f = _add(f, rows[np.uint64(sixth), inner], lanes)
            _store(out[top], start, a)
            _store(out[second], start, b)
            _store(out[third], start, c)
            _store(out[fourth], start, d)
            _store(out[fifth], start, e)
            _store(out[sixth], start, f)


@inlined
def add_row(target: Singles, factor: float, source: Singles) -> None:
    """Add ``factor`` times ``source`` to ``target``."""
    for start in range(0, len(target), LANES):
        _store(target, start, _add(_load(target, start), factor, _load(source, start)))


@inlined
def copy_row(source: Singles, out: Singles) -> None:
    """Fill ``out`` with ``source``."""
    for start in range(0, len(out), LANES):
        _store(out, start, _load(source, start))


@inlined
def rectify(row: Singles) -> None:
    """Set the negative entries of ``row`` to 0."""
    for start in range(0, len(row), LANES):
        _store(row, start, _rectified(_load(row, start)))
