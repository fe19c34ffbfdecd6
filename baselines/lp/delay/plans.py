"""The search for a plan. Every plan gives a true bound, so the search need only find a good one.

A shadow's *load* is its request rate over its service rate. The search proposes matchings by
peeling them off the edges' rates, and then improves their chances by L-BFGS. Nothing in it is
random.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array, Flags, Floats

from ..decomposition import Decomposition, cover
from ..separation import node_sums
from .shadow import Shadow

# From the loads' logarithms to a value that should be low, and its gradient.
Objective = Callable[[Floats], tuple[float, Floats]]

_FIRST_RATES = 2.0  # times the attempts that are needed; a draw often finds no stock
_BALANCINGS = 5
_SHARPNESS = (8, 30, 100, 500)  # of the soft maximum of the loads, in each stage
_SHADOWS_IN_A_STAGE = 4_000  # that are solved, in all of its steps
_STEPS = 3, 25  # the fewest and the most in a stage
_LEAST_IDLING = 1e-6  # keeps every shadow's chain irreducible
_LEAST_COST = 0.02  # of the greatest, so that no edge is left at the brink
_MORE_OFTEN = 1.04  # in each step
# The share by which each queue may grow for the sake of more draws: so much for each shadow at the
# busiest node, since any of them can hold the policy up there.
_LOOSENING = 0.09
_MOST_LOOSENING = 0.7


def patterns_of(switch: Switch, matchings: Flags, edges: Sequence[int]) -> Array:
    """(edges, matchings): the pattern that each of these edges' shadows sees."""
    rows, drawn = np.nonzero(matchings)
    is_taken = np.zeros((len(switch.nodes), len(matchings)), np.uint16)
    is_taken[switch.endpoints[drawn], rows[:, None]] = 1
    patterns = np.zeros((len(edges), len(matchings)), np.uint16)
    for own, edge in zip(patterns, edges, strict=True):
        size = int(switch.edge_sizes[edge])
        for place in range(size):
            own |= is_taken[switch.endpoints[edge, place]] << place
        own[matchings[:, edge] > 0] = 2**size
    return patterns


def pattern_chances(shadow: Shadow, patterns: Array, probabilities: Floats) -> Floats:
    """From its row of ``patterns_of``."""
    chances: Array = np.bincount(patterns, probabilities, 2 ** len(shadow.buffers) + 1)
    return chances


class PlanSearch:
    """``shadows`` are those of the edges whose ``demand`` is not 0."""

    def __init__(self, switch: Switch, shadows: Sequence[Shadow], demand: Floats) -> None:
        self._switch = switch
        self._shadows = shadows
        self._edges = [shadow.edge for shadow in shadows]
        self._demand = demand[self._edges]
        self._steps = int(np.clip(_SHADOWS_IN_A_STAGE // len(shadows), *_STEPS))

    def widest(self) -> Decomposition:
        """A plan whose greatest load is low, so that it covers much demand."""
        rates = _FIRST_RATES * self._demand / self._switch.swap_success[self._edges]
        plans = [self._peeled(rates)]
        for _ in range(_BALANCINGS):
            plans.append(self._rebalanced(plans[-1]))
        plan = min(plans, key=self.greatest_load)
        for sharpness in _SHARPNESS:
            plan = self._improved(plan, functools.partial(_soft_maximum, sharpness))
            plans.append(plan)
        return min(plans, key=self.greatest_load)

    def quickest(self, plan: Decomposition) -> Decomposition:
        """From a plan whose loads are below 1, another such plan with shorter queues."""
        costs = self._switch.holding_cost[self._edges]
        costs = np.maximum(costs / costs.max(), _LEAST_COST)
        brink = (3 + self.greatest_load(plan)) / 4
        for _ in range(2):
            better = self._improved(plan, functools.partial(_queue_costs, costs, brink))
            plan = better if self.greatest_load(better) < brink else plan
        return plan

    def more_often(self, plan: Decomposition) -> Decomposition:
        """The plan with less idling, as far as no queue gets much longer.

        More draws empty the shadows' buffers, and so leave more of the real stock to the policy.
        """
        shadows = node_sums(self._switch, np.sign(self._switch.request_rate)).max()
        most = (1 + min(_LOOSENING * shadows, _MOST_LOOSENING)) * _queues(self._log_loads(plan))
        while (idling := 1 - _MORE_OFTEN * (1 - plan.probabilities[0])) > _LEAST_IDLING:
            probabilities = np.append(idling, _MORE_OFTEN * plan.probabilities[1:])
            busier = Decomposition(plan.matchings, probabilities)
            if (_queues(self._log_loads(busier)) > most).any():
                break
            plan = busier
        return plan

    def greatest_load(self, plan: Decomposition) -> float:
        return math.exp(self._log_loads(plan).max())

    def _log_loads(self, plan: Decomposition) -> Floats:
        patterns = patterns_of(self._switch, plan.matchings, self._edges)
        return self._solved(patterns, plan.probabilities)[0]

    def _solved(self, patterns: Array, probabilities: Floats) -> tuple[Floats, list[Floats]]:
        """The logarithm of each load, and its gradient by the chances of that shadow's patterns."""
        rates = np.zeros(len(patterns))
        gradients = []
        for place, (shadow, own) in enumerate(zip(self._shadows, patterns, strict=True)):
            rate, gradient = shadow.service_rate(pattern_chances(shadow, own, probabilities))
            rates[place] = max(rate, 1e-3 * self._demand[place])
            gradients.append(-gradient / rates[place])
        return np.log(self._demand / rates), gradients

    def _rates(self, plan: Decomposition) -> Floats:
        rates: Floats = (plan.probabilities @ plan.matchings)[self._edges]
        return rates

    def _peeled(self, rates: Floats) -> Decomposition:
        """A plan that draws the edges at these rates, or in their proportions if it cannot."""
        of_all = np.zeros(len(self._switch.edges))
        of_all[self._edges] = rates / rates.max()
        matchings, shares = cover(self._switch, of_all, enough=math.inf)
        shares *= min(rates.max(), (1 - _LEAST_IDLING) / shares.sum())
        idling = np.zeros_like(matchings[:1])
        return Decomposition(np.vstack([idling, matchings]), np.append(1 - shares.sum(), shares))

    def _rebalanced(self, plan: Decomposition) -> Decomposition:
        """An edge whose load is above the others' is drawn more often."""
        log_loads = self._log_loads(plan)
        factors = np.exp(log_loads - log_loads.mean()).clip(1 / 3, 3)
        return self._peeled(np.maximum(self._rates(plan), self._demand) * factors)

    def _improved(self, plan: Decomposition, objective: Objective) -> Decomposition:
        """With other chances, and with new matchings beside its own."""
        alone = np.eye(len(self._switch.edges), dtype=np.int8)[self._edges]
        matchings = np.vstack([plan.matchings, self._rebalanced(plan).matchings[1:], alone])
        patterns = patterns_of(self._switch, matchings, self._edges)
        # A matching's chance is counted in the rate of its rarest edge, so all steps are alike.
        rates = np.maximum(self._rates(plan), self._demand)
        units = np.array([rates[row[self._edges] > 0].min(initial=1.0) for row in matchings])

        def value_at(point: Floats) -> tuple[float, Floats]:
            total = point @ units
            probabilities = point * units / total
            log_loads, gradients = self._solved(patterns, probabilities)
            value, weights = objective(log_loads)
            gradient = sum(
                w * g[own] for w, g, own in zip(weights, gradients, patterns, strict=True)
            )
            return value, (gradient - gradient @ probabilities) * units / total

        start = np.pad(plan.probabilities, (0, len(units) - len(plan.probabilities))) / units
        bounds = [(_LEAST_IDLING, None)] + [(0, None)] * (len(start) - 1)
        options = {"maxfun": self._steps, "maxiter": self._steps, "maxls": 6}
        found = scipy.optimize.minimize(value_at, start, jac=True, bounds=bounds, options=options).x
        return Decomposition(matchings[found > 0], (found * units / (found @ units))[found > 0])


def _soft_maximum(sharpness: float, log_loads: Floats) -> tuple[float, Floats]:
    scaled = sharpness * log_loads
    return float(scipy.special.logsumexp(scaled) / sharpness), scipy.special.softmax(scaled)


def _queues(log_loads: Floats) -> Floats:
    """About each shadow's mean queue, from its load alone; infinite from 1 on."""
    with np.errstate(divide="ignore"):
        return 1 / np.expm1(np.maximum(-log_loads, 0))


def _queue_costs(costs: Floats, brink: float, log_loads: Floats) -> tuple[float, Floats]:
    """The logarithm of their sum, where a queue is load / (1 - load) up to the ``brink``."""
    loads = np.exp(log_loads)
    below = np.minimum(loads, brink)
    slopes = 1 / (1 - below) ** 2
    total = costs @ (below / (1 - below) + slopes * (loads - below))
    return math.log(total), costs * slopes * loads / total
