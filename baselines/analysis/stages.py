"""``analyze``: what a switch can carry, from a first look to its best upgrades."""

import math
from collections.abc import Iterator
from dataclasses import replace

from qswitch_gym import Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks
from qswitch_gym.switch.traffic import patient_remark, with_patient_users

from .. import lp, mdp
from ..core.features import unsupported
from ..lp.guarantees import GUARANTEED, outside_the_proof
from ..lp.pairs import detail_of
from ..measure.capacity import LP_BOUND, PAIR_BOUND
from ..measure.longer_slot.coarsening import coarse, coarsening, solver_factor
from ..support.budget import budget, charged_to, clock_account
from .findings import Analysis
from .simulated_capacity import SIMULATED_POLICIES, simulated_capacity
from .upgrades import IncomparableError, rank_upgrades
from .verdict import first_look, with_capacity, with_proved_waits, with_simulated, without_unproved

# Shares of the budget.
_FIRST_LOOK = 0.15
_LEAST_LOOK = 0.15  # in nominal seconds, so that a small switch gets all of it at any budget
_SOLVING = 0.35  # for exact capacity, and again for the pair bound
_PROVING = 0.25  # for the bounds on waits
_QUICK = 0.04  # if exact capacity took less, it also ranks the upgrades
_SIMULATING = 0.15
_RANKING = 0.1
_CLOCK = 1.5  # times the budget, after which the clock cuts in
_EASED_BY_A_ROUND = ("one swap", "odd set", "schedules", "swaps")  # kinds of bottleneck


def analyze(
    switch: SwitchLike,
    *,
    max_states: int = 100_000,
    time_budget: float = 60.0,
    true_slot: bool = False,
) -> Analysis:
    """Can this switch carry its demand, what limits it, and what would help most?

    Printing the result shows what ``qswitch analyze`` does.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.
        max_states: The most states of the exact solver. Past that, capacity gets an interval.
        time_budget: The work allowed, in seconds of a typical machine.
        true_slot: Never lengthen the slot of a mostly idle switch.

    >>> found = analyze("fragile-path")
    >>> found.carries, round(found.capacity, 3)
    (True, 1.121)
    """
    switch = load_switch(switch)
    factor = coarsening(switch, not checks.flag("true_slot", true_slot))
    max_states = checks.integer("max_states", max_states, 1)
    time_budget = checks.positive("time_budget", time_budget)
    *_, last = stages(switch, factor, max_states, time_budget, rank=True)
    return last


def stages(
    switch: Switch, factor: int, max_states: int, seconds: float, rank: bool
) -> Iterator[Analysis]:
    """The first look, then the capacity, then the upgrades. ``seconds`` is the budget for all."""
    clock = clock_account(_CLOCK * seconds)
    remark = patient_remark(switch)
    unproved = {name: why for name in GUARANTEED if (why := outside_the_proof(switch, name))}
    switch = with_patient_users(switch)
    analysis = replace(
        first_look(switch, max(_FIRST_LOOK * seconds, _LEAST_LOOK)), coarsening=factor
    )
    analysis = without_unproved(replace(analysis, remark=remark), unproved)
    yield analysis
    with charged_to(clock):
        analysis = with_proved_waits(analysis, switch, _PROVING * seconds)
        with budget(math.inf) as solving:
            analysis = with_capacity(analysis, switch, max_states, _SOLVING * seconds)
        if analysis.capacity is None:
            analysis = _with_simulation(analysis, switch, _SIMULATING * seconds)
    analysis = replace(analysis, timed_out=clock.timed_out)
    yield analysis
    if rank and 0 < analysis.capacity_high < math.inf:
        exact = analysis.capacity is not None and solving.spent < _QUICK * seconds
        with charged_to(clock):
            solved = coarse(switch, solver_factor(switch, factor))
            states = max_states if exact else None
            analysis = _with_upgrades(analysis, solved, states, _RANKING * seconds)
    yield replace(analysis, timed_out=clock.timed_out)


def _with_simulation(analysis: Analysis, switch: Switch, work: float) -> Analysis:
    """By the best policy that gives an answer within this work."""
    for policy in SIMULATED_POLICIES:
        carried = simulated_capacity(switch, analysis.coarsening, work, policy)
        if not math.isnan(carried):
            return with_simulated(analysis, carried, policy)
    return analysis


def _with_upgrades(
    analysis: Analysis, switch: Switch, max_states: int | None, work: float
) -> Analysis:
    """By exact capacity, or without ``max_states`` by a bound."""

    def exact_capacity(changed: Switch) -> float:
        assert max_states
        return mdp.capacity(changed, tolerance=1e-4, max_states=4 * max_states).scale

    def lp_bound(changed: Switch) -> float:
        return lp.capacity_bound(changed).scale

    def pair_bound(changed: Switch) -> float:
        binding = lp.pair_bound(switch).nodes
        if not detail_of(switch, binding) <= detail_of(changed, binding):
            raise IncomparableError  # the bound would rise merely by getting looser
        return lp.pair_bound(changed).scale

    if max_states:
        basis = analysis.load_basis
    elif analysis.bottleneck_kind in _EASED_BY_A_ROUND or unsupported("the pair bound", switch):
        basis = LP_BOUND
    else:
        basis = PAIR_BOUND  # which knows only one round
    capacity = {LP_BOUND: lp_bound, PAIR_BOUND: pair_bound}.get(basis, exact_capacity)
    strain = list(analysis.utilisation.values())
    upgrades, left = rank_upgrades(switch, capacity, strain, work, basis != PAIR_BOUND)
    return replace(analysis, upgrades=upgrades, upgrades_basis=basis, upgrades_left=left)
