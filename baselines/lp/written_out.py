"""The LP of eq. 10-13 with every odd set written out in PuLP: the readable reference."""

import itertools
import os
from pathlib import Path
from typing import Any

import numpy as np

from qswitch_gym import InputError, Switch, TooLargeError, load_switch
from qswitch_gym.envs.actions import indexed_matchings
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Floats
from qswitch_gym.support.errors import show
from qswitch_gym.switch.derived import per_edge, supply_of
from qswitch_gym.switch.description import Values

from ..core.features import require_support
from ..support.pulp_bridge import minimise
from ..support.storage import replacing
from .separation import memory_cost

MOST_NODES = 15


def _model(
    switch: Switch, weights: Floats, blossoms: bool, unit: float = 1.0
) -> tuple[Any, list[Any]]:
    """The problem and its variables, which count rates in this unit."""
    import pulp

    nodes = range(len(switch.nodes))
    edges = [set(pair) for pair in switch.endpoints.tolist()]
    grouped = blossoms and switch.edge_sizes.max() > 2
    if blossoms and not grouped and len(nodes) > MOST_NODES:
        raise TooLargeError(
            f"{switch.name} has {len(nodes)} nodes, and every odd set is written out only up to "
            f"{MOST_NODES}; use solver='highs' or blossoms=False"
        )
    rounds = switch.swap_rounds / unit
    problem = pulp.LpProblem("quantum_switch", pulp.LpMinimize)
    names = ("_".join(map(str, ["x", *sorted(edge)])) for edge in edges)
    rates = [problem.add_variable(name, lowBound=0) for name in names]
    problem += pulp.lpSum(-w * x for w, x in zip(weights.tolist(), rates, strict=True))

    for node, supply in enumerate((supply_of(switch) / unit).tolist()):
        if incident := [x for x, edge in zip(rates, edges, strict=True) if node in edge]:
            problem += pulp.lpSum(incident) <= supply, f"node_{node}"

    if switch.max_swaps:
        problem += pulp.lpSum(rates) <= rounds * switch.max_swaps, "swaps"

    if switch.shared_memories:
        problem += (
            pulp.lpDot((memory_cost(switch) * unit).tolist(), rates) <= switch.shared_memories,
            "pool",
        )

    if grouped:  # a share for every legal schedule
        table = indexed_matchings(switch)
        shares = [problem.add_variable(f"share_{row}", lowBound=0) for row in range(len(table))]
        problem += pulp.lpSum(shares) == rounds, "mixture"
        for x, column in zip(rates, table.T, strict=True):
            problem += pulp.lpSum(shares[row] for row in np.flatnonzero(column)) == x

    odd_sizes = range(3, len(nodes) + 1, 2) if blossoms and not grouped else ()
    for size in odd_sizes:
        for members in map(set, itertools.combinations(nodes, size)):
            if inside := [x for x, edge in zip(rates, edges, strict=True) if edge <= members]:
                name = "_".join(map(str, ["odd", *sorted(members)]))
                problem += pulp.lpSum(inside) <= rounds * (size // 2), name
    return problem, rates


def solve_with_pulp(switch: Switch, weights: Floats, blossoms: bool, solver: Any) -> Floats:
    """The best rates, by a PuLP solver or, with None, by HiGHS through PuLP."""
    supply = supply_of(switch)
    # The least, so that no limit lies below the solver's tolerance.
    unit = float(supply.min(where=supply > 0, initial=1.0))
    problem, variables = _model(switch, weights / (weights.max() or 1.0), blossoms, unit)
    return np.where(weights > 0, minimise(problem, variables, solver) * unit, 0.0)


def export(
    switch: SwitchLike, weights: Values, path: str | os.PathLike[str], blossoms: bool = True
) -> None:
    """Write the LP as an .lp or .mps file. It minimises minus the value.

    ``x_u_v`` is the rate of the edge between positions ``u`` and ``v`` of ``switch.nodes``.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.
        weights: One number, a sequence, or a mapping by edge.
        path: The file to write or replace.
        blossoms: Write every odd set or, with groups, every legal schedule.

    Raises:
        TooLargeError: Past 15 nodes or, with groups, 10,000 schedules.
    """
    switch = load_switch(switch)
    require_support("the LP", switch)
    target = Path(path)
    writer = {".lp": "writeLP", ".mps": "writeMPS"}.get(target.suffix.lower())
    if writer is None:
        raise InputError(f"path is {show(str(path))}; it must end in .lp or .mps")
    given = per_edge(switch, "weights", weights, checks.number)
    problem, _ = _model(switch, switch.swap_success * given, blossoms)
    with replacing(target) as draft:
        getattr(problem, writer)(str(draft))
