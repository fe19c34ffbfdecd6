"""The global generators of Python, NumPy and torch, which are the user's."""

import contextlib
import random
import sys
import threading
from collections.abc import Iterator

import numpy as np

# While SB3 predicts, it keeps the distribution of the actions on the model. While it loads or
# samples, it uses the global generators. Threads share both.
ONE_MODEL_AT_A_TIME = threading.RLock()


@contextlib.contextmanager
def borrowed_generators(seed: int | None = None) -> Iterator[None]:
    """After the block they are as they were. With a seed, they start from that within it."""
    torch = sys.modules.get("torch")
    with ONE_MODEL_AT_A_TIME:
        of_python = random.getstate()
        of_numpy = np.random.get_state()
        of_torch = torch.get_rng_state() if torch else None
        if seed is not None:
            random.seed(seed)
            np.random.seed(seed)
            if torch:
                torch.default_generator.manual_seed(seed)
        try:
            yield
        finally:
            random.setstate(of_python)
            np.random.set_state(of_numpy)
            if torch:
                torch.set_rng_state(of_torch)
