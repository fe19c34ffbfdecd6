"""A world as an observation of counts, and that observation's space."""

from typing import Any

from gymnasium import spaces

from ..support.arrays import Observation
from ..switch.description import Switch
from ..world.fields import arrays_of, fields_of
from ..world.state import World


def observation_space(switch: Switch) -> spaces.Dict:
    """That of one copy, with a box for each field of the state."""
    boxes: dict[str, Any] = {}
    for field in fields_of(switch):
        dtype: Any = field.dtype
        boxes[field.key] = spaces.Box(
            field.empty, field.highest(switch), field.shape(switch), dtype
        )
    return spaces.Dict(**boxes)


class Observer:
    """Each call copies the present state of one copy, or of a slice of them."""

    def __init__(self, world: World, copies: int | slice) -> None:
        self._arguments = world, copies
        arrays = arrays_of(world, with_derived=True)
        self._views = [(key, array[copies]) for key, array in arrays.items()]

    def __call__(self) -> Observation:
        return {key: view.copy() for key, view in self._views}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments  # views do not survive copying


def of_copy(observations: Any, copy: int) -> Any:
    """One copy's part of a batch of observations, of any kind."""
    if isinstance(observations, dict):
        return {key: part[copy] for key, part in observations.items()}
    return observations[copy]
