"""How often the intervals and verdicts of a run are right, on queues whose figures are known.

Each case runs 200 times, on seeds of its own. An interval misses if it does not hold the exact
value. One that is withheld, or has no upper end, is counted apart. Name cases on the command line,
by a part of their titles, to run only those. All of them take about an hour of one core.
"""

import collections
import math
import sys
import warnings

import joblib
import numpy as np
from tqdm import tqdm

import baselines
from baselines.measure.edges import edge_values
from baselines.measure.statistics import estimate
from benchmarks.measuring import Targets
from tests.closed_forms import Queue, exact, switch_of_queues

RUNS = 200
FIXED = 100_000  # slots; None is the default length
BUSY = Queue(0.3, 0.5)
ORDINARY = {
    "load 0.3": ([Queue(0.15, 0.5)], None),
    "load 0.6": ([BUSY], None),
    "load 0.8": ([Queue(0.2, 0.25)], None),
    "load 0.9": ([Queue(0.45, 0.5)], None),
    "a limit of 5": ([Queue(0.4, 0.5, queue_limit=5)], None),
    "a deadline of 8": ([Queue(0.4, 0.5, deadline=8)], None),
    "short bursts": ([Queue(0.2, 0.5, burstiness=3, burst_length=10)], None),
}
HARD = {
    "load 0.002": ([Queue(0.002, 0.98)], FIXED),
    "load 0.95": ([Queue(0.2375, 0.25)], None),
    "load 0.97": ([Queue(0.2425, 0.25)], FIXED),
    "load 0.98": ([Queue(0.245, 0.25)], FIXED),
    "load 0.99": ([Queue(0.2475, 0.25)], FIXED),
    "load 0.97, by default": ([Queue(0.2425, 0.25)], None),
    "load 0.9 in a short run": ([Queue(0.45, 0.5)], 5_000),
    "a rare edge": ([BUSY, Queue(2e-4, 0.5, deadline=5)], 20_000),
    "a rare edge, by default": ([BUSY, Queue(2e-4, 0.5, deadline=5)], None),
    "a rare, slow edge": ([BUSY, Queue(2e-4, 5e-4)], FIXED),
    "rare losses": ([Queue(0.4, 0.5, queue_limit=25)], FIXED),
    "long bursts": ([Queue(0.05, 0.3, queue_limit=20, burstiness=10, burst_length=5_000)], FIXED),
    "long bursts, by default": (
        [Queue(0.05, 0.3, queue_limit=20, burstiness=10, burst_length=500)],
        None,
    ),
    "bursts that overload": ([Queue(0.1, 0.3, burstiness=5, burst_length=300)], FIXED),
    "barely enough bursts": ([Queue(0.05, 0.3, burstiness=8, burst_length=550)], FIXED),
    "a limit that fills late": ([Queue(0.33, 0.3, queue_limit=5_000)], FIXED),
    "a limit that fills midway": ([Queue(0.33, 0.3, queue_limit=1_200)], FIXED),
    "a limit that fills early": ([Queue(0.33, 0.3, queue_limit=400)], FIXED),
    "a limit that fills in the warm-up": ([Queue(0.33, 0.3, queue_limit=280)], FIXED),
    "a limit that fills, by default": ([Queue(0.33, 0.3, queue_limit=1_000)], None),
    "a limit at load 1": ([Queue(0.3, 0.3, queue_limit=100)], FIXED),
    "a deadline that fills late": ([Queue(0.305, 0.3, deadline=2_000)], FIXED),
    "a deadline that fills early": ([Queue(0.6, 0.3, deadline=2_000)], FIXED),
}
OVERLOADED = {
    "by 1%": ([Queue(0.303, 0.3)], FIXED),
    "by 1%, in a short run": ([Queue(0.303, 0.3)], 3_000),
    "a rare edge, twice over": ([BUSY, Queue(5e-5, 2.5e-5)], FIXED),
    "a very rare edge": ([BUSY, Queue(2e-6, 1e-6)], FIXED),
    "a rare edge, by 5%": ([BUSY, Queue(1.05e-3, 1e-3)], None),
    "in bursts": ([Queue(0.1, 0.095, burstiness=5, burst_length=500)], FIXED),
}
MISSED_GOALS = {  # queues, the wait, and by how much the goal lies above the worst edge's share
    "a rare edge": ([Queue(0.3, 0.9), Queue(2e-4, 0.5)], 5, 0.02),
    "a rare edge, narrowly": ([Queue(0.3, 0.9), Queue(5e-3, 0.5)], 5, 0.004),
    "load 0.9": ([Queue(0.45, 0.5)], 45, 0.006),
    "bursts": ([Queue(0.1, 0.3, burstiness=5, burst_length=100)], 200, 0.02),
    "a limit that fills": ([Queue(0.33, 0.3, queue_limit=1_000)], 5_000, 0.02),
}


def evaluated(queues, slots, run):
    with warnings.catch_warnings(action="ignore"):
        return baselines.evaluate("greedy", switch_of_queues(*queues), slots=slots, seed=8 * run)


def figures_of(truth):
    named = ("backlog", "throughput", "delay", "loss")
    quantiles = {"median_wait": truth.quantile(0.5), "p99_wait": truth.quantile(0.99)}
    return {name: getattr(truth, name) for name in named} | quantiles


def intervals(queues, slots):
    """For each figure, its exact value and every run's estimate."""
    whole = figures_of(exact(*queues))
    last = exact(queues[-1])
    of_the_edge = figures_of(last)
    waits = {f"on time, {level:.1%}": last.quantile(level) for level in (0.5, 0.99, 0.999)}
    found = collections.defaultdict(list)
    for run in range(RUNS):
        result = evaluated(queues, slots, run)
        for name, truth in whole.items():
            found[name, truth].append(getattr(result, name))
        for name, values in edge_values(result._runs).items() if len(queues) > 1 else ():
            if name in of_the_edge:
                found[f"the edge's {name}", of_the_edge[name]].append(values[-1])
        for name, wait in waits.items():
            found[name, last.on_time(wait)].append(result.edges_on_time(wait)[-1])
    return found


def is_withheld(value):
    return not math.isfinite(value.high) or value.low == 0 < 1 <= value.high


def coverage(title, queues, slots):
    """Rows for the table: the worst figure's coverage, and what is withheld or wider."""
    held, withheld, widths = {}, {}, {}
    for (name, truth), values in intervals(queues, slots).items():
        slack = 1e-9 * max(truth, 1)
        misses = [value.low > truth + slack or value.high < truth - slack for value in values]
        held[name] = 1 - np.mean(misses)
        withheld[name] = np.mean(list(map(is_withheld, values)))
        # Release 0.5.0 gave Student's interval over the replications' own values.
        student = np.mean([2 * estimate(value.samples or [0]).margin for value in values])
        if student > 1e-9 and "99.9%" not in name:
            widths[name] = np.mean([value.high - value.low for value in values]) / student
    worst = min(held, key=held.get)
    most = max(withheld, key=withheld.get)
    rows = [("least coverage", f"{title}: {worst}", held[worst], 0.9, math.inf)]
    allowed = 0 if title in ORDINARY else math.inf
    if withheld[most] or title in ORDINARY:
        rows.append(("withheld", f"{title}: {most}", withheld[most], -math.inf, allowed))
    if title in ORDINARY:
        widest = max(widths, key=widths.get)
        rows.append(("width over Student's", f"{title}: {widest}", widths[widest], -math.inf, 1.25))
    return rows


def called_stable(title, queues, slots):
    count = sum(evaluated(queues, slots, run).stable is True for run in range(RUNS))
    return [("overloaded, but called stable", title, count / RUNS, -math.inf, 0)]


def passed(title, queues, wait, gap):
    goal = {"within": wait, "share": exact(queues[-1]).on_time(wait) + gap}
    count = 0
    for run in range(RUNS):
        with warnings.catch_warnings(action="ignore"):
            table = baselines.compare(
                "greedy", switch_of_queues(*queues), seed=8 * run, jobs=1, progress=False, **goal
            )
        count += table["meets"].fillna(False).item()
    return [("a missed goal passes", title, count / RUNS, -math.inf, 0.05)]


if __name__ == "__main__":
    studies = (coverage, ORDINARY | HARD), (called_stable, OVERLOADED), (passed, MISSED_GOALS)
    jobs = [
        joblib.delayed(study)(title, *case)
        for study, cases in studies
        for title, case in cases.items()
        if any(word in f"{study.__name__} {title}" for word in sys.argv[1:] or [""])
    ]
    targets = Targets()
    parallel = joblib.Parallel(-1, batch_size=1, return_as="generator")
    for rows in tqdm(parallel(jobs), total=len(jobs)):
        for row in rows:
            targets.add(*row)
    targets.finish()
