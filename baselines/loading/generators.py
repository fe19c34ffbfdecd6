"""The global generators of Python, NumPy and torch, which are the user's."""

import contextlib
import random
import sys
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

# While SB3 predicts, it keeps the distribution of the actions on the model. While it loads or
# samples, it uses the global generators. Threads share both.
ONE_MODEL_AT_A_TIME = threading.RLock()


class GeneratorStates(NamedTuple):
    python: Any
    numpy: Any
    torch: Any  # None if torch is not loaded

    @classmethod
    def now(cls) -> "GeneratorStates":
        torch = sys.modules.get("torch")
        return cls(random.getstate(), np.random.get_state(), torch and torch.get_rng_state())

    @classmethod
    def seeded(cls, seed: int) -> "GeneratorStates":
        torch = sys.modules.get("torch")
        return cls(
            python=random.Random(seed).getstate(),
            numpy=np.random.RandomState(seed % 2**32).get_state(),
            torch=torch and torch.Generator().manual_seed(seed % 2**63).get_state(),
        )

    def restore(self) -> None:
        random.setstate(self.python)
        np.random.set_state(self.numpy)
        if self.torch is not None:
            sys.modules["torch"].set_rng_state(self.torch)


@contextlib.contextmanager
def borrowed_generators(seed: int | None = None) -> Iterator[None]:
    """After the block they are as they were. With a seed, they start from that within it."""
    with ONE_MODEL_AT_A_TIME:
        before = GeneratorStates.now()
        if seed is not None:
            GeneratorStates.seeded(seed).restore()
        try:
            yield
        finally:
            before.restore()
