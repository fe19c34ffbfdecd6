"""Which change to the hardware would raise capacity most, node by node."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass

from qswitch_gym import InputError, Switch

from ..lp.symmetry import classes
from ..support.budget import budget, spend
from ..support.failures import SolverError

ALL = "all nodes"


@dataclass(frozen=True)
class Upgrade:
    change: str
    nodes: list[str]  # any one of these, which are alike; or ALL
    gain: float  # in capacity, relatively


def _changes(switch: Switch, nodes: list[int]) -> dict[str, dict[str, dict[Hashable, float]]]:
    def changed(field: str, change: Callable[[float], float]) -> dict[str, dict[Hashable, float]]:
        return {field: {switch.nodes[v]: change(getattr(switch, field)[v].item()) for v in nodes}}

    def longer(loss: float) -> float:
        return -math.expm1(math.log1p(-loss) / 1.1) if loss < 1 else 1.0

    return {
        "one more memory": changed("buffer_size", lambda size: size + 1),
        "10% more rate": changed("entanglement_rate", lambda rate: min(1.0, 1.1 * rate)),
        "10% more coherence": changed("decoherence", longer) | changed("fidelity_decay", longer),
    }


def rank_upgrades(
    switch: Switch, capacity: Callable[[Switch], float], strain: list[float], seconds: float
) -> tuple[list[Upgrade], int]:
    """The best first, and how many were not tried. The most strained nodes are tried first."""
    alike: dict[int, list[int]] = defaultdict(list)
    for node, key in enumerate(classes(switch)[0]):
        alike[key].append(node)
    groups = sorted(alike.values(), key=lambda nodes: -strain[nodes[0]])
    places = [([str(switch.nodes[v]) for v in nodes], nodes[:1]) for nodes in groups]
    places.insert(1, ([ALL], list(range(len(switch.nodes)))))
    found: list[Upgrade] = []
    with contextlib.suppress(SolverError), budget(seconds):
        base = capacity(switch)
        for names, nodes in places:
            for change, values in _changes(switch, nodes).items():
                spend(0.002)
                with contextlib.suppress(InputError):  # it no longer fits the solver
                    found.append(
                        Upgrade(change, names, capacity(switch.replace(**values)) / base - 1)
                    )
    return sorted(found, key=lambda upgrade: -upgrade.gain), 3 * len(places) - len(found)
