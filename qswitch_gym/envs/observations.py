"""A world as observations, and an observation as a starting state."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ..support import checks, limits
from ..support.arrays import Array, Ints, Observation
from ..support.errors import InputError, show, unknown
from ..switch.by_label import Owners
from ..switch.description import Switch, values_of
from ..world.state import World

_LONGEST = np.iinfo(np.int64).max - 1  # Box.sample adds 1


def observation_space(switch: Switch) -> spaces.Dict:
    edges = (len(switch.edges),)
    parts: dict[str, Any] = {
        "entanglement": spaces.Box(0, switch.buffer_size.copy(), dtype=np.int64),
        "requests": spaces.Box(0, _LONGEST, edges, np.int64),
    }
    if switch.has_ages:
        memories = len(switch.nodes), int(switch.buffer_size.max())
        parts["age"] = spaces.Box(-1, _LONGEST, memories, np.int64)
        parts["fidelity"] = spaces.Box(0.0, 1.0, edges, np.float64)
    return spaces.Dict(**parts)


def observe(world: World, copies: int | slice) -> Observation:
    obs = {"entanglement": world.stock[copies].copy(), "requests": world.queues[copies].copy()}
    if world.offers.size:
        obs["age"] = world.ages[copies].copy()
        obs["fidelity"] = world.quality["fidelity"][copies].copy()
    return obs


def starting_state(
    switch: Switch, options: Mapping[str, Any], batch: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    """The stock, the queues and the ages. Each is for one copy, or has the axes ``batch``."""
    allowed = [*observation_space(switch)]
    for field in options.keys() - allowed:
        raise unknown("reset option", field, allowed)
    nodes, edges = Owners("node", switch.nodes), Owners("edge", switch.edges)
    longest = np.full(len(switch.edges), limits.QUEUE_LENGTH)
    stock = _counts("entanglement", options, nodes, switch.buffer_size, batch)
    queues = _counts("requests", options, edges, longest, batch)
    places = np.arange(switch.has_ages * int(switch.buffer_size.max()))
    if "age" not in options:  # as young as they can be
        if "fidelity" in options:
            raise InputError("option fidelity follows from the ages; give the option age")
        return stock, queues, np.where(places < stock[..., None], places, -1)
    shape = (*(batch if _depth(options["age"]) > 2 else ()), len(switch.nodes), len(places))
    ages = checks.numeric_array("option age", options["age"], shape, "ages, and -1 where empty")
    return stock if "entanglement" in options else (ages >= 0).sum(axis=-1), queues, ages


def require_ages(switch: Switch, stock: Array, ages: Array) -> None:
    """A node gains at most one entanglement in a slot, so its ages are distinct."""
    held = np.arange(ages.shape[-1]) < stock[..., None]
    rising = np.diff(ages, prepend=-1) >= 1
    young = ages <= np.minimum(values_of(switch, "cutoff"), limits.CUTOFF)[:, None]
    fine = np.where(held, rising & young & (ages == np.round(ages)), ages == -1)
    if not (fine.all() and (stock <= switch.buffer_size).all()):
        raise InputError(
            f"age is {show(ages)} for entanglement {show(stock)}; each node needs one age for each "
            "that it holds, distinct, youngest first and within its cutoff, and then -1"
        )


def _depth(value: Any) -> int:
    inner = value if np.iterable(value) and not isinstance(value, str) else None
    return 0 if inner is None else 1 + _depth(next(iter(inner), None))


def _counts(
    field: str, options: Mapping[str, Any], owners: Owners, high: Ints, batch: tuple[int, ...]
) -> Array:
    if field not in options:
        return np.zeros_like(high)
    value = owners.in_order(f"option {field}", options[field])
    allowed = f"{len(high)} whole numbers from 0 up to {show(high)}"
    shape = (batch if _depth(value) > 1 else ()) + high.shape
    counts = checks.numeric_array(f"option {field}", value, shape, allowed)
    if not np.all((counts >= 0) & (counts <= high) & (counts == np.round(counts))):
        raise InputError(f"option {field} is {show(value)}; it must be {allowed}")
    return counts
