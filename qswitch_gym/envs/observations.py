"""A world as an observation of counts, and that observation's space."""

from typing import Any, cast

import numpy as np
from gymnasium import Space, spaces
from gymnasium.vector.utils import batch_space

from ..support.arrays import Observation
from ..switch.description import Switch
from ..world.fields import arrays_of, fields_of
from ..world.state import World

_LARGE_SPACE = 1_000_000  # entries


def observation_space(switch: Switch) -> spaces.Dict:
    """That of one copy, with a box for each field of the state."""
    boxes: dict[str, Any] = {}
    for field in fields_of(switch):
        dtype: Any = field.dtype
        boxes[field.key] = spaces.Box(
            field.empty, field.highest(switch), field.shape(switch), dtype
        )
    return spaces.Dict(**boxes)


def space_of_all(space: Space[Any], copies: int) -> Space[Any]:
    """Gymnasium's ``batch_space``, which takes 20 bytes an entry. Large boxes share bounds here."""
    is_of_boxes = isinstance(space, spaces.Box | spaces.Dict)
    if not is_of_boxes or copies * spaces.flatdim(space) < _LARGE_SPACE:
        return batch_space(space, copies)
    whole: Any = batch_space(space, 1)
    boxes: Any = whole.values() if isinstance(whole, spaces.Dict) else [whole]
    for box in boxes:
        box._shape = (copies, *box.shape[1:])
        for name in ("low", "high", "bounded_below", "bounded_above"):
            setattr(box, name, np.broadcast_to(getattr(box, name), box.shape))
    return cast(Space[Any], whole)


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
