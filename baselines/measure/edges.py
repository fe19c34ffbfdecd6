"""The figures of each edge, with their intervals."""

import numpy as np

from qswitch_gym.support.arrays import Floats

from .estimators import on_time
from .figures import FIGURES
from .groups import Groups
from .runs import Runs
from .statistics import CONFIDENCE, Estimate

EdgeValues = dict[str, list[Estimate]]  # by figure

EDGE_FIGURES = [name for name, figure in FIGURES.items() if figure.is_for_each_edge]
ON_TIME = "on_time"


def edge_values(runs: Runs) -> EdgeValues:
    """Every figure of every edge."""
    edges = Groups(runs, by_edge=True)
    return {name: FIGURES[name].of(edges) for name in EDGE_FIGURES}


def shares_on_time(runs: Runs, slots: float, confidence: float = CONFIDENCE) -> EdgeValues:
    """Each edge's share of requests that were served within so many slots."""
    return {ON_TIME: on_time(Groups(runs, by_edge=True), slots, confidence)}


def shares_waiting(runs: Runs, times: Floats) -> Floats:
    """(times, edges): the share of the requests that were not served within that many slots."""
    edges = Groups(runs, by_edge=True)
    served = [edges.served_waits.likely(time).sum(axis=0) for time in times]
    judged = [(edges.requests - edges.present_waits.likely(time)).sum(axis=0) for time in times]
    with np.errstate(invalid="ignore", divide="ignore"):
        return 1 - np.array(served) / np.array(judged)
