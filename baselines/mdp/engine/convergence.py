"""Sweeps until the bounds on the gain meet: on every core if that pays, and with progress.

At hardware rates almost every slot is empty, and plain sweeps would be needed in proportion to
1 / rate. So most sweeps let an idle slot stand for many, and a few plain ones certify the gain.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ...support.budget import spend
from ...support.failures import SolverError
from ...support.progress import progress_bar
from .allotments import take_best_allotment
from .kronecker import multiply
from .sweep import Sweep, maximise, maximise_later_rounds, run_sweeps, work_of_sweep

_THREADED_STATES = 100_000
BURST = 0.1  # of work in one call of a kernel: short enough for Ctrl-C, the bar and the budget
LEAST_STRETCH = 2.0  # below this, stretching does not pay
_STRETCHED_SWEEPS = 100
_CERTIFYING_SWEEPS = 20
_STALLED_SWEEPS = 100_000  # in which the bounds come no closer

# From a gap, the most sweeps and the stretch, to the two bounds and the sweeps done.
Runner = Callable[[float, int, float], tuple[float, float, int]]


@functools.cache
def _blas() -> tuple[Any, int]:
    """The BLAS thread pools, and the cores that this process has been given."""
    import scipy.linalg  # noqa: F401  # Numba calls SciPy's BLAS, which must be loaded to be seen

    pools = ThreadpoolController().select(user_api="blas")
    return pools, min((pool["num_threads"] for pool in pools.info()), default=1)


@dataclass
class _Stretching:
    """Sweeps in which an idle slot stands for ``factor`` slots."""

    factor: float
    aim: float  # for the spread of the changes, per slot
    spread: float = np.inf

    def sweep(self, run: Runner, most: int) -> tuple[int, bool]:
        """The sweeps done, and whether they reached the aim, which is then halved."""
        lower, upper, count = run(self.aim * self.factor, most, self.factor)
        settled = upper - lower <= self.aim * self.factor
        if settled:
            self.aim /= 2
        elif upper - lower > self.spread:  # it swings, or rounding has the say
            self.factor *= 0.8
        self.spread = upper - lower
        return count, settled


def converge(sweep: Sweep, gap: float, max_iterations: int) -> tuple[float, float, int]:
    """The lower and upper bound on the gain, at most ``gap`` apart, and the sweeps done."""
    work = work_of_sweep(sweep)
    burst = max(1, int(BURST / work))
    stretching = _Stretching(sweep.stretch, aim=gap)
    done = 0
    paid = 0  # the sweeps that were reported to the budget
    last_gap = np.inf
    last_change = 0  # the sweep at which the gap last moved
    sweep.values[:] -= sweep.values[0]
    with _runner(sweep) as run, progress_bar("value iteration", unit="sweep") as bar:
        while done < max_iterations:
            most = min(burst, max_iterations - done)
            if stretching.factor >= LEAST_STRETCH and most > 1:
                count, settled = stretching.sweep(run, min(most - 1, _STRETCHED_SWEEPS))
                done += count
                most = min(_CERTIFYING_SWEEPS if settled else 1, max_iterations - done)
            lower, upper, count = run(gap, most, 1.0)
            done += count
            spend((done - paid) * work + 2e-4)
            paid = done
            if upper - lower <= gap:
                return lower, upper, done
            if abs(upper - lower - last_gap) > 1e-9 * (upper - lower) or upper - lower < 1e-6:
                last_gap = upper - lower
                last_change = done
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
def _runner(sweep: Sweep) -> Iterator[Runner]:
    """Sweeps on one core, or on all of them if there are many states."""
    if len(sweep.values) < _THREADED_STATES:
        yield functools.partial(run_sweeps, sweep)
        return
    pools, cores = _blas()

    def shares(count: int) -> list[tuple[int, int]]:
        cuts = np.linspace(0, count, min(cores, count) + 1).astype(int).tolist()
        return list(itertools.pairwise(cuts))

    expected = sweep.expected[-1, sweep.padding :]
    arrays = sweep.values, expected, sweep.spare
    levels = shares(len(sweep.product.first))
    rows = shares(len(sweep.row_zeros))

    def run(gap: float, most_sweeps: int, stretch: float) -> tuple[float, float, int]:
        count = 0
        lower = -np.inf
        upper = np.inf
        while upper - lower > gap and count < most_sweeps:
            list(threads.map(lambda share: multiply(sweep.product, *arrays, *share), levels))
            take_best_allotment(sweep.allotments, expected)
            maximise_later_rounds(sweep)
            changes = list(threads.map(lambda own: maximise(sweep, own[0], own[1], stretch), rows))
            lower = min(least for least, _ in changes)
            upper = max(most for _, most in changes)
            count += 1
        return lower, upper, count

    with pools.limit(limits=1), ThreadPoolExecutor(cores) as threads:
        yield run
