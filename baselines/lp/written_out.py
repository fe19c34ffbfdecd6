"""The LP of eq. 10-13 with every odd set written out in PuLP: the readable reference."""

import itertools
import os
from pathlib import Path
from typing import Any

import numpy as np

from qswitch_gym import InputError, Switch, TooLargeError, checks, load_switch
from qswitch_gym.arrays import Floats
from qswitch_gym.errors import show
from qswitch_gym.files import SwitchLike
from qswitch_gym.switch import Values, per_edge

from ..support.pulp_bridge import minimise
from ..support.storage import replacing

MOST_NODES = 15


def _model(switch: Switch, weights: Floats, blossoms: bool) -> tuple[Any, list[Any]]:
    import pulp

    nodes, edges = range(len(switch.nodes)), [set(pair) for pair in switch.endpoints.tolist()]
    if blossoms and len(nodes) > MOST_NODES:
        raise TooLargeError(
            f"{switch.name} has {len(nodes)} nodes, and every odd set is written out only up to "
            f"{MOST_NODES}; use solver='highs' or blossoms=False"
        )
    problem = pulp.LpProblem("quantum_switch", pulp.LpMinimize)
    rates = [problem.add_variable(f"x_{min(edge)}_{max(edge)}", lowBound=0) for edge in edges]
    problem += pulp.lpSum(-w * x for w, x in zip(weights.tolist(), rates, strict=True))

    for node, supply in enumerate(switch.entanglement_rate.tolist()):
        if incident := [x for x, edge in zip(rates, edges, strict=True) if node in edge]:
            problem += pulp.lpSum(incident) <= supply, f"node_{node}"

    for size in range(3, len(nodes) + 1, 2) if blossoms else ():
        for members in map(set, itertools.combinations(nodes, size)):
            if inside := [x for x, edge in zip(rates, edges, strict=True) if edge <= members]:
                name = "_".join(map(str, ["odd", *sorted(members)]))
                problem += pulp.lpSum(inside) <= (size - 1) // 2, name
    return problem, rates


def solve_with_pulp(switch: Switch, weights: Floats, blossoms: bool, solver: Any) -> Floats:
    problem, variables = _model(switch, weights / (weights.max() or 1.0), blossoms)
    return np.where(weights > 0, minimise(problem, variables, solver), 0.0)


def export(
    switch: SwitchLike, weights: Values, path: str | os.PathLike[str], blossoms: bool = True
) -> None:
    """Write the LP as an .lp or .mps file. It minimises minus the value.

    ``x_u_v`` is the rate of the edge between positions ``u`` and ``v`` of ``switch.nodes``.
    """
    switch, target = load_switch(switch), Path(path)
    writer = {".lp": "writeLP", ".mps": "writeMPS"}.get(target.suffix.lower())
    if writer is None:
        raise InputError(f"path is {show(str(path))}; it must end in .lp or .mps")
    given = per_edge(switch, "weights", weights, checks.number)
    problem, _ = _model(switch, switch.swap_success * given, blossoms)
    with replacing(target) as draft:
        getattr(problem, writer)(str(draft))
