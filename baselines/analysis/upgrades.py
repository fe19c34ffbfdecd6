"""Which change to the hardware would raise capacity most, node by node."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from qswitch_gym import InputError, Switch
from qswitch_gym.switch.description import values_of

from ..lp.symmetry import classes
from ..support.budget import budget, spend
from ..support.failures import SolverError

ALL = "all nodes"


@dataclass(frozen=True)
class Upgrade:
    change: str
    nodes: list[str]  # any one of these, which are alike; or ALL
    gain: float  # in capacity, relatively


class IncomparableError(InputError):
    """The upgraded switch cannot be measured in the way that the present one is."""


def _changes(switch: Switch, nodes: list[int]) -> dict[str, dict[str, Any]]:
    def changed(field: str, change: Callable[[float], float]) -> dict[str, dict[Hashable, float]]:
        values = values_of(switch, field).tolist()
        return {field: {switch.nodes[v]: change(values[v]) for v in nodes}}

    def longer(loss: float) -> float:
        return -math.expm1(math.log1p(-loss) / 1.1) if loss < 1 else 1.0

    changes: dict[str, dict[str, Any]] = {
        "one more memory": changed("buffer_size", lambda size: size + 1),
        "10% more rate": changed("entanglement_rate", lambda rate: min(1.0, 1.1 * rate)),
        "10% more coherence": changed("decoherence", longer) | changed("fidelity_decay", longer),
    }
    if (values_of(switch, "attempts") < switch.buffer_size)[nodes].any():
        changes["one more attempt"] = changed("attempts", lambda attempts: attempts + 1)
    if switch.shared_memories and len(nodes) == len(switch.nodes):
        changes["one more shared memory"] = {"shared_memories": switch.shared_memories + 1}
    return changes


def rank_upgrades(
    switch: Switch,
    capacity: Callable[[Switch], float],
    strain: list[float],
    seconds: float,
    with_a_round: bool = False,
) -> tuple[list[Upgrade], int]:
    """The best first, and how many were not tried. The most strained nodes are tried first."""
    alike: dict[int, list[int]] = defaultdict(list)
    for node, key in enumerate(classes(switch)[0]):
        alike[key].append(node)
    groups = sorted(alike.values(), key=lambda nodes: -strain[nodes[0]])
    places = [([str(switch.nodes[v]) for v in nodes], nodes[:1]) for nodes in groups]
    places.insert(1, ([ALL], list(range(len(switch.nodes)))))
    found: list[Upgrade] = []
    tries = [
        (names, change, values)
        for names, nodes in places
        for change, values in _changes(switch, nodes).items()
    ]
    if with_a_round:
        tries.insert(0, ([ALL], "one more round of swaps", {"swap_rounds": switch.swap_rounds + 1}))
    with contextlib.suppress(SolverError), budget(seconds):
        base = capacity(switch)
        for names, change, values in tries:
            spend(0.002 + 2e-5 * len(switch.edges))
            with contextlib.suppress(InputError):  # it no longer fits the solver
                found.append(Upgrade(change, names, capacity(switch.replace(**values)) / base - 1))
    return sorted(found, key=lambda upgrade: -round(upgrade.gain, 6)), len(tries) - len(found)
