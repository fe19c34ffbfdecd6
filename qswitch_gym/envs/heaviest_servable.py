"""``heaviest_matching``: the step that most policies end with."""

import functools
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..files import SwitchLike, load_switch
from ..matching.heaviest import Matcher, new_matcher, search_matching, solve_matching
from ..matching.rules import rules_of
from ..support import checks
from ..support.arrays import Array, Flags, Floats, Observation
from ..support.compiling import Bound, kernel
from ..support.errors import InputError, show
from ..switch.by_label import is_labelled
from ..switch.derived import per_edge
from ..switch.description import Switch, Values
from ..world.model import SLACK
from ..world.serving import is_ready

_ALLOWED = "a finite number for each edge"
_FINE, _NOT_FINITE, _UNSOLVED = range(3)


def heaviest_matching(switch: SwitchLike, weights: Values, obs: Observation) -> Flags:
    """The legal set of servable edges with the greatest total weight, as an action.

    An edge is servable if it has a request, and its nodes have stock of enough fidelity. One whose
    weight is 0 or less is left out.

    Args:
        switch: The switch that ``obs`` is from.
        weights: One number, a sequence, or a mapping by edge.
        obs: An observation of counts, as a policy gets it.

    Returns:
        1 for each edge to serve, and 0 for the others.

    Raises:
        InputError: If the weights or the observation do not fit the switch.

    Examples:
        >>> obs = {"entanglement": [1, 1, 0], "requests": [2, 5]}
        >>> heaviest_matching("fragile-path", obs["requests"], obs).tolist()
        [1, 0]
    """
    return _chooser(load_switch(switch), threading.get_ident()).choose(weights, obs)


class _Chooser:
    """The work space of one switch in one thread."""

    def __init__(self, switch: Switch) -> None:
        self._switch = switch
        edges = len(switch.edges)
        self._matcher = new_matcher(rules_of(switch))
        self._counts = {"entanglement": np.zeros(len(switch.nodes)), "requests": np.zeros(edges)}
        self._quality = np.zeros(edges * switch.has_ages, [("enough", np.bool_)])
        self._thresholds = switch.min_fidelity - SLACK
        self._matching = np.zeros(edges, np.int8)
        arrays = *self._counts.values(), self._quality, self._matching
        self._search = Bound(_search_servable, self._matcher, *arrays)

    def choose(self, weights: Any, obs: Observation) -> Flags:
        self._matcher.weights[:] = self._checked(weights)
        for key, own in self._counts.items():
            own[:] = checks.entry(obs, key, own.shape)
        if len(self._quality):
            fidelities = checks.entry(obs, "fidelity", self._quality.shape)
            self._quality["enough"] = fidelities >= self._thresholds
        outcome = self._search.call()
        if outcome == _NOT_FINITE:
            raise InputError(f"weights is {show(weights)}; it must be {_ALLOWED}")
        if outcome == _UNSOLVED:
            solve_matching(self._matcher, self._matching)
        return self._matching.copy()

    def _checked(self, weights: Any) -> Floats:
        is_by_label = type(weights) is not np.ndarray and (
            isinstance(weights, Mapping) or is_labelled(weights)
        )
        if is_by_label or not np.iterable(weights):
            check = functools.partial(checks.number, low=-np.inf)
            return per_edge(self._switch, "weights", weights, check)
        return checks.numeric_array("weights", weights, self._matching.shape, _ALLOWED)


@functools.lru_cache(maxsize=16)
def _chooser(switch: Switch, thread: int) -> _Chooser:
    return _Chooser(switch)


@kernel
def _search_servable(
    matcher: Matcher, stock: Array, queues: Array, quality: Array, matching: Flags
) -> int:
    """Set the weights of the edges that cannot be served to 0, and fill ``matching``."""
    for edge in range(len(queues)):
        if not np.isfinite(matcher.weights[edge]):
            return _NOT_FINITE
        matcher.weights[edge] *= is_ready(matcher.rules.ends, stock, quality, edge) & (
            queues[edge] > 0
        )
    return _FINE if search_matching(matcher, matching) else _UNSOLVED
