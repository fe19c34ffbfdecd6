"""The mean of the tasks' scores, with its 95% interval.

Tasks may share their arrivals, so the noise of the evaluation comes from a jackknife that leaves
out one seed of all tasks at once. The noise of training is that of a stratified bootstrap, which
draws the runs of each task apart (Agarwal and others, arXiv:2108.13264), in closed form. Student's
t then allows for the small number of runs, with which the bootstrap's percentiles are too close.
"""

import math

import numpy as np
from scipy.special import stdtrit

from qswitch_gym.support.arrays import Floats

from ..measure.statistics import Estimate


def mean_score(ratios: Floats) -> Estimate:
    """``ratios[run, task, seed]`` is a backlog over its reference; infinite where it counts 0."""
    runs, tasks, seeds = ratios.shape
    scores = 1 / ratios.mean(axis=2)
    left_out = np.array([(1 / np.delete(ratios, s, 2).mean(axis=2)).mean() for s in range(seeds)])
    margin = stdtrit(seeds - 1, 0.975) * math.sqrt((seeds - 1) * left_out.var())
    if runs > 1:
        apart = scores.var(axis=0, ddof=1).sum() / tasks**2
        together = scores.mean(axis=1).var(ddof=1)  # one network may play all the tasks
        training = stdtrit(runs - 1, 0.975) * math.sqrt(max(apart, together) / runs)
        margin = math.hypot(margin, training)
    mean = float(scores.mean())
    return Estimate(mean, max(mean - float(margin), 0.0), mean + float(margin))
