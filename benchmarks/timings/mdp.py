"""Value iteration against the package mdpsolver and against plain NumPy.

Needs `pip install mdpsolver`, and Linux for the memory figure.
"""

import contextlib
import functools
import itertools
import subprocess
import sys
import time

import mdpsolver
import numpy as np
from threadpoolctl import threadpool_limits

from baselines import mdp
from baselines.mdp.buffers import new_buffer_model, node_matrices, set_weights
from baselines.mdp.engine.convergence import converge
from baselines.mdp.engine.sweep import run_sweeps
from baselines.mdp.sizing import listed_matchings
from baselines.support.failures import SolverError
from benchmarks.measuring import best_seconds
from qswitch_gym import load_switch

GAP = 1e-6  # between the bounds on the gain, for both solvers
SWEEPS = 10


def mdpsolver_seconds(switch, weights, algorithm):
    matrices = node_matrices(switch)
    table = listed_matchings(switch)
    after_service = functools.reduce(np.kron, matrices)
    rewards = []
    chances = []
    columns = []
    levels = switch.buffer_size + 1
    for state in itertools.product(*map(range, levels)):
        used = (
            np.bincount(switch.endpoints[row == 1].ravel(), minlength=len(state)) for row in table
        )
        allowed = [
            (row, left)
            for row, u in zip(table, used, strict=True)
            if (left := state - u).min() >= 0
        ]
        laws = [after_service[np.ravel_multi_index(left, levels)] for _, left in allowed]
        rewards.append([float(row @ weights) for row, _ in allowed])
        chances.append([law[law > 0].tolist() for law in laws])
        columns.append([np.flatnonzero(law).tolist() for law in laws])
    times = []
    for parallel in (True, False) * 2:
        model = mdpsolver.model()
        model.mdp(rewards=rewards, tranMatProbs=chances, tranMatColumns=columns)
        model.solve(algorithm=algorithm, tolerance=GAP, criterion="average", parallel=parallel)
        times.append(model.getRuntime() / 1e3)
    return min(times)


def numpy_sweep(switch, weights, values):
    """Like ours, it keeps only the heaviest matching on each set of nodes."""
    for axis, matrix in enumerate(node_matrices(switch)):
        values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
    covers = {}
    for row in listed_matchings(switch):
        nodes = frozenset(switch.endpoints[row == 1].ravel().tolist())
        covers[nodes] = max(covers.get(nodes, 0), row @ weights)
    values = np.ascontiguousarray(values)
    best = values.copy()
    for nodes, reward in covers.items():
        target = best[tuple(slice(1 if n in nodes else 0, None) for n in range(values.ndim))]
        source = values[tuple(slice(-1 if n in nodes else None) for n in range(values.ndim))]
        np.maximum(target, source + reward, out=target)
    return best


def on_one_thread(sweep):
    with threadpool_limits(1):
        run_sweeps(sweep, -1.0, SWEEPS, 1.0)


def on_all_cores(sweep):
    with contextlib.suppress(SolverError):  # a gap of -1 is never reached
        converge(sweep, -1.0, SWEEPS)


def measure(targets):
    k4 = load_switch("k4")
    weights = np.arange(1.0, 7)
    (own,) = best_seconds(lambda: mdp.solve(k4, weights, tolerance=GAP / weights.max()), rounds=50)
    for algorithm, title in (("vi", "value iteration"), ("mpi", "default method")):
        theirs = mdpsolver_seconds(k4, weights, algorithm)
        detail = f"{own * 1e3:.1f} against {theirs * 1e3:.0f} ms"
        targets.add(f"speed-up on `k4` over mdpsolver's {title}", detail, theirs / own, 50)

    k8 = load_switch("k8")
    weights = np.arange(1.0, 29)
    model = new_buffer_model(k8)
    set_weights(model, weights)
    run_sweeps(model.sweep, 0.0, 3, 1.0)
    values = model.sweep.values.reshape([6] * 8).copy()
    run_sweeps(model.sweep, 0.0, 1, 1.0)
    assert np.ptp(numpy_sweep(k8, weights, values).ravel() - model.sweep.values) < 1e-9
    plain, alone, both = best_seconds(
        lambda: numpy_sweep(k8, weights, values),
        lambda: on_one_thread(model.sweep),
        lambda: on_all_cores(model.sweep),
    )
    for title, own in (("one thread", alone / SWEEPS), ("all cores", both / SWEEPS)):
        detail = f"{own * 1e3:.0f} against {plain * 1e3:.0f} ms"
        targets.add(f"speed-up of a `k8` sweep over NumPy, {title}", detail, plain / own)

    script = (
        "import baselines; baselines.mdp.solve('k8', range(1, 29))\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    start = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-c", script])) / 2**20
    detail = f"a whole process, {time.perf_counter() - start:.1f} s"
    targets.add("GB to solve `k8`", detail, peak, at_most=2)
