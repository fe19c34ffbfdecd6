"""Random numbers that are addressed by position, so that no draw depends on another.

Draw ``n`` of a stream is output ``n`` of the SplitMix64 generator started at the stream's key.
"""

import numpy as np

from ..support import checks
from ..support.compiling import inlined

# What a stream is for. One seed has a stream for each.
WORLD = 0
POLICY = 1
GUARD = 3

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)


def stream_key(seed: int | None, purpose: int) -> np.uint64:
    """The key of one of a seed's streams; ``None`` takes fresh entropy."""
    entropy = None if seed is None else checks.integer("seed", seed)
    sequence = np.random.SeedSequence(entropy, spawn_key=(purpose,))
    key: np.uint64 = sequence.generate_state(1, np.uint64)[0]
    return key


@inlined
def first_draw(edges: int, nodes: int, slot: int) -> int:
    """The position of a slot's first draw, which is that of the requests on edge 0."""
    return slot * 2 * (edges + nodes)


@inlined
def mixed(key: np.uint64, position: int) -> np.uint64:
    """The stream's 64 bits at ``position``. They can serve as the key of another stream."""
    bits = key + np.uint64(position) * _STEP
    bits = (bits ^ (bits >> 30)) * _FIRST_MIX
    bits = (bits ^ (bits >> 27)) * _SECOND_MIX
    return bits ^ (bits >> 31)


@inlined
def uniform(key: np.uint64, position: int) -> float:
    """The stream's number at ``position``, in [0, 1)."""
    top_53_bits = np.int64(mixed(key, position) >> 11)
    return float(top_53_bits) * 2.0**-53
