"""A Kronecker product of small matrices, applied to a vector without ever being built."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qswitch_gym.support.arrays import Floats, Ints
from qswitch_gym.support.compiling import counted, vectorised

_MERGED = 36  # neighbouring axes share one matrix up to this size
_FEW_STATES = 5_000
_FEW_LEVELS = 6  # an axis with no more is not worth treating as a band


class Kronecker(NamedTuple):
    """The factors in order: ``first``, the square matrices packed in ``rest``, then ``bands``."""

    first: Floats
    rest: Floats
    sizes: Ints  # of the matrices in ``rest``
    bands: Floats  # [axis, 2, level]: of last axes on which a level only stays or rises by one


def new_kronecker(matrices: Sequence[Floats]) -> Kronecker:
    """The product of these, in the form that ``multiply`` is quickest with."""
    dense = [matrix for matrix in matrices if len(matrix) > 1]
    banded: list[Floats] = []
    while len(dense) > 2 and _is_banded(dense[-1]):
        if banded and len(dense[-1]) != len(banded[0]):
            break
        banded.insert(0, dense.pop())
    bands = np.zeros((len(banded), 2, len(banded[0]) if banded else 0))
    for band, matrix in zip(bands, banded, strict=True):
        band[0] = matrix.diagonal()
        band[1, :-1] = matrix.diagonal(1)

    # A small product is quickest in few calls, and a large one in pieces that fit the cache.
    first = np.ones((1, 1)) if math.prod(map(len, matrices)) <= _FEW_STATES else dense.pop(0)
    merged: list[Floats] = []
    for matrix in dense:
        if merged and len(merged[-1]) * len(matrix) <= _MERGED:
            matrix = np.kron(merged.pop(), matrix).astype(float)
        merged.append(matrix)
    return Kronecker(
        first=first.copy(),
        rest=np.concatenate([matrix.T.ravel() for matrix in merged]),
        sizes=np.array([len(matrix) for matrix in merged]),
        bands=bands,
    )


def _is_banded(matrix: Floats) -> bool:
    off_the_band = np.tril(matrix, -1).any() or np.triu(matrix, 2).any()
    return len(matrix) > _FEW_LEVELS and not off_the_band


@counted
def multiply(
    product: Kronecker, source: Floats, target: Floats, spare: Floats, start: int, stop: int
) -> None:
    """``target = product @ source``, for the levels ``start`` to ``stop`` of the first axis.

    ``spare`` is work space. The partial results go back and forth between it and ``target``.
    """
    levels = len(product.first)
    length = len(source) // levels
    dense = len(product.sizes)
    steps = dense + len(product.bands)
    for level in range(start, stop):
        here = target[level * length : (level + 1) * length]
        there = spare[level * length : (level + 1) * length]
        if steps % 2:  # so that the last step writes to the target
            here, there = there, here
        if levels > 1:
            np.dot(product.first[level], source.reshape(levels, length), here)
        offset = 0
        # Each product moves the leading axis to the end, so the last one restores the order.
        for step in range(steps):
            given = source if levels == 1 and step == 0 else here
            if step < dense:
                size = product.sizes[step]
                matrix = product.rest[offset : offset + size * size].reshape(size, size)
                others = length // size
                np.dot(given.reshape(size, others).T, matrix, there.reshape(others, size))
                offset += size * size
            else:
                _multiply_band(product.bands[step - dense], given, there)
            here, there = there, here


@vectorised
def _multiply_band(band: Floats, source: Floats, target: Floats) -> None:
    """Fill ``target`` with the product along the leading axis, which becomes the last."""
    size = band.shape[1]
    others = len(source) // size
    for level in range(size):
        own = source[level * others :]
        above = source[min(level + 1, size - 1) * others :]
        stays = band[0, level]
        rises = band[1, level]
        for other in range(others):
            target[np.uint64(other * size + level)] = stays * own[other] + rises * above[other]
