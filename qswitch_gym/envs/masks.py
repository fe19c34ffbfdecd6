"""From the layout of ``action_masks()`` to the one that Gymnasium's ``sample`` takes."""

from typing import Any

import numpy as np
from gymnasium import Space, spaces

from ..support import checks
from ..support.arrays import Flags
from ..support.errors import InputError

# Gymnasium's codes for an entry of a MultiBinary.
_ALWAYS_ZERO = 0
_EITHER = 2


def gymnasium_mask(space: Space[Any], mask: Any) -> Flags | tuple[Flags, ...]:
    """An action mask as ``space.sample(mask=...)`` takes it.

    Args:
        space: The action space of one copy of the env.
        mask: That copy's ``action_masks()``, or its ``info["action_mask"]``.

    Raises:
        InputError: If the space has no masks, or the mask is not of that space.

    Examples:
        >>> from gymnasium.spaces import MultiDiscrete
        >>> [part.tolist() for part in gymnasium_mask(MultiDiscrete([3, 2]), [1, 0, 1, 1, 1])]
        [[1, 0, 1], [1, 1]]
    """
    sizes = choices_of(space)
    allowed = f"a flag for each choice of each part of {space}"
    flags = checks.numeric_array("mask", mask, (sum(sizes),), allowed).astype(np.int8)
    if isinstance(space, spaces.Discrete):
        return flags
    if isinstance(space, spaces.MultiBinary):
        one_is_allowed = flags[1::2]
        return np.where(one_is_allowed, _EITHER, _ALWAYS_ZERO).astype(np.int8)
    return tuple(np.split(flags, np.cumsum(sizes)[:-1]))


def choices_of(space: Space[Any]) -> list[int]:
    """How many choices each part of an action has. A mask lists them, part after part."""
    if isinstance(space, spaces.Discrete):
        return [int(space.n)]
    if isinstance(space, spaces.MultiBinary) and len(space.shape) == 1:
        return [2] * space.shape[0]
    if isinstance(space, spaces.MultiDiscrete):
        return list(map(int, space.nvec))
    raise InputError(
        f"the space {space} has no masks; give the action space of one copy, in action_mode "
        "'index' or 'edges'"
    )
