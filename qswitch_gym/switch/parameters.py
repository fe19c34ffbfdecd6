"""The values that each node and each edge has, and their checks."""

import math
from functools import partial
from typing import Any

from ..support import checks, limits
from ..support.errors import InputError, show
from .by_label import Check
from .units import is_endless

check_buffer_size = partial(checks.integer, low=1, high=limits.BUFFER_SIZE)


def _check_cutoff(field: str, value: Any) -> float:
    return math.inf if is_endless(value) else checks.integer(field, value, 0, limits.CUTOFF)


def _check_attempts(field: str, value: Any) -> float:
    """None is the paper's rule. It is kept as infinity, since such a node never stops trying."""
    return math.inf if is_endless(value) else checks.integer(field, value, 1, limits.ATTEMPTS)


def _check_threshold(field: str, value: Any) -> float:
    try:
        return checks.probability(field, value) and checks.number(field, value, 0.25, 1)
    except InputError:
        raise InputError(
            f"{field} is {show(value)}; it must be a number from 0.25 to 1, or 0 for none"
        ) from None


NODE_CHECKS: dict[str, Check] = {
    "entanglement_rate": checks.probability,
    "decoherence": checks.probability,
    "buffer_size": check_buffer_size,
    "link_fidelity": partial(checks.number, low=0.25, high=1),
    "fidelity_decay": checks.probability,
    "cutoff": _check_cutoff,
    "attempts": _check_attempts,
    "purify_rounds": partial(checks.integer, high=limits.PURIFY_ROUNDS),
}
EDGE_CHECKS: dict[str, Check] = {
    "request_rate": checks.number,
    "swap_success": checks.probability,
    "min_fidelity": _check_threshold,
}
# With these values a switch is the paper's.
DEFAULTS: dict[str, Any] = {
    "swap_success": 1.0,
    "max_swaps": None,
    "link_fidelity": 1.0,
    "fidelity_decay": 0.0,
    "cutoff": None,
    "min_fidelity": 0.0,
    "pick": "youngest",
    "attempts": None,
    "shared_memories": None,
    "purify_rounds": 0,
}
OPTIONAL = ("cutoff", "attempts")  # a node may have none, which an array shows as infinity
PICKS = {"youngest": False, "oldest": True}
