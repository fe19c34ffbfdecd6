"""How long requests waited: stored as text, and looked up for any number of slots."""

import base64
import io
import zlib
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qswitch_gym.support.arrays import Bools, Floats, Ints

from ..simulation.wait_counts import COUNT, EDGE, LONGEST, SHORTEST


def packed(rows: Ints) -> str:
    """Rows of waits as text for a result folder, which is also far smaller."""
    stored = io.BytesIO()
    np.save(stored, rows.T.astype(np.min_scalar_type(rows.max(initial=0)), order="C"))
    return base64.b64encode(zlib.compress(stored.getbuffer(), 1)).decode()


def unpacked(text: str) -> Ints:
    """The array in the text of ``packed``."""
    try:
        stored = np.load(io.BytesIO(zlib.decompress(base64.b64decode(text))))
    except zlib.error as error:
        raise ValueError(f"a run's waits cannot be read: {error}") from None
    rows: Ints = stored.T.astype(np.int64)
    return rows


def in_true_slots(rows: Ints, factor: int) -> Ints:
    """From waits in a slot ``factor`` times as long, each of which stands for a range of true ones.

    Every request waits at least one slot, so the added length of that one comes off.
    """
    true = rows.copy()
    true[:, SHORTEST] = np.maximum((rows[:, SHORTEST] - 1) * factor + 1 - factor // 2, 1)
    true[:, LONGEST] = (rows[:, LONGEST] - 1) * factor + 1 + (factor - 1) // 2
    return true


class Waits:
    """The waits in each replication, for groups of edges. ``groups`` has each edge's group.

    A row may span several waits. So there are three answers to how many waited at most some time:
    those that ``surely`` did, those that ``likely`` did, and those that ``possibly`` did.
    """

    def __init__(self, each: Sequence[Ints], groups: Ints) -> None:
        self.shape = len(each), int(groups.max()) + 1
        rows = np.concatenate(each)
        replications = np.repeat(np.arange(len(each)), list(map(len, each)))
        cells = replications * self.shape[1] + groups[rows[:, EDGE]]
        self.longest = int(rows[:, LONGEST].max(initial=1))

        def counter(waits: Ints) -> Callable[[ArrayLike], Floats]:
            return _Cumulative(cells, waits, rows[:, COUNT], self.shape, self.longest)

        self.surely = counter(rows[:, LONGEST])
        self.likely = self.possibly = self.surely
        if (rows[:, SHORTEST] < rows[:, LONGEST]).any():
            self.likely = counter((rows[:, SHORTEST] + rows[:, LONGEST]) // 2)
            self.possibly = counter(rows[:, SHORTEST])
        self.counts = self.surely(self.longest)

    def least_wait(self, suffices: Callable[[Ints], Bools], shape: tuple[int, ...]) -> Floats:
        """For each entry, the least wait that ``suffices``; infinite if none does."""
        low = np.zeros(shape, np.int64)
        high = np.full(shape, self.longest)
        is_found = suffices(high)
        for _ in range(self.longest.bit_length()):
            middle = (low + high + 1) // 2
            is_enough = suffices(middle)
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        return np.where(is_found, high, np.inf)


class _Cumulative:
    """Called with a wait, or one for each group, it counts the requests that waited no longer."""

    def __init__(
        self, cells: Ints, waits: Ints, counts: Ints, shape: tuple[int, int], longest: int
    ) -> None:
        self._longest = longest
        keys = cells * (longest + 1) + waits
        order = keys.argsort(kind="stable")
        self._keys = keys[order]
        self._totals = np.append(0.0, counts[order].cumsum())
        self._starts = np.arange(shape[0] * shape[1]).reshape(shape) * (longest + 1)
        self._before = self._totals[self._keys.searchsorted(self._starts)]

    def __call__(self, waits: ArrayLike) -> Floats:
        keys = self._starts + np.minimum(waits, self._longest).astype(np.int64)
        counts: Floats = self._totals[self._keys.searchsorted(keys, "right")] - self._before
        return counts
