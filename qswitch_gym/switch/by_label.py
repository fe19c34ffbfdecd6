"""Values for each node or edge: one number, a sequence, a mapping or a pandas Series."""

from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.errors import InputError, show, unknown

Check = Callable[[str, Any], float]


def is_series(values: Any) -> bool:
    return getattr(values, "ndim", 0) == 1 and hasattr(values, "index") and hasattr(values, "items")


def is_labelled(values: Any) -> bool:
    """Whether a Series has an index other than row numbers."""
    return is_series(values) and values.index.dtype.kind not in "iu"


class Owners:
    """The nodes or the edges of a switch. An edge may be named with its nodes in any order."""

    def __init__(self, kind: str, labels: Sequence[Any]) -> None:
        self._kind, self._labels = kind, labels

    def spread(self, field: str, values: Any, check: Check, rest: Any = None) -> Array:
        """A checked, read-only array. ``rest`` has the values that a mapping may leave out."""
        values = self.in_order(field, values, rest)
        if isinstance(values, str | Set) or not np.iterable(values):
            return frozen([check(field, values)] * len(self._labels))
        values = list(values)
        if len(values) != len(self._labels):
            raise InputError(
                f"{field} has {len(values)} values, {show(values)}; "
                f"it needs one number, or {len(self._labels)}: one for each {self._kind}"
            )
        pairs = zip(self._labels, values, strict=True)
        return frozen([check(f"{field} of {self._kind} {o!r}", value) for o, value in pairs])

    def in_order(self, field: str, values: Any, rest: Any = None) -> Any:
        """Values that are given by label, as a list; others as they are."""
        if not (isinstance(values, Mapping) or self._has_labels(values)):
            return values
        position = {self._key(label): index for index, label in enumerate(self._labels)}
        given: dict[int, Any] = {}
        for key, value in values.items():
            if self._key(key) not in position:
                raise unknown(f"{self._kind} in {field}", key, self._labels)
            if position[self._key(key)] in given:
                raise InputError(f"{field} names {self._kind} {show(key)} twice; give it once")
            given[position[self._key(key)]] = value
        for index, owner in enumerate(self._labels):
            if index not in given and rest is None:
                raise InputError(
                    f"{field} has no value for {self._kind} {show(owner)}; each needs one"
                )
        return [given[i] if i in given else rest[i] for i in range(len(self._labels))]

    def _has_labels(self, values: Any) -> bool:
        """Integers are a table's row numbers, unless the nodes are those very integers."""
        if not is_series(values) or is_labelled(values):
            return is_series(values)
        index, names = list(values.index), set(map(str, self._labels))
        counting = index == list(range(len(index)))
        found = set(map(str, index))
        return set(index) == set(self._labels) or (not counting and bool(found & names))

    def _key(self, label: Any) -> Hashable:
        unordered = self._kind == "edge" and isinstance(label, tuple | frozenset)
        key: Hashable = (len(label), frozenset(label)) if unordered else label
        return key


def frozen(values: Any) -> Array:
    array = np.array(values)
    array.flags.writeable = False
    return array
