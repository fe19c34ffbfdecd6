"""Sweeps until the bounds on the gain meet: on every core if that pays, and with progress.

At hardware rates almost every slot is empty, and plain sweeps would be needed in proportion to
1 / rate. So most sweeps let an idle slot stand for many, and a few plain ones certify the gain.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..support.budget import spend
from ..support.failures import SolverError
from ..support.progress import progress_bar
from .allotments import take_best_allotment
from .sweep import Sweep, maximise, multiply, run_sweeps, work_of_sweep

_THREADED_STATES = 100_000
BURST = 0.1  # of work in one call of a kernel: short enough for Ctrl-C, the bar and the budget
LEAST_STRETCH = 2.0  # below this, stretching does not pay
_STRETCHED_SWEEPS, _CERTIFYING_SWEEPS = 100, 20
_STALLED_SWEEPS = 100_000  # in which the bounds come no closer


@functools.cache
def _blas() -> tuple[Any, int]:
    """The BLAS thread pools, and the cores that this process has been given."""
    import scipy.linalg  # noqa: F401  # Numba calls SciPy's BLAS, which must be loaded to be seen

    pools = ThreadpoolController().select(user_api="blas")
    return pools, min((pool["num_threads"] for pool in pools.info()), default=1)


def converge(sweep: Sweep, gap: float, max_iterations: int) -> tuple[float, float, int]:
    """The lower and upper bound on the gain, at most ``gap`` apart, and the sweeps done."""
    done = paid = last_change = 0
    work = work_of_sweep(sweep)
    burst = max(1, int(BURST / work))
    stretch, aim, spread, last_gap = sweep.stretch, gap, np.inf, np.inf
    sweep.values[:] -= sweep.values[0]
    with _runner(sweep) as run, progress_bar("value iteration", unit="sweep") as bar:
        while done < max_iterations:
            most = min(burst, max_iterations - done)
            if stretch >= LEAST_STRETCH and most > 1:
                lower, upper, count = run(aim * stretch, min(most - 1, _STRETCHED_SWEEPS), stretch)
                done += count
                settled = upper - lower <= aim * stretch
                aim /= 1 + settled
                if upper - lower > spread and not settled:  # it swings, or rounding has the say
                    stretch *= 0.8
                spread = upper - lower
                most = min(_CERTIFYING_SWEEPS if settled else 1, max_iterations - done)
            lower, upper, count = run(gap, most, 1.0)
            done += count
            spend((done - paid) * work + 2e-4)
            paid = done
            if upper - lower <= gap:
                return lower, upper, done
            if abs(upper - lower - last_gap) > 1e-9 * (upper - lower) or upper - lower < 1e-6:
                last_gap, last_change = upper - lower, done
            elif done - last_change > _STALLED_SWEEPS:
                raise SolverError(
                    "the best service rate depends on the starting state, since stock can become "
                    "stuck for good; give the nodes a cutoff or some decoherence"
                )
            bar.set_postfix(gap=f"{upper - lower:.1e}", goal=f"{gap:.1e}", refresh=False)
            bar.update(count)
    raise SolverError(
        f"value iteration did not converge in {max_iterations:,} sweeps: its bounds are still "
        f"{upper - lower:.3g} apart, against {gap:.3g} wanted. Raise max_iterations or tolerance"
    )


@contextlib.contextmanager
def _runner(sweep: Sweep) -> Iterator[Callable[[float, int, float], tuple[float, float, int]]]:
    if len(sweep.values) < _THREADED_STATES:
        yield functools.partial(run_sweeps, sweep)
        return
    pools, cores = _blas()

    def shares(count: int) -> list[tuple[int, int]]:
        cuts = np.linspace(0, count, min(cores, count) + 1).astype(int).tolist()
        return list(itertools.pairwise(cuts))

    arrays = sweep.values, sweep.expected[sweep.padding :], sweep.spare
    levels, rows = shares(len(sweep.kernel.first)), shares(len(sweep.row_zeros))

    def run(gap: float, most_sweeps: int, stretch: float) -> tuple[float, float, int]:
        count, lower, upper = 0, -np.inf, np.inf
        while upper - lower > gap and count < most_sweeps:
            list(threads.map(lambda share: multiply(sweep.kernel, *arrays, *share), levels))
            take_best_allotment(sweep.allotments, arrays[1])
            lows, highs = zip(
                *threads.map(lambda share: maximise(sweep, share[0], share[1], stretch), rows),
                strict=True,
            )
            count, lower, upper = count + 1, min(lows), max(highs)
        return lower, upper, count

    with pools.limit(limits=1), ThreadPoolExecutor(cores) as threads:
        yield run
