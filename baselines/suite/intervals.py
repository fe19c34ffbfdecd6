"""The mean of the tasks' scores, and the difference of two such means, with 95% intervals.

The noise of the evaluation comes from a jackknife. Tasks that share their seeds may share their
luck, so it leaves out one seed of all those at once. The variances of other tasks add up.

The noise of training is that of a stratified bootstrap, which draws the runs of each task apart
(Agarwal and others, arXiv:2108.13264), in closed form. Student's t then allows for the small
number of runs, with which the bootstrap's percentiles are too close.

Throughout, ``ratios[run, task, seed]`` is a value over its reference; infinite where it counts 0.
"""

import math

import numpy as np
from scipy.special import stdtrit

from qswitch_gym.support.arrays import Floats

from ..measure.statistics import Estimate, margin_of


def mean_score(ratios: Floats, shares_seeds: bool = True) -> Estimate:
    """The mean over runs and tasks."""
    mean = float(scores_of(ratios).mean())
    evaluation = _evaluation_margin(_without_each_seed(ratios), shares_seeds)
    margin = math.hypot(evaluation, _training_margin(ratios))
    return Estimate(mean, max(mean - margin, 0.0), mean + margin)


def score_difference(ratios: Floats, others: Floats, shares_seeds: bool = True) -> Estimate:
    """The two saw the same arrivals, whose noise mostly cancels. They trained independently."""
    mean = float(scores_of(ratios).mean() - scores_of(others).mean())
    differences = _without_each_seed(ratios) - _without_each_seed(others)
    evaluation = _evaluation_margin(differences, shares_seeds)
    margin = math.hypot(evaluation, _training_margin(ratios), _training_margin(others))
    return Estimate(mean, mean - margin, mean + margin)


def across_tasks(scores: Floats, within: Estimate, *ratios: Floats) -> Estimate:
    """An interval that also covers which tasks were drawn, from a value for each task.

    Their spread holds the noise of each task's runs, but not the luck that all tasks share: that of
    training. It is never narrower than the interval ``within`` these very tasks.
    """
    if len(scores) == 1:
        return Estimate(within.mean, math.nan, math.nan)
    margin = math.hypot(margin_of(scores), *map(_training_margin, ratios))
    margin = max(margin, within.high - within.mean)
    return Estimate(within.mean, within.mean - margin, within.mean + margin)


def scores_of(ratios: Floats) -> Floats:
    """A score for each run and task."""
    scores: Floats = 1 / ratios.mean(axis=2)
    return scores


def _without_each_seed(ratios: Floats) -> Floats:
    """A row for each seed, with each task's score."""
    seeds = range(ratios.shape[2])
    return np.array([scores_of(np.delete(ratios, seed, axis=2)).mean(axis=0) for seed in seeds])


def _evaluation_margin(without_each_seed: Floats, shares_seeds: bool) -> float:
    seeds, tasks = without_each_seed.shape
    if shares_seeds:
        variance = without_each_seed.mean(axis=1).var()
    else:
        variance = without_each_seed.var(axis=0).sum() / tasks**2
    return float(stdtrit(seeds - 1, 0.975) * math.sqrt((seeds - 1) * variance))


def _training_margin(ratios: Floats) -> float:
    scores = scores_of(ratios)
    runs, tasks = scores.shape
    if runs == 1:
        return 0.0
    apart = scores.var(axis=0, ddof=1).sum() / tasks**2
    together = scores.mean(axis=1).var(ddof=1)  # one network may play all the tasks
    return float(stdtrit(runs - 1, 0.975) * math.sqrt(max(apart, together) / runs))
