"""Values for each node or edge: one number, a sequence, a mapping or a pandas Series."""

from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.errors import InputError, show, unknown

Check = Callable[[str, Any], Any]
MISSING: Any = object()  # in a list of values: this owner has none


def is_series(values: Any) -> bool:
    """Whether it is a pandas Series, told without importing pandas."""
    return getattr(values, "ndim", 0) == 1 and hasattr(values, "index") and hasattr(values, "items")


def is_labelled(values: Any) -> bool:
    """Whether a Series has an index other than row numbers."""
    return is_series(values) and values.index.dtype.kind not in "iu"


class Owners:
    """The nodes or the edges of a switch. An edge may be named with its nodes in any order."""

    def __init__(self, kind: str, labels: Sequence[Any]) -> None:
        self._kind = kind
        self.labels = labels

    def spread(self, field: str, values: Any, check: Check, rest: Any = None) -> Array:
        """A checked, read-only array. ``rest`` has the values that a mapping may leave out."""
        values = self.in_order(field, values, rest)
        if isinstance(values, str | Set) or not np.iterable(values):
            return frozen([check(field, values)] * len(self.labels))
        values = list(values)
        if len(values) != len(self.labels):
            raise InputError(
                f"{field} has {len(values)} values, {show(values)}; "
                f"it needs one number, or {len(self.labels)}: one for each {self._kind}"
            )
        pairs = zip(self.labels, values, strict=True)
        return frozen([check(f"{field} of {self._kind} {label!r}", each) for label, each in pairs])

    def carried_over(self, before: "Owners", values: Sequence[Any], otherwise: Any) -> list[Any]:
        """The values that ``before`` had, for these owners.

        A label that stays keeps its value. A new one gets the value that all had, if they agreed,
        or that of the label which it replaces at the same position; or else ``otherwise``.
        """
        old = dict(zip(map(self._key, before.labels), values, strict=True))
        keys = [self._key(label) for label in self.labels]
        for_new_labels = [otherwise] * len(keys)
        if len(set(values)) == 1:
            for_new_labels = [values[0]] * len(keys)
        elif len(keys) == len(old):
            dropped = old.keys() - set(keys)
            for_new_labels = [value if key in dropped else otherwise for key, value in old.items()]
        return [old.get(key, new) for key, new in zip(keys, for_new_labels, strict=True)]

    def in_order(self, field: str, values: Any, rest: Any = None) -> Any:
        """Values that are given by label, as a list; others as they are."""
        if not (isinstance(values, Mapping) or self._has_labels(values)):
            return values
        position = {self._key(label): index for index, label in enumerate(self.labels)}
        ordered = [MISSING] * len(self.labels) if rest is None else list(rest)
        named = set()
        for label, value in values.items():
            key = self._key(label)
            if key not in position:
                raise unknown(f"{self._kind} in {field}", label, self.labels)
            if key in named:
                raise InputError(f"{field} names {self._kind} {show(label)} twice; give it once")
            named.add(key)
            ordered[position[key]] = value
        for label, value in zip(self.labels, ordered, strict=True):
            if value is MISSING:
                raise InputError(
                    f"{field} has no value for {self._kind} {show(label)}; each needs one"
                )
        return ordered

    def _has_labels(self, values: Any) -> bool:
        """Integers are a table's row numbers, unless the nodes are those very integers."""
        if not is_series(values) or is_labelled(values):
            return is_series(values)
        index = list(values.index)
        if set(index) == set(self.labels):
            return True
        counts_rows = index == list(range(len(index)))
        names_some = bool(set(map(str, index)) & set(map(str, self.labels)))
        return names_some and not counts_rows

    def _key(self, label: Any) -> Hashable:
        unordered = self._kind == "edge" and isinstance(label, tuple | frozenset)
        key: Hashable = (len(label), frozenset(label)) if unordered else label
        return key


def frozen(values: Any) -> Array:
    """A read-only copy."""
    array = np.array(values)
    array.flags.writeable = False
    return array
