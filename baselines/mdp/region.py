"""Exact capacity, by column generation over the policies of the paper's MDP.

The master LP mixes the service rates of the policies found so far, and its value is a lower
bound. Its duals are the weights for the next value iteration, and ``gain / (weights · demand)``
is an upper bound. The search stops when the two are within ``tolerance`` of each other,
relatively.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qswitch_gym import Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Floats, Ints
from qswitch_gym.support.compiling import kernel
from qswitch_gym.switch.derived import only_edges, relative_success
from qswitch_gym.switch.traffic import patient_remark, with_patient_users
from qswitch_gym.world.lifetimes import surplus_can_help

from ..core.chain import nodes_of
from ..core.features import require_support
from ..core.reduction import separate_parts, with_usual_levels
from ..lp.bound import capacity_bound
from ..support.budget import cached_with_cost, spend
from ..support.failures import SolverError
from ..support.highs import INFINITY, LinearProgram
from ..support.progress import progress_bar
from .buffers import BufferModel, new_buffer_model, node_matrices, set_weights
from .engine.allotments import follow_allotments
from .engine.convergence import BURST, LEAST_STRETCH, converge
from .engine.kronecker import Kronecker, multiply, new_kronecker
from .engine.sweep import Sweep, best_option, shift_of, work_of_sweep
from .sizing import MAX_MEMORY, require_fit

_NOTHING = 1e-12  # of the LP's bound: rounding cannot tell a smaller capacity from 0
_PLAIN_EVERY = 8  # rounds, the duals are taken as they are
_MOST_ROUNDS = 5_000
_MOST_SWEEPS = 2_000_000


@dataclass(frozen=True)
class Capacity:
    scale: float  # the largest factor on request_rate that any policy carries
    lower: float
    upper: float
    lp_bound: float
    weights: tuple[float, ...]  # the normal of the binding face, by edge; the largest is 1
    remark: str = ""  # where requests can be lost, whose capacity this is


def capacity(
    switch: SwitchLike,
    *,
    tolerance: float = 1e-6,
    max_states: int = 100_000,
    max_memory: int = MAX_MEMORY,
) -> Capacity:
    """How far the request rates can be scaled before no policy is stable.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.
        tolerance: The most that the bounds may differ, relatively.
        max_states: The most states of the buffers.
        max_memory: The most bytes.

    Raises:
        TooLargeError: Past ``max_states`` or ``max_memory``.

    >>> round(capacity("fragile-path").scale, 4)
    1.1207
    """
    switch = load_switch(switch)
    require_support("the exact solvers", switch)
    tolerance = checks.number("tolerance", tolerance, 1e-8, 1)
    found = _capacity(with_patient_users(switch), tolerance, max_states, max_memory)
    return replace(found, remark=patient_remark(switch))


def _capacity(switch: Switch, tolerance: float, max_states: int, max_memory: int) -> Capacity:
    weights = np.zeros(len(switch.edges))
    bound = capacity_bound(switch).scale
    if not 0 < bound < math.inf:
        return Capacity(bound, bound, bound, bound, tuple(weights.tolist()))
    parts = []
    for edges in separate_parts(switch):
        # Capacity is seldom below a hundredth of the bound, so this is well inside the tolerance.
        part, slack = with_usual_levels(only_edges(switch, edges), 1e-3 * tolerance * bound)
        task = f"the exact capacity of {switch.name}"
        require_fit(task, part, 7, max_states, max_memory, "use lp.capacity_bound")
        parts.append((edges, part, slack))
    lower = math.inf
    upper = math.inf
    for edges, part, slack in parts:
        low, high, normal = _search(_in_attempts(part), tolerance * (0.9 if slack else 1))
        attempts = (part.request_rate / part.swap_success).max()
        lower = min(lower, low / attempts)
        if high / attempts + slack < upper:
            upper = high / attempts + slack
            weights[:] = 0
            weights[edges] = normal / relative_success(part)
    upper = min(float(upper), bound)
    lower = min(float(lower), upper)
    weights = weights / weights.max()
    return Capacity((lower + upper) / 2, lower, upper, bound, tuple(weights.tolist()))


def _in_attempts(switch: Switch) -> Switch:
    """The switch whose swaps all succeed, with the demand for attempts scaled to at most 1."""
    attempts = switch.request_rate / switch.swap_success
    rates = attempts / attempts.max()
    return switch.replace(swap_success=1.0, arrivals="bernoulli", request_rate=rates)


@cached_with_cost
def _search(switch: Switch, tolerance: float) -> tuple[float, float, Floats]:
    """The lower and the upper bound on capacity, and the weights of the face that binds."""
    model = new_buffer_model(switch)
    edges = len(switch.edges)
    rates = _ServiceRates(switch, model)
    # Rows are scaled to the LP's bound, so that the master's value is of order 1.
    unit = capacity_bound(switch).scale
    demand = unit * switch.request_rate
    size = float(demand.max())
    master = LinearProgram()
    spare = 0.0 if surplus_can_help(switch) else INFINITY  # no edge is served more than it is asked
    master.add_rows(np.append(np.zeros(edges), -INFINITY), np.append(np.full(edges, spare), 1))
    master.add_dense_columns(-1.0, np.append(-demand / size, 0)[None])
    lower = 0.0
    upper = math.inf
    gap = 1.0
    weights = np.ones(edges) / demand.sum()
    best = weights  # those that gave the upper bound
    with progress_bar("capacity", unit="policy") as bar:
        for step in range(_MOST_ROUNDS):
            top = np.abs(weights).max()
            set_weights(model, weights / top)
            precision = max(gap * 0.05, tolerance * 0.1) * max(lower, 0.05) / top
            gain = converge(model.sweep, precision, _MOST_SWEEPS)[1] * top
            if gain < upper:
                upper = gain
                best = weights
            if upper < _NOTHING:
                return 0.0, 0.0, best / best.max()
            served = rates.of_best_policy(0.1 * tolerance * max(lower, 0.05) / top)
            master.add_dense_columns(0.0, np.append(served / size, 1)[None])
            lower = float(master.solve()[0])
            gap = (upper - lower) / upper
            if gap <= tolerance:
                return lower * unit, float(upper) * unit, best / best.max()
            duals = np.maximum(master.duals()[:edges], 0 if spare else -INFINITY)
            duals /= duals @ demand
            # The duals alone zigzag, so they are mostly drawn towards the best weights so far.
            weights = duals if (step + 1) % _PLAIN_EVERY == 0 else 0.2 * duals + 0.8 * best
            bar.set_postfix(gap=f"{gap:.1e}", refresh=False)
            bar.update()
    raise SolverError(f"capacity lies between {lower * unit} and {upper * unit}; raise tolerance")


class _ServiceRates:
    """Follows the distribution of the buffers under a policy until it settles."""

    def __init__(self, switch: Switch, model: BufferModel) -> None:
        self._model = model
        self._forward = new_kronecker([matrix.T for matrix in node_matrices(switch)])
        states = len(model.sweep.values)
        self._choices = np.zeros((switch.swap_rounds, states), np.int64)
        self._shares = np.zeros(states)
        self._shares[-1] = 1.0  # full: a node that never runs short would fill only slowly
        self._stock = sum(node.buffer_size + 1 for node in nodes_of(switch))
        self._targets = np.zeros(states, np.int64)
        self._work = np.zeros((2, states))

    def of_best_policy(self, error: float) -> Floats:
        """An entanglement is worth at most one service, so the stock bounds an imbalance's harm."""
        model = self._model
        sweep = self._model.sweep
        stretch = sweep.stretch if sweep.stretch >= LEAST_STRETCH else 1.0
        _follow(sweep, self._choices, self._targets)
        stays = np.where(self._choices[0] == 0, stretch, 1.0)
        arrays = self._targets, stays, self._shares, self._work
        work = work_of_sweep(sweep)
        burst = max(1, int(BURST / work))
        for _ in range(math.ceil(_MOST_SWEEPS / burst)):
            steps = _settle(sweep, self._forward, *arrays, max(error / self._stock, 1e-14), burst)
            spend(min(steps, burst) * work + 5e-4)
            if steps <= burst:
                shares = self._shares * stays
                shares /= shares.sum()
                uses = sum(np.bincount(own, shares, len(model.heaviest)) for own in self._choices)
                return np.asarray(uses @ model.matchings[model.heaviest], float)
        raise SolverError(f"the buffers do not settle in {_MOST_SWEEPS:,} slots")


@kernel
def _follow(sweep: Sweep, choices: Ints, targets: Ints) -> None:
    """Fill in each state's best option in each round, and the state that all of them lead to."""
    for start in range(len(targets)):
        state = start
        for swap_round in range(len(choices)):
            row, column = divmod(state, len(sweep.column_zeros))
            option = best_option(sweep, swap_round, state)
            choices[swap_round, start] = option
            state -= shift_of(sweep, option, row, column)
        targets[start] = state


@kernel
def _settle(
    sweep: Sweep,
    forward: Kronecker,
    targets: Ints,
    stays: Floats,
    visits: Floats,
    work: Floats,
    error: float,
    most_steps: int,
) -> int:
    """Move ``visits`` towards their long-run law. Returns the steps, or one more than the most.

    A visit to an idle state stands for ``stays`` slots, as in a stretched sweep.
    """
    served = work[0]
    moved = work[1]
    for step in range(most_steps):
        served[:] = 0.0
        for state, share in enumerate(visits):
            served[np.uint64(targets[state])] += share * stays[state]
        if len(sweep.allotments.table):
            follow_allotments(sweep.allotments, served, moved)
        else:
            multiply(forward, served, moved, sweep.spare, 0, len(forward.first))
        change = 0.0
        total = 0.0
        for state, inflow in enumerate(moved):
            outflow = visits[state] * stays[state]
            change += abs(inflow - outflow)
            total += outflow
            visits[state] += sweep.blend * (inflow - outflow)
        if change < error * total:
            return step + 1
    return most_steps + 1
