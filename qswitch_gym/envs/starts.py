"""From the options of ``reset`` to a checked starting state, and from that to a world."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..support import checks, limits
from ..support.arrays import Array, Bools, Ints, Observation
from ..support.errors import InputError, show, unknown, warn
from ..switch.by_label import Owners
from ..switch.derived import most_attempts
from ..switch.description import Switch, purifies, values_of
from ..switch.parameters import EDGE, NODE
from ..switch.traffic import has_traffic
from ..world.fidelity import appraise_all
from ..world.fields import FIELDS, MEMORY, Field, arrays_of, fields_of
from ..world.lines import start_lines
from ..world.model import Model, distinct, node_records
from ..world.playback import rewind
from ..world.state import AT_START, World
from .observations import of_copy
from .rewards import BY_THE_SLOTS_START, Reward

_EMPTY = -1  # as an age or a number of rounds


def starting_state(
    switch: Switch, options: Mapping[str, Any], batch: tuple[int, ...]
) -> Observation:
    """The options as arrays. Each is for one copy, or has the axes ``batch``."""
    fields = {field.key: field for field in fields_of(switch)}
    for key in options:
        if key not in fields:
            raise unknown("reset option", key, fields)
    nodes = Owners(NODE, switch.nodes)
    edges = Owners(EDGE, switch.edges)
    longest = np.full(len(switch.edges), limits.QUEUE_LENGTH)
    start = {
        "entanglement": _counts("entanglement", options, nodes, switch.buffer_size, batch),
        "requests": _counts("requests", options, edges, longest, batch),
    }
    _require_companions(options)
    for key in options:
        if fields[key].scope == MEMORY:
            start[key] = _for_each_memory(switch, fields[key], options[key], batch)
    if "swap_round" in options:
        start["swap_round"] = _swap_round(switch, options["swap_round"], batch)
    if "wait" in fields:
        start["wait"] = (start["requests"] > 0).astype(np.int64)  # they have only just arrived
    if "wait" in options:
        start["wait"] = _counts("wait", options, edges, longest, batch)
    if "fidelity" in options:
        start["fidelity"] = options["fidelity"]
    if "age" in options and "entanglement" not in options:
        start["entanglement"] = (start["age"] >= 0).sum(axis=-1)

    held = start["entanglement"].sum(axis=-1).max()
    if switch.shared_memories and held > switch.shared_memories:
        raise InputError(
            f"the starting entanglement is {held:g} in all, but shared_memories is only "
            f"{switch.shared_memories}"
        )
    return start


def begin_episode(
    model: Model,
    world: World,
    switches: Sequence[Switch],
    start: Observation,
    copies: Ints,
    reward: Reward,
) -> None:
    """Put these copies into a ``starting_state``. ``switches`` are those of all copies."""
    arrays = arrays_of(world)
    stored = [key for key in start if key in arrays]
    given = {key: np.broadcast_to(start[key], arrays[key].shape)[copies] for key in stored}
    at_slots_start = _queues_at_slots_start(world, given, copies, reward)
    if given and has_traffic(switches[0]):
        _require_within_limits(given, np.broadcast_to(model.edges, world.queues.shape)[copies])
    if given and switches[0].has_ages:
        own = [switches[copy] for copy in copies]
        is_for_all = all(start[key].ndim < arrays[key].ndim for key in stored)
        if is_for_all and len(distinct(own)[0]) == 1:
            own = own[:1]
        states = [completed(switch, of_copy(given, place)) for place, switch in enumerate(own)]
        given = {key: np.array([state[key] for state in states]) for key in states[0]}

    for key, array in arrays.items():
        array[copies] = given.get(key, FIELDS[key].empty)
    world.allotment[copies] = switches[0].buffer_size
    world.edge_events[:, copies] = 0
    world.node_events[:, copies] = 0
    world.quality["delivered"][copies] = 0
    world.edge_events[AT_START, copies] = at_slots_start
    start_lines(model, world, copies)
    rewind(world.playback, world.clock, copies)
    if switches[0].has_ages:
        appraise_all(model, world)
    if "fidelity" in start:
        _require_fidelity(world, start["fidelity"], copies)


def _queues_at_slots_start(
    world: World, given: Observation, copies: Ints, reward: Reward
) -> Ints | int:
    """An observation from mid-slot lacks them. A copy of the env that it is from has them."""
    if "swap_round" not in given or not given["swap_round"].any():
        return 0
    is_own = (given["requests"] == world.queues[copies]).all(axis=1)
    is_own &= (given["swap_round"] == world.swap_round[copies]).all(axis=1)
    if reward in BY_THE_SLOTS_START and not is_own.all():
        warn(
            f"the reward {reward!r} counts the queues at the slot's start, which a reset "
            "in mid-slot does not give; until this slot ends it takes the given ones"
        )
    return np.where(is_own[:, None], world.edge_events[AT_START, copies], given["requests"])


def _require_fidelity(world: World, given: Any, copies: Ints) -> None:
    """An observation may be passed as the options, but its fidelities are not free."""
    found = world.quality["fidelity"]
    fits = np.shape(given) in (found.shape, found.shape[1:])
    if not (fits and np.allclose(np.broadcast_to(given, found.shape)[copies], found[copies])):
        raise InputError(f"option fidelity is {show(given)}, but the ages give {show(found)}")


def _require_within_limits(given: Observation, users: Array) -> None:
    """``users`` has the model's record of each edge, for each copy that starts."""
    requests = given["requests"]
    if (requests > users["queue_limit"]).any():
        raise InputError(f"option requests is {show(requests)}, which is past a queue_limit")
    waits = given.get("wait", requests > 0)
    if (waits > users["deadline"]).any() or ((waits > 0) != (requests > 0)).any():
        raise InputError(
            f"option wait is {show(waits)} for the requests {show(requests)}; it must be 0 where "
            "none waits, and elsewhere from 1 up to the edge's deadline"
        )


def _require_companions(options: Mapping[str, Any]) -> None:
    for key in ("fidelity", "rounds", "werner"):
        if key in options and "age" not in options:
            raise InputError(f"option {key} goes with the ages; give the option age")
    if ("werner" in options) != ("rounds" in options):
        raise InputError("the options werner and rounds go together; give both or neither")


def _counts(
    key: str, options: Mapping[str, Any], owners: Owners, high: Ints, batch: tuple[int, ...]
) -> Array:
    if key not in options:
        return np.zeros_like(high)
    value = owners.in_order(f"option {key}", options[key])
    allowed = f"{len(high)} whole numbers from 0 up to {show(high)}"
    shape = _shape_given(value, high.shape, batch)
    counts = checks.numeric_array(f"option {key}", value, shape, allowed)
    if not np.all((counts >= 0) & (counts <= high) & _is_whole(counts)):
        raise InputError(f"option {key} is {show(value)}; it must be {allowed}")
    return counts


def _swap_round(switch: Switch, value: Any, batch: tuple[int, ...]) -> Array:
    """One number, or as an observation has it."""
    listed = value if np.iterable(value) else [value]
    allowed = f"a whole number from 0 to {switch.swap_rounds - 1}"
    shape = _shape_given(listed, (1,), batch)
    given = checks.numeric_array("option swap_round", listed, shape, allowed)
    if not np.isin(given, range(switch.swap_rounds)).all():
        raise InputError(f"option swap_round is {show(value)}; it must be {allowed}")
    return given


def _for_each_memory(switch: Switch, field: Field, value: Any, batch: tuple[int, ...]) -> Array:
    shape = _shape_given(value, field.shape(switch), batch)
    return checks.numeric_array(f"option {field.key}", value, shape, field.meaning)


def _shape_given(value: Any, of_one: tuple[int, ...], batch: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that a value should have, by whether it is nested more deeply than for one copy."""
    depth = 0
    while np.iterable(value) and not isinstance(value, str):
        value = next(iter(value), None)
        depth += 1
    return batch + of_one if depth > len(of_one) else of_one


def _is_whole(values: Array) -> Bools:
    whole: Bools = values == np.round(values)
    return whole


def completed(switch: Switch, start: Observation) -> Observation:
    """One copy's starting state, checked. Entanglements are as young as can be, and unpurified."""
    if not switch.has_ages:
        return start
    nodes = node_records(switch)[:, None]
    places = np.arange(switch.buffer_size.max())
    held = places < start["entanglement"][:, None]
    youngest_possible = places // np.maximum(nodes["attempts"], 1)
    start = {"age": np.where(held, youngest_possible, _EMPTY)} | start
    if purifies(switch):
        werner = held * nodes["werner"] * nodes["retention"] ** np.maximum(start["age"], 0)
        start = {"werner": werner, "rounds": np.where(held, 0, _EMPTY)} | start
    require_ages(switch, start)
    return start


def require_ages(switch: Switch, obs: Observation) -> None:
    """Raise unless the switch could have reached these stored entanglements."""
    stock = obs["entanglement"]
    ages = obs["age"]
    held = np.arange(ages.shape[-1]) < stock[..., None]

    oldest = np.minimum(values_of(switch, "cutoff"), limits.CUTOFF)[:, None]
    is_an_age = (ages >= 0) & (ages <= oldest) & _is_whole(ages)
    of_the_same_age = (ages[..., None] == ages[..., None, :]).sum(axis=-1)
    gained_in_a_slot = of_the_same_age <= np.maximum(most_attempts(switch), 1)[:, None]
    in_order = (np.diff(ages, prepend=_EMPTY) >= 0) | purifies(switch)
    fine = np.where(held, is_an_age & gained_in_a_slot & in_order, ages == _EMPTY)
    if not (fine.all() and (stock <= switch.buffer_size).all()):
        raise InputError(
            f"age is {show(ages)} for entanglement {show(stock)}; each node needs one age for each "
            "that it holds, youngest first and within its cutoff, and then -1. Ages are distinct, "
            "unless a node makes several attempts in a slot"
        )
    if purifies(switch):
        _require_ranked(switch, held, ages, obs["werner"], obs["rounds"])


def _require_ranked(switch: Switch, held: Array, ages: Array, werner: Array, rounds: Array) -> None:
    possible_rounds = (rounds >= 0) & (rounds <= switch.purify_rounds[:, None]) & _is_whole(rounds)
    possible_werner = (werner >= 0) & (werner <= 1)
    fine = np.where(held, possible_rounds & possible_werner, (rounds == _EMPTY) & (werner == 0))
    best_first = np.lexsort((rounds, ages, -werner, ~held)) == np.arange(ages.shape[-1])
    if not (fine.all() and best_first.all()):
        raise InputError(
            f"werner is {show(werner)} and rounds {show(rounds)}; each entanglement needs a Werner "
            "parameter from 0 to 1 and at most its node's purify_rounds, the best first, and an "
            "empty memory 0 and -1"
        )
