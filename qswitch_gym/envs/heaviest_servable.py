"""``heaviest_matching``: the step that most policies end with."""

import functools
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..files import SwitchLike, load_switch
from ..matching import heaviest
from ..matching.rules import rules_of
from ..support import checks
from ..support.arrays import Bools, Flags, Floats, Observation
from ..support.errors import InputError, show
from ..switch.by_label import is_labelled
from ..switch.derived import per_edge
from ..switch.description import Switch, Values
from ..world.model import SLACK
from ..world.serving import servable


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
    switch = load_switch(switch)
    servable_weights = _checked_weights(switch, weights) * _servable(switch, obs)
    return heaviest.heaviest_matching(_matcher(switch, threading.get_ident()), servable_weights)


@functools.lru_cache(maxsize=16)
def _matcher(switch: Switch, thread: int) -> heaviest.Matcher:
    return heaviest.new_matcher(rules_of(switch))


def _checked_weights(switch: Switch, weights: Any) -> Floats:
    if isinstance(weights, Mapping) or is_labelled(weights) or not np.iterable(weights):
        return per_edge(switch, "weights", weights, functools.partial(checks.number, low=-np.inf))
    allowed = "a finite number for each edge"
    given = checks.numeric_array("weights", weights, (len(switch.edges),), allowed)
    if not np.isfinite(given).all():
        raise InputError(f"weights is {show(weights)}; it must be {allowed}")
    return given


def _servable(switch: Switch, obs: Observation) -> Bools:
    edges = (len(switch.edges),)
    stock = checks.entry(obs, "entanglement", (len(switch.nodes),))
    queues = checks.entry(obs, "requests", edges)
    quality = np.zeros((1, edges[0] * switch.has_ages), [("enough", np.bool_)])
    if switch.has_ages:
        quality["enough"] = checks.entry(obs, "fidelity", edges) >= switch.min_fidelity - SLACK
    return servable(switch.endpoints, np.array([stock], int), np.array([queues], int), quality)[0]
