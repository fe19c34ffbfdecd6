"""A world as observations, and an observation as a starting state."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ..support import checks, limits
from ..support.arrays import Array, Ints, Observation
from ..support.errors import InputError, show, unknown
from ..switch.by_label import Owners
from ..switch.derived import most_attempts
from ..switch.description import Switch, purifies, values_of
from ..world.state import World, node_records

_LONGEST = np.iinfo(np.int64).max - 1  # Box.sample adds 1
_OF_EACH_MEMORY = {
    "age": "ages, and -1 where empty",
    "werner": "Werner parameters, and 0 where empty",
    "rounds": "rounds, and -1 where empty",
}
EMPTY = {"entanglement": 0, "requests": 0, "age": -1, "werner": 0.0, "rounds": -1}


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
    if purifies(switch):
        parts["werner"] = spaces.Box(0.0, 1.0, memories, np.float64)
        parts["rounds"] = spaces.Box(-1, limits.PURIFY_ROUNDS, memories, np.int64)
    return spaces.Dict(**parts)


def observe(world: World, copies: int | slice) -> Observation:
    obs = {"entanglement": world.stock[copies].copy(), "requests": world.queues[copies].copy()}
    if world.offers.size:
        obs["age"] = world.ages[copies].copy()
        obs["fidelity"] = world.quality["fidelity"][copies].copy()
    if world.purity.size:
        obs |= {key: world.purity[key][copies].copy() for key in ("werner", "rounds")}
    return obs


def of_copy(observations: Any, copy: int) -> Any:
    """One copy's part of a batch of observations, of any kind."""
    if isinstance(observations, dict):
        return {key: part[copy] for key, part in observations.items()}
    return observations[copy]


def starting_state(
    switch: Switch, options: Mapping[str, Any], batch: tuple[int, ...]
) -> Observation:
    """The options as arrays. Each is for one copy, or has the axes ``batch``."""
    allowed = [*observation_space(switch)]
    for field in options.keys() - allowed:
        raise unknown("reset option", field, allowed)
    nodes, edges = Owners("node", switch.nodes), Owners("edge", switch.edges)
    longest = np.full(len(switch.edges), limits.QUEUE_LENGTH)
    start = {
        "entanglement": _counts("entanglement", options, nodes, switch.buffer_size, batch),
        "requests": _counts("requests", options, edges, longest, batch),
    }
    for field in sorted(options.keys() & {"fidelity", "werner", "rounds"}):
        if "age" not in options:
            raise InputError(f"option {field} goes with the ages; give the option age")
    if ("werner" in options) != ("rounds" in options):
        raise InputError("the options werner and rounds go together; give both or neither")
    for field in options.keys() & _OF_EACH_MEMORY.keys():
        memories = len(switch.nodes), int(switch.buffer_size.max())
        shape = (*(batch if _depth(options[field]) > 2 else ()), *memories)
        start[field] = checks.numeric_array(
            f"option {field}", options[field], shape, _OF_EACH_MEMORY[field]
        )
    if "age" in options and "entanglement" not in options:
        start["entanglement"] = (start["age"] >= 0).sum(axis=-1)
    if (held := start["entanglement"].sum(axis=-1).max()) > (switch.shared_memories or held):
        raise InputError(
            f"the starting entanglement is {held:g} in all, but shared_memories is only "
            f"{switch.shared_memories}"
        )
    return start


def completed(switch: Switch, start: Observation) -> Observation:
    """One copy's starting state, checked. Entanglements are as young as can be, and unpurified."""
    if not switch.has_ages:
        return start
    places, nodes = np.arange(switch.buffer_size.max()), node_records(switch)[:, None]
    held = places < start["entanglement"][:, None]
    start = {"age": np.where(held, places // np.maximum(nodes["attempts"], 1), -1)} | start
    if purifies(switch):
        werner = held * nodes["werner"] * nodes["retention"] ** np.maximum(start["age"], 0)
        start = {"werner": werner, "rounds": held - 1} | start
    require_ages(switch, start)
    return start


def require_ages(switch: Switch, obs: Observation) -> None:
    """A node has no more of one age than it can gain in a slot."""
    stock, ages = obs["entanglement"], obs["age"]
    held, gains = np.arange(ages.shape[-1]) < stock[..., None], np.maximum(most_attempts(switch), 1)
    young = ages <= np.minimum(values_of(switch, "cutoff"), limits.CUTOFF)[:, None]
    alike = (ages[..., None] == ages[..., None, :]).sum(axis=-1) <= gains[:, None]
    rising = (ages >= 0) & ((np.diff(ages, prepend=-1) >= 0) | purifies(switch))
    fine = np.where(held, rising & alike & young & (ages == np.round(ages)), ages == -1)
    if not (fine.all() and (stock <= switch.buffer_size).all()):
        raise InputError(
            f"age is {show(ages)} for entanglement {show(stock)}; each node needs one age for each "
            "that it holds, youngest first and within its cutoff, and then -1. Ages are distinct, "
            "unless a node makes several attempts in a slot"
        )
    if purifies(switch):
        _require_ranked(switch, held, ages, obs["werner"], obs["rounds"])


def _require_ranked(switch: Switch, held: Array, ages: Array, werner: Array, rounds: Array) -> None:
    known = (rounds >= 0) & (rounds <= switch.purify_rounds[:, None]) & (rounds == np.round(rounds))
    fine = np.where(held, known & (werner >= 0) & (werner <= 1), (rounds == -1) & (werner == 0))
    ranked = np.lexsort((rounds, ages, -werner, ~held)) == np.arange(ages.shape[-1])
    if not (fine.all() and ranked.all()):
        raise InputError(
            f"werner is {show(werner)} and rounds {show(rounds)}; each entanglement needs a Werner "
            "parameter from 0 to 1 and at most its node's purify_rounds, the best first, and an "
            "empty memory 0 and -1"
        )


def arrays_of(world: World) -> Observation:
    """The parts of the world that make up its state, by their keys in an observation."""
    arrays = {"entanglement": world.stock, "requests": world.queues}
    if world.offers.size:
        arrays["age"] = world.ages
    if world.purity.size:
        arrays |= {key: world.purity[key] for key in ("werner", "rounds")}
    return arrays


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
