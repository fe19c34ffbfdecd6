"""Instances that are ready to start an episode. Making one takes as long as a hundred steps."""

from typing import Any

from ...support.arrays import Array
from ...support.tuple_lists import packed
from ...switch.description import Switch
from ...world.saved import state_arrays
from ...world.state import World
from ..graph_observation import edge_rows, node_rows
from ..traffic_observation import traffic_rows
from .instances import new_instance
from .padding import Padding, padded

_MOST_BYTES = 2**27  # of those that are kept while no copy runs them
_BYTES_BESIDE_ARRAYS = 12_000


class Prepared:
    """An instance, with all that a reset writes for it."""

    def __init__(self, switch: Switch, padding: Padding, instance_type: Any) -> None:
        self._type = instance_type
        self.switch = switch
        self.instance = new_instance(switch)
        self.packed = packed(self.instance, self._type)
        world = self.instance.world
        self.arrays = state_arrays(world)
        rows = {
            "nodes": node_rows(switch),
            "edges": edge_rows(switch),
            "traffic": traffic_rows(switch),
            "incidence": switch.incidence.astype("f4"),
        }
        # The columns of the universal observation that never change.
        self.rows = {key: padded(own, padding.shapes[key]) for key, own in rows.items()}
        self.users = as_bytes(padded(self.instance.model.edges[0], (padding.edges,)))
        changing = [*self.arrays, world.node_events, world.edge_events, world.rewards]
        self._empty = [(own, own.copy()) for own in map(as_bytes, changing)]
        self.bytes = _BYTES_BESIDE_ARRAYS + sum(
            each.nbytes for each in (*self.rows.values(), *changing, *changing)
        )

    def clear(self) -> None:
        """Make its world as empty as it was at first."""
        for array, empty in self._empty:
            array[...] = empty

    def move_to(self, world: World) -> None:
        """The same arrays, but for ``past``."""
        self.instance = self.instance._replace(world=world)
        self.packed = packed(self.instance, self._type)


def as_bytes(array: Array) -> Array:
    """A view. NumPy copies records field by field, which is several times slower."""
    return array.view("u1")


class Spares:
    """Those that no copy runs now, by their switches."""

    def __init__(self, padding: Padding, instance_type: Any) -> None:
        self._type = instance_type
        self._padding = padding
        self._idle: dict[Switch, list[Prepared]] = {}
        self._bytes = 0

    def take(self, switch: Switch) -> Prepared:
        """An empty one."""
        if idle := self._idle.get(switch):
            prepared = idle.pop()
            self._bytes -= prepared.bytes
            prepared.clear()
            return prepared
        return Prepared(switch, self._padding, self._type)

    def put_back(self, prepared: Prepared) -> None:
        if self._bytes > _MOST_BYTES:
            self._idle.clear()
            self._bytes = 0
        self._idle.setdefault(prepared.switch, []).append(prepared)
        self._bytes += prepared.bytes
