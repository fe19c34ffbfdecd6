"""The table of the fields of a switch's state.

The observation space, the observations, the options of ``reset``, a policy's reader and whatever
copies a state all read it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..support import limits
from ..support.arrays import Array
from ..switch.description import Switch, purifies
from ..switch.parameters import EDGE, NODE, SWITCH
from ..switch.traffic import has_deadlines

MEMORY = "memory"  # as a scope: a value for each memory of each node, the best first
_UNBOUNDED = np.iinfo(np.int64).max - 1  # Box.sample adds 1


class Field(NamedTuple):
    key: str  # in an observation, and in the options of ``reset``
    scope: str  # NODE, EDGE, MEMORY or SWITCH
    dtype: type
    empty: float  # its value in an empty switch, which is also its least
    highest: Callable[[Switch], Any]
    meaning: str  # for messages
    array: str  # the attribute of ``World`` that holds it
    column: str | None = None  # within that, if it is an array of records
    is_in: Callable[[Switch], bool] = lambda switch: True
    is_derived: bool = False  # whether it follows from the others

    def of(self, world: Any) -> Array:
        """A view, with a leading axis of copies. It is empty if the switch lacks the field."""
        whole: Array = getattr(world, self.array)
        return whole if self.column is None else whole[self.column]

    def shape(self, switch: Switch) -> tuple[int, ...]:
        """In one copy."""
        if self.scope == MEMORY:
            return len(switch.nodes), int(switch.buffer_size.max())
        return ({NODE: len(switch.nodes), EDGE: len(switch.edges), SWITCH: 1}[self.scope],)


_ROWS = [
    Field(
        key="entanglement",
        scope=NODE,
        dtype=np.int64,
        empty=0,
        highest=lambda switch: switch.buffer_size.copy(),
        meaning="the stock of each node",
        array="stock",
    ),
    Field(
        key="requests",
        scope=EDGE,
        dtype=np.int64,
        empty=0,
        highest=lambda switch: _UNBOUNDED,
        meaning="the queue of each edge",
        array="queues",
    ),
    Field(
        key="age",
        scope=MEMORY,
        dtype=np.int64,
        empty=-1,
        highest=lambda switch: _UNBOUNDED,
        meaning="ages, and -1 where empty",
        array="ages",
        is_in=lambda switch: switch.has_ages,
    ),
    Field(
        key="fidelity",
        scope=EDGE,
        dtype=np.float64,
        empty=0.0,
        highest=lambda switch: 1.0,
        meaning="what each edge would deliver now",
        array="quality",
        column="fidelity",
        is_in=lambda switch: switch.has_ages,
        is_derived=True,
    ),
    Field(
        key="werner",
        scope=MEMORY,
        dtype=np.float64,
        empty=0.0,
        highest=lambda switch: 1.0,
        meaning="Werner parameters, and 0 where empty",
        array="purity",
        column="werner",
        is_in=purifies,
    ),
    Field(
        key="rounds",
        scope=MEMORY,
        dtype=np.int64,
        empty=-1,
        highest=lambda switch: limits.PURIFY_ROUNDS,
        meaning="rounds, and -1 where empty",
        array="purity",
        column="rounds",
        is_in=purifies,
    ),
    Field(
        key="swap_round",
        scope=SWITCH,
        dtype=np.int64,
        empty=0,
        highest=lambda switch: switch.swap_rounds - 1,
        meaning="the round of the slot that comes next, from 0",
        array="swap_round",
        is_in=lambda switch: switch.swap_rounds > 1,
    ),
    Field(
        key="wait",
        scope=EDGE,
        dtype=np.int64,
        empty=0,
        highest=lambda switch: _UNBOUNDED,
        meaning="what each edge's oldest request would have waited if served now, or 0",
        array="waits",
        is_in=has_deadlines,
    ),
]
FIELDS = {row.key: row for row in _ROWS}


def fields_of(switch: Switch) -> list[Field]:
    """Those that its observations have."""
    return [field for field in FIELDS.values() if field.is_in(switch)]


def arrays_of(world: Any, with_derived: bool = False) -> dict[str, Array]:
    """Views of the parts of a ``World`` that make up its state, by their keys."""
    fields = (field for field in FIELDS.values() if with_derived or not field.is_derived)
    views = {field.key: field.of(world) for field in fields}
    return {key: view for key, view in views.items() if view.size}
