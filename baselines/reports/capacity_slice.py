"""Draws the capacity region in the plane of two edges, with every other edge idle."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from qswitch_gym import InputError, Switch, TooLargeError
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Floats
from qswitch_gym.switch.derived import only_edges

from .. import lp, mdp
from ..lp.bound import node_demand
from ..measure.units import Units
from ..measure.yardsticks import guarantees
from ..support.plots import POLICY_COLOURS, figure
from ..support.storage import replacing

_ANGLES = np.linspace(0, np.pi / 2, 91)
# The guarantees that are the same in every direction.
_COLOURS = {policy: POLICY_COLOURS[policy] for policy in ("lp1", "lp2")}


def chosen_edges(switch: Switch, edges: Sequence[int] | None) -> list[int]:
    """The positions of two edges: those given, checked, or else the busiest."""
    last = len(switch.edges) - 1
    pair = [checks.integer("an edge", edge, 0, last) for edge in edges or _busiest(switch)]
    if len(set(pair)) < 2:
        raise InputError(f"a slice needs two different edges; {switch.name} has 0 to {last}")
    return pair


def draw_slice(switch: Switch, pair: list[int], path: Path) -> None:
    """Plot the stability region of two edges while the others are idle."""
    plane = only_edges(switch, pair)
    units = Units(switch.slot_seconds)

    def boundary(scale: Callable[[Switch], float]) -> Floats:
        rays = np.round([np.cos(_ANGLES), np.sin(_ANGLES)], 12).T
        return np.array(
            [units.rate * ray * scale(plane.replace(request_rate=ray)) for ray in rays]
        ).T

    bound = region = boundary(lambda ray: lp.capacity_bound(ray).scale)
    with figure([replacing(path)], size=(7.5, 5)) as (axes,):
        axes.plot(*bound, "k--", label="LP bound")
        with contextlib.suppress(TooLargeError):
            region = boundary(lambda ray: mdp.capacity(ray, tolerance=1e-4).scale)
            axes.fill(*np.pad(region, ((0, 0), (1, 0))), alpha=0.25, label="exact capacity")
        for policy, share in guarantees(switch, _COLOURS).items():
            if colour := _COLOURS.get(policy):
                axes.plot(*share * region, color=colour, label=f"{policy} guarantee: {share:.2f}")
        axes.plot(
            *switch.request_rate[pair] * units.rate,
            "ko",
            clip_on=False,
            label="demand on these edges",
        )
        names = [
            f"requests on {' - '.join(map(str, edge))} ({units.rate_name})" for edge in plane.edges
        ]
        axes.set(xlabel=names[0], ylabel=names[1], xlim=(0, None), ylim=(0, None))
        axes.set_title(f"{switch.name}: capacity with the other edges idle", loc="left")
        axes.figure.legend(loc="outside right upper")


def _busiest(switch: Switch) -> list[int]:
    """The edges with most demand at the most strained node that has two."""
    degrees = np.bincount(switch.endpoints.ravel(), minlength=len(switch.nodes))
    strain = (degrees > 1) * (1 + node_demand(switch) / (switch.entanglement_rate + 1e-12))
    touches = (switch.endpoints == strain.argmax()).any(axis=1)
    return sorted(np.lexsort((-switch.request_rate, ~touches))[:2].tolist())
