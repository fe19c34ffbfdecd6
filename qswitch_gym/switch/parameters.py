"""The table of a switch's parameters.

``Switch``, scenario files, ``--set``, ``replace``, ``to_dict``, ``coarsened`` and the manual all
read it. A row with ``is_feature`` is refused by every solver and policy until one declares it: see
``baselines.core.features``.
"""

import functools
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from ..support import checks, limits
from ..support.errors import InputError, show
from . import units
from .arrivals import check_arrivals
from .fibres import FIBRE_CHECKS

NODE = "node"
EDGE = "edge"
SWITCH = "switch"
REQUIRED: Any = object()  # in place of a default
PICKS = {"youngest": False, "oldest": True}  # whether a node gives up its worst


class Unit(NamedTuple):
    """The same quantity in hardware units."""

    key: str
    per_slot: Callable[[str, Any, float], float]  # from the key, the value and ``slot_seconds``


class Parameter(NamedTuple):
    name: str
    scope: str  # NODE, EDGE or SWITCH: what has one value
    check: Callable[[str, Any], Any]  # from a name for messages and a value, to the checked value
    default: Any = REQUIRED  # with the defaults, a switch is the paper's
    unit: Unit | None = None
    in_longer_slot: Callable[[Any, float], Any] | None = None  # None: it stays as it is
    is_feature: bool = False  # whether another value than the default goes beyond the paper
    shapes_spaces: bool = False  # whether the env's spaces depend on its value
    adds_ages: bool = False  # whether another value than the default puts ages in the observation
    is_traffic: bool = False  # whether its default is that of a patient user with steady demand
    is_caption: bool = False  # whether two switches can differ in it and still be equal
    if_missing: str = ""  # advice, for the error when it is required and not given

    @property
    def may_be_none(self) -> bool:
        """Whether a node or an edge can go without it, which an array shows as infinity."""
        return self.scope != SWITCH and self.default is None


def _limit(low: int, high: float, name: str, value: Any) -> float:
    """A node's or an edge's limit. None is kept as infinity."""
    return math.inf if units.is_endless(value) else float(checks.integer(name, value, low, high))


def _unless_none(check: Callable[[str, Any], Any], name: str, value: Any) -> Any:
    return None if value is None else check(name, value)


def _check_threshold(name: str, value: Any) -> float:
    try:
        return checks.probability(name, value) and checks.number(name, value, 0.25, 1)
    except InputError:
        raise InputError(
            f"{name} is {show(value)}; it must be a number from 0.25 to 1, or 0 for none"
        ) from None


def _check_cost(name: str, value: Any) -> float:
    """At a cost of 0 no policy would ever serve the edge."""
    return checks.number(name, checks.positive(name, value), *limits.HOLDING_COSTS)


def _check_burst_length(name: str, value: Any) -> float:
    return math.inf if units.is_endless(value) else checks.number(name, value, low=1)


def _check_time(name: str, value: Any) -> float:
    return checks.positive(name, units.in_seconds(value))


def _check_pick(name: str, value: Any) -> str:
    checks.choice(name, value, PICKS)
    return str(value)


def _as_text(name: str, value: Any) -> str:
    return str(value)


check_buffer_size = partial(checks.integer, low=1, high=limits.BUFFER_SIZE)
_feature = partial(Parameter, is_feature=True)
_traffic = partial(_feature, is_traffic=True)

# The order is that of ``to_dict``.
_ROWS = [
    Parameter(
        "entanglement_rate",
        NODE,
        checks.probability,
        unit=Unit("generation_rate_hz", units.chance_of_one),
        in_longer_slot=units.multiplied,
    ),
    Parameter(
        "decoherence",
        NODE,
        checks.probability,
        unit=Unit("coherence_time_seconds", units.share_lost),
        in_longer_slot=units.compounded,
        if_missing=". That is for losing an entanglement; if they only fade, set decoherence to 0",
    ),
    Parameter("buffer_size", NODE, check_buffer_size, shapes_spaces=True),
    _feature(
        "link_fidelity", NODE, partial(checks.number, low=0.25, high=1), default=1.0, adds_ages=True
    ),
    _feature(
        "fidelity_decay",
        NODE,
        checks.probability,
        default=0.0,
        unit=Unit("depolarizing_time_seconds", units.share_lost),
        in_longer_slot=units.compounded,
        adds_ages=True,
    ),
    _feature(
        "cutoff",
        NODE,
        partial(_limit, 0, limits.CUTOFF),
        default=None,
        unit=Unit("cutoff_seconds", units.whole_slots),
        in_longer_slot=units.divided,
        adds_ages=True,
    ),
    _feature("attempts", NODE, partial(_limit, 1, limits.ATTEMPTS), default=None),
    _feature(
        "purify_rounds",
        NODE,
        partial(checks.integer, high=limits.PURIFY_ROUNDS),
        default=0,
        adds_ages=True,
    ),
    Parameter(
        "request_rate",
        EDGE,
        checks.number,
        unit=Unit("request_rate_hz", units.mean_count),
        in_longer_slot=units.multiplied,
    ),
    _feature("swap_success", EDGE, checks.probability, default=1.0),
    _feature("min_fidelity", EDGE, _check_threshold, default=0.0, adds_ages=True),
    _feature("holding_cost", EDGE, _check_cost, default=1.0),
    _traffic(
        "deadline",
        EDGE,
        partial(_limit, 1, limits.DEADLINE),
        default=None,
        unit=Unit("deadline_seconds", units.at_least_one_slot),
        in_longer_slot=units.divided,
    ),
    _traffic("queue_limit", EDGE, partial(_limit, 1, limits.QUEUE_LIMIT), default=None),
    _traffic("burstiness", EDGE, partial(checks.number, low=1), default=1.0),
    _traffic(
        "burst_length",
        EDGE,
        _check_burst_length,
        default=None,
        unit=Unit("burst_seconds", units.mean_slots),
        in_longer_slot=units.shortened,
    ),
    Parameter("arrivals", SWITCH, lambda name, value: check_arrivals(value), default="bernoulli"),
    _feature(
        "max_swaps",
        SWITCH,
        partial(_unless_none, partial(checks.integer, low=1)),
        default=None,
        in_longer_slot=units.multiplied,
        shapes_spaces=True,
    ),
    _feature(
        "shared_memories",
        SWITCH,
        partial(_unless_none, partial(checks.integer, low=1, high=limits.SHARED_MEMORIES)),
        default=None,
        shapes_spaces=True,
    ),
    _feature(
        "swap_rounds",
        SWITCH,
        partial(checks.integer, low=1, high=limits.SWAP_ROUNDS),
        default=1,
        shapes_spaces=True,
    ),
    _feature("pick", SWITCH, _check_pick, default="youngest"),
    Parameter(
        "slot_seconds",
        SWITCH,
        partial(_unless_none, _check_time),
        default=None,
        in_longer_slot=units.multiplied,
        is_caption=True,
    ),
    Parameter("name", SWITCH, _as_text, default="switch", is_caption=True),
    Parameter("description", SWITCH, _as_text, default="", is_caption=True),
]
PARAMETERS = {row.name: row for row in _ROWS}


def parameters_of(*scopes: str) -> list[Parameter]:
    """The rows with one of these scopes."""
    return [row for row in PARAMETERS.values() if row.scope in scopes]


def traffic_defaults() -> dict[str, Any]:
    """Those among the features that describe the users, and not the hardware."""
    return {row.name: row.default for row in PARAMETERS.values() if row.is_traffic}


def feature_defaults() -> dict[str, Any]:
    """Each feature's parameter, and the value that turns it off."""
    return {row.name: row.default for row in PARAMETERS.values() if row.is_feature}


def keys_of(scope: str) -> tuple[str, ...]:
    """All that a user may write for a node, an edge or the switch."""
    rows = parameters_of(scope)
    in_units = [row.unit.key for row in rows if row.unit]
    of_a_fibre = FIBRE_CHECKS if scope == NODE else ()
    return *(row.name for row in rows), *in_units, *of_a_fibre


@functools.lru_cache(maxsize=256)
def row_in_units(key: str) -> Parameter | None:
    """The parameter that a key in hardware units stands for."""
    return next((row for row in PARAMETERS.values() if row.unit and row.unit.key == key), None)


def quantity_of(key: str) -> str:
    """The name that all keys for one quantity share. A fibre's length sets a rate."""
    if key == "length_km":
        return "entanglement_rate"
    row = row_in_units(key)
    return row.name if row else key


def per_slot_value(key: str, value: Any, slot_seconds: float | None) -> float:
    """One value of a key in hardware units."""
    row = row_in_units(key)
    assert row is not None
    assert row.unit is not None
    if slot_seconds is None:
        raise InputError(f"{key} needs slot_seconds, the length of a slot")
    is_a_time = key.endswith("_seconds")
    return row.unit.per_slot(key, units.in_seconds(value) if is_a_time else value, slot_seconds)


def refuse_repeats(keys: Iterable[str]) -> None:
    """Raise if two of these keys, which are all for one owner, name the same quantity."""
    first_keys: dict[str, str] = {}
    for key in keys:
        quantity = quantity_of(key)
        if quantity not in first_keys:
            first_keys[quantity] = key
        elif first_keys[quantity] == key:
            raise InputError(f"{key} is given twice; keep one")
        elif "length_km" in (key, first_keys[quantity]):
            raise InputError(
                "length_km is given beside a rate; the length sets the rate, so keep one"
            )
        else:
            raise InputError(f"{quantity} is given twice, once in hardware units; keep one")
