"""``WeightPolicy``: a user's weight for each edge, inside the compiled loop."""

import collections
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np

from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.matching.folding import Folder, fold_and_search, new_folder
from qswitch_gym.matching.heaviest import Matcher, new_matcher
from qswitch_gym.matching.rules import rules_of
from qswitch_gym.support import checks
from qswitch_gym.support.addresses import address_in, call_at
from qswitch_gym.support.arrays import Array, Flags, Floats, Ints, Observation
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.support.errors import show
from qswitch_gym.world.fields import FIELDS
from qswitch_gym.world.serving import list_servable
from qswitch_gym.world.state import State

from ..core.compiled import CompiledPolicy
from ..core.policy import PolicyError

_ASKING, _GIVEN, _SOLVING = range(3)  # what a slot waits for, when it has left the loop


class Counts(NamedTuple):
    """The observation of counts. An array that the switch lacks is empty."""

    entanglement: Ints
    requests: Ints
    wait: Ints
    age: Ints
    fidelity: Floats
    werner: Floats
    rounds: Ints
    swap_round: Ints


@dataclass(frozen=True)
class WeightPolicy:
    """Serves the heaviest matching of the servable edges with a positive weight.

    Call it with a switch to get a policy for your own loop, with ``act(obs)``.

    Args:
        weights: A function of the observation that returns a number for each edge. It gets the
            counts as attributes, such as ``obs.requests`` and ``obs.entanglement``. ``obs.wait`` is
            there on every switch. Under ``numba.njit``, it runs inside the compiled loop.

    Examples:
        >>> import baselines
        >>> oldest_first = WeightPolicy(lambda obs: obs.wait)
        >>> baselines.evaluate(oldest_first, "triangle", slots=2000).throughput.mean > 0.3
        True
    """

    weights: Callable[[Any], Any]

    def __post_init__(self) -> None:
        if not callable(self.weights) or isinstance(self.weights, type):
            raise InputError(f"weights is {show(self.weights)}; it must be a function of obs")

    @property
    def name(self) -> str:
        """In tables."""
        return getattr(self.weights, "__name__", type(self).__name__)

    def __call__(self, switch: SwitchLike) -> "Weighing":
        return Weighing(load_switch(switch), self.weights)


class _Memory(NamedTuple):
    matcher: Matcher
    folder: Folder
    candidates: Ints
    obs: Counts  # copies, so that the function cannot change the switch
    given: Floats  # its weights
    address: int  # of its compiled form; 0 for none
    stage: Ints  # (1,)
    rates: Floats  # of the requests


@kernel
def _weigh(memory: _Memory, state: State, matching: Flags) -> bool:
    """Fill ``matching``. False if the weights or the matching need Python."""
    if memory.stage[0] != _GIVEN:
        _copy_counts(state, memory.rates, memory.obs)
        memory.stage[0] = _ASKING
        if not (memory.address and call_at(memory.address, (memory.obs, memory.given))):
            return False
    memory.stage[0] = _SOLVING
    matcher = memory.matcher
    servable = memory.candidates[: list_servable(matcher.rules.ends, state, memory.candidates)]
    matcher.weights[:] = 0.0
    for edge in servable:
        if not memory.given[edge] < np.inf:
            memory.stage[0] = _ASKING  # so that Python says what is wrong
            return False
        matcher.weights[edge] = max(memory.given[edge], 0.0)
    return fold_and_search(matcher, memory.folder, servable, matching)


@inlined
def _copy_counts(state: State, rates: Floats, obs: Counts) -> None:
    """Fill ``obs``. A run for a stability limit has no waits, so there they follow the queues."""
    for edge in range(len(state.queues)):
        waiting = state.queues[edge]
        obs.requests[edge] = waiting
        if len(state.waits):
            obs.wait[edge] = state.waits[edge]
        else:
            obs.wait[edge] = np.ceil(waiting / rates[edge]) if rates[edge] else waiting
    for node in range(len(state.stock)):
        obs.entanglement[node] = state.stock[node]
        for place in range(state.ages.shape[1]):
            obs.age[node, place] = state.ages[node, place]
        for place in range(state.purity.shape[1]):
            obs.werner[node, place] = state.purity[node, place].werner
            obs.rounds[node, place] = state.purity[node, place].rounds
    for edge in range(len(state.quality)):
        obs.fidelity[edge] = state.quality[edge].fidelity
    for place in range(len(state.swap_round)):
        obs.swap_round[place] = state.swap_round[place]


@functools.lru_cache(maxsize=64)
def _filling(weights: Any) -> Any:
    """Unlike our kernels, it counts references, so the function may make arrays."""

    def fill(obs: Counts, given: Floats) -> bool:
        try:
            found = weights(obs)
        except Exception:  # Python calls it again, and says why
            return False
        for edge in range(min(len(found), len(given))):
            given[edge] = found[edge]
        return len(found) == len(given)

    return numba.njit(fill)


class Weighing(CompiledPolicy):
    """A ``WeightPolicy`` on one switch."""

    rule = _weigh
    needs_waits = True

    def __init__(self, switch: Switch, weights: Callable[[Any], Any]) -> None:
        super().__init__(switch)
        self._weights = weights
        self.is_quick = numba.extending.is_jitted(weights)
        obs = Counts._make(_array_for(switch, key) for key in Counts._fields)
        given = np.zeros(len(switch.edges))
        try:
            address = address_in(_filling(weights), obs, given) if self.is_quick else 0
        except numba.NumbaError as error:
            raise PolicyError(
                "weights must return an array with a number for each edge, in code that Numba can "
                f"compile; without numba.njit, any Python will do. Numba says: {error}"
            ) from None
        matcher = new_matcher(rules_of(switch))
        self.memory = _Memory(
            matcher=matcher,
            folder=new_folder(matcher),
            candidates=np.zeros(len(given), np.int64),
            obs=obs,
            given=given,
            address=address,
            stage=np.zeros(1, np.int64),
            rates=switch.request_rate.copy(),
        )
        self._own_obs = [(place, array) for place, array in enumerate(obs) if array.size]
        self.reset()

    def __reduce__(self) -> tuple[Any, ...]:
        """An address holds only in this process."""
        return type(self), (self.switch, self._weights)

    def reset(self, seed: int | None = None) -> None:
        self._lines = _Lines(self.switch)

    def act(self, obs: Observation) -> Array:
        if "wait" not in obs:
            obs = {**obs, "wait": self._lines.waits(obs)}
        action = super().act(obs)
        self._lines.expect(action)
        return action

    def observe(self, info: Mapping[str, Any]) -> None:
        """In a user's loop, the waits need this if swaps fail or other actions are played."""
        self._lines.served = info["served"]

    def assist(self, state: State, matching: Flags) -> None:
        memory = self.memory
        if memory.stage[0] == _ASKING:
            self._ask()
            memory.stage[0] = _GIVEN
            if self.decide_again(state, matching):
                return
            if memory.stage[0] == _ASKING:
                raise PolicyError(
                    f"weights returned {show(memory.given)}; that of a servable edge must be finite"
                )
        super().assist(state, matching)

    def _ask(self) -> None:
        arrays = list(self.memory.obs)
        for place, array in self._own_obs:
            arrays[place] = array.copy()  # the function may keep them
        try:
            found = self._weights(Counts._make(arrays))
        except Exception as error:
            raise PolicyError(f"weights raised {type(error).__name__}: {error}") from error
        try:
            given = self.memory.given
            given[:] = checks.numeric_array("weights", found, given.shape, "a number for each edge")
        except InputError as error:
            raise PolicyError(str(error)) from None


def _array_for(switch: Switch, key: str) -> Array:
    field = FIELDS[key]
    shape = field.shape(switch)
    is_there = key == "wait" or field.is_in(switch)
    return np.zeros(shape if is_there else (0,) * len(shape), field.dtype)


class _Lines:
    """When each request came, from the observations of an env that does not show the waits."""

    def __init__(self, switch: Switch) -> None:
        self._switch = switch
        self._came: list[collections.deque[int]] = [collections.deque() for _ in switch.edges]
        self._slot = 0
        self.served: Any = [0] * len(switch.edges)

    def waits(self, obs: Observation) -> Ints:
        requests = checks.entry(obs, "requests", (len(self._came),), "i").astype(int)
        self._slot += not np.any(obs.get("swap_round", 0))
        for line, served, waiting in zip(self._came, self.served, requests.tolist(), strict=True):
            for _ in range(min(max(served, len(line) - waiting), len(line))):
                line.popleft()
            line.extend([self._slot - 1] * (waiting - len(line)))
        return np.array([self._slot - line[0] if line else 0 for line in self._came])

    def expect(self, action: Array) -> None:
        """Until ``served`` is set otherwise, the action is taken to succeed."""
        self.served = action[: len(self._came)].tolist()
