"""``switch_set``: the frozen sets of switches to train, validate and test on."""

import functools
from collections.abc import Sequence
from typing import Any, overload

from ..scenarios.sets import SETS, documents_of
from ..support import checks
from ..switch.description import Switch
from . import load_switch


class SwitchSet(Sequence[Switch]):
    """Each switch is built when it is first asked for."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._documents = documents_of(name)
        self._built: dict[int, Switch] = {}

    def __len__(self) -> int:
        return len(self._documents)

    @overload
    def __getitem__(self, index: int) -> Switch: ...

    @overload
    def __getitem__(self, index: slice) -> list[Switch]: ...

    def __getitem__(self, index: int | slice) -> Switch | list[Switch]:
        if isinstance(index, slice):
            return [self[place] for place in range(len(self))[index]]
        place = range(len(self))[index]
        if place not in self._built:
            self._built[place] = load_switch(self._documents[place])
        return self._built[place]

    @functools.cached_property
    def largest(self) -> list[Switch]:
        """One with the most nodes, and one with the most edges."""
        edges = [[edge["between"] for edge in each["edges"]] for each in self._documents]
        node_counts = [len(set().union(*own)) for own in edges]
        edge_counts = list(map(len, edges))
        return [self[counts.index(max(counts))] for counts in (node_counts, edge_counts)]

    def __reduce__(self) -> tuple[Any, ...]:
        return switch_set, (self.name,)

    def __repr__(self) -> str:
        return f"<switch_set({self.name!r}): {len(self):,} switches>"


_set_named = functools.cache(SwitchSet)


def switch_set(name: str) -> Sequence[Switch]:
    """One of three sets of random switches, which never change.

    A switch's name ends with its family and its number, as in ``train-pools-7``. The eight families
    alternate, so any stretch of a set has them all.

    Args:
        name: ``"train"``, ``"validation"`` or ``"test"``. The last one is suite 3.

    Raises:
        InputError: If there is no such set.

    >>> len(switch_set("validation")), switch_set("test")[4].name
    (96, 'pools-1')
    """
    return _set_named(checks.choice("set of switches", name, {each: each for each in SETS}))
