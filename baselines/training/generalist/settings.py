"""What a user can set for a training of ``generalist``."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from qswitch_gym import InputError
from qswitch_gym.support import checks
from qswitch_gym.support.errors import unknown

from ...learned.lanes import LANES

TWINS = 2  # copies of each episode, which see the same arrivals


class Settings(NamedTuple):
    from_scratch: bool = False  # on one switch; on the training set it always is
    width: int = 48  # hidden features of each node and edge
    layers: int = 5  # for edges and nodes in turn, ending with one for the edges
    episodes: int = 128  # that run side by side
    round_steps: int = 32  # of each copy, between two updates
    minibatches: int = 16
    learning_rate: float = 0.003  # falls to 0
    discount: float = 0.99
    trace: float = 0.3  # how far the critic's returns follow what happened; λ in TD(λ)
    trials: int = 3  # of edges in each step, and as many of allotments
    exploration: float = 0.2  # the chance that a trial is played
    level_weight: float = 0.02  # of the critic's errors that twins share, beside those that differ
    head_start: float = 2.0  # requests added to each queue in the reward
    steepness: float = 1.5  # a request counts as that length to this power
    haste: float = 0.03  # a bonus for serving now, which decides where the critic is in doubt
    readiness: float = 0.05  # a like bonus, for memories that go where requests wait


_count = partial(checks.integer, low=1, high=4_096)
_CHECKS: dict[str, Any] = {
    "from_scratch": checks.flag,
    "width": _count,
    "layers": partial(checks.integer, low=1, high=99),
    "episodes": _count,
    "round_steps": _count,
    "minibatches": _count,
    "learning_rate": checks.positive,
    "discount": checks.probability,
    "trace": checks.probability,
    "trials": _count,
    "exploration": partial(checks.number, low=1e-6, high=1),
    "level_weight": checks.number,
    "steepness": checks.positive,
    "head_start": checks.positive,
    "haste": checks.number,
    "readiness": checks.number,
}


def checked_settings(usual: Settings, given: Mapping[str, Any]) -> Settings:
    """The usual ones, with those that are given in their place."""
    for name in given.keys() - _CHECKS.keys():
        raise unknown("setting of generalist", name, _CHECKS)
    settings = usual._replace(**{name: _CHECKS[name](name, given[name]) for name in given})
    if settings.layers % 2 == 0:
        raise InputError(f"layers is {settings.layers}; it must be odd, to end with the edges")
    if settings.width % LANES:
        raise InputError(f"width is {settings.width}; it must be a multiple of {LANES}")
    if settings.minibatches > settings.round_steps:
        raise InputError(
            f"minibatches is {settings.minibatches}; it can be at most round_steps, "
            f"which is {settings.round_steps}"
        )
    return settings
