"""Random numbers that are addressed by position, so that no draw depends on another.

Draw ``n`` of a stream is output ``n`` of the SplitMix64 generator started at the stream's key.
"""

import numpy as np

from ..support import checks
from ..support.compiling import inlined

WORLD, POLICY = 0, 1


def stream_key(seed: int | None, purpose: int) -> np.uint64:
    """The key of one of a seed's streams; ``None`` takes fresh entropy."""
    entropy = None if seed is None else checks.integer("seed", seed)
    key: np.uint64 = np.random.SeedSequence(entropy, spawn_key=(purpose,)).generate_state(
        1, np.uint64
    )[0]
    return key


@inlined
def uniform(key: np.uint64, position: int) -> float:
    """The stream's number at ``position``, in [0, 1)."""
    bits = key + np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53
