"""The reference chain of eq. 15: one node that attempts service with a fixed probability.

The stock rises by at most one in a slot. So across the cut between levels l and l + 1, the
flow up from l equals the flow down from all higher levels, which gives each probability from
those above it without a subtraction.
"""

import functools
import math

import numpy as np

from qswitch_gym import Switch, TooLargeError
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Floats
from qswitch_gym.switch.parameters import check_buffer_size

from ..core.counts import loss_table

_LOSSES = 96  # more are never lost at once from a level that has any probability
_MOST_LEVELS = 2**16


def stationary_distribution(
    entanglement_rate: float, decoherence: float, buffer_size: int, attempt_rate: float
) -> Floats:
    """The long-run probability of each level from 0 to ``buffer_size``, starting from empty.

    Args:
        entanglement_rate: The probability of gaining an entanglement in a slot.
        decoherence: Each stored one's probability of being lost in a slot.
        buffer_size: The most that the node stores.
        attempt_rate: The probability of an attempt at service in a slot.

    Raises:
        InputError: If a value is out of its range.
    """
    rates = _checked(entanglement_rate, decoherence, attempt_rate)
    return _stationary(*rates, check_buffer_size("buffer_size", buffer_size))


def availability(
    entanglement_rate: float, decoherence: float, buffer_size: float, attempt_rate: float
) -> float:
    """C: the long-run probability of a non-empty buffer.

    Args:
        entanglement_rate: The probability of gaining an entanglement in a slot.
        decoherence: Each stored one's probability of being lost in a slot.
        buffer_size: The most that the node stores; it may be ``math.inf``.
        attempt_rate: The probability of an attempt at service in a slot.

    Raises:
        InputError: If a value is out of its range.
        TooLargeError: If an infinite buffer would hold more than 65,536.

    >>> round(availability(0.3, 0.015, 5, 0.3), 4)
    0.8345
    """
    rates = _checked(entanglement_rate, decoherence, attempt_rate)
    if isinstance(buffer_size, float) and buffer_size == math.inf:
        return _unlimited(*rates)
    return _available(*rates, check_buffer_size("buffer_size", buffer_size))


def busy_availability(switch: Switch, sizes: list[int], effort: float = 1.0) -> Floats:
    """Each node's availability when it attempts service at ``effort`` times its supply."""
    nodes = zip(switch.entanglement_rate.tolist(), switch.decoherence.tolist(), sizes, strict=True)
    return np.array([_available(rate, loss, effort * rate, size) for rate, loss, size in nodes])


def busy_chance(supply: float, decoherence: float, size: int) -> float:
    """The availability of a node that attempts service as often as it is supplied."""
    return _available(float(supply), float(decoherence), float(supply), size)


def _checked(supply: float, decoherence: float, attempt: float) -> tuple[float, float, float]:
    return (
        checks.probability("entanglement_rate", supply),
        checks.probability("decoherence", decoherence),
        checks.probability("attempt_rate", attempt),
    )


@functools.lru_cache(maxsize=4096)
def _available(supply: float, decoherence: float, attempt: float, size: int) -> float:
    return 1.0 - float(_stationary(supply, decoherence, attempt, size)[0])


def _unlimited(supply: float, decoherence: float, attempt: float) -> float:
    if decoherence == 0:  # every entanglement is used, or they pile up
        return supply / max(supply, attempt) if supply else 0.0
    size = 32
    while size < _MOST_LEVELS:
        last, now = (_available(supply, decoherence, attempt, s) for s in (size, 2 * size))
        if now - last < 1e-14:
            return now
        size *= 2
    raise TooLargeError(
        f"at decoherence {decoherence:g} the limit needs more than {_MOST_LEVELS:,} levels; "
        "give a finite buffer_size, or decoherence 0"
    )


def _stationary(supply: float, decoherence: float, attempt: float, size: int) -> Floats:
    # Even with no service, the stock stays near supply / decoherence.
    mean = supply / decoherence if decoherence else math.inf
    top = int(min(size, mean + 12 * math.sqrt(mean) + 40))
    width = min(top, _LOSSES) + 2
    lost = loss_table(decoherence, top + 1, width)
    gone = lost.copy()  # [l, k]: k are served or lost
    gone[1:] *= 1 - attempt
    gone[1:, 1:] += attempt * lost[:-1, :-1]
    up = supply * gone[:, 0]
    at_least = np.cumsum(gone[:, ::-1], axis=1)[:, ::-1]
    down = (1 - supply) * at_least  # [l, k]: the stock falls by k or more
    down[:, :-1] += supply * at_least[:, 1:]

    top = int(np.append(up[:top] == 0, True).argmax())  # the highest level that can be reached
    logs = np.full(size + 1, -math.inf)  # unscaled, so they would overflow as plain numbers
    logs[top] = 0.0
    for level in range(top - 1, -1, -1):
        steps = np.arange(1, min(width, top - level + 1))
        scale = logs[level + steps].max()
        flow = np.exp(logs[level + steps] - scale) @ down[level + steps, steps]
        if flow == 0:
            break
        logs[level] = scale + math.log(flow) - math.log(up[level])
    shares: Floats = np.exp(logs - logs.max())
    return shares / float(shares.sum())
