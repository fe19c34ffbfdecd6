"""The exact solvers on groups, ages and a cap, and at hardware rates."""

import numpy as np
import pytest
from helpers import EXTENDED, WIDER, switch_of

import baselines
from baselines import mdp
from qswitch_gym import Switch, TooLargeError, load_switch

AGED = {"link_fidelity": 0.97, "fidelity_decay": 0.04, "min_fidelity": [0.88, 0.8]}


@pytest.mark.parametrize("name", WIDER)
@pytest.mark.slow
def test_the_reference_gains_and_capacities(name):
    wanted, weights = EXTENDED["scenarios"][name], np.arange(len(load_switch(name).edges)) + 1
    assert mdp.solve(name, weights).gain == pytest.approx(wanted["gain"], abs=1e-6)
    assert mdp.capacity(name).scale == pytest.approx(wanted["capacity"], abs=1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {"cutoff": [1, 2, 1], "pick": "oldest", **AGED},
        {"buffer_size": 1, **AGED, "fidelity_decay": 0.06},
        {"cutoff": [1, 2, 1], "entanglement_rate": 1, "decoherence": 0, "pick": "oldest", **AGED},
        {"edges": [(0, 1), (0, 1, 2)], "swap_success": [0.4, 0.9], "cutoff": 1},
    ],
)
def test_value_iteration_agrees_with_the_occupancy_lp(changes):
    switch = switch_of(**changes)
    assert mdp.solve(switch, [2, 1]).gain == pytest.approx(mdp.occupancy_gain(switch, [2, 1]))


@pytest.mark.parametrize("pick", ["youngest", "oldest"])
def test_stale_entanglements_without_a_cutoff(pick):
    switch = switch_of([(0, 1)], **AGED | {"min_fidelity": 0.88}, pick=pick, request_rate=1)
    served = baselines.evaluate("mdp", switch, slots=50_000).throughput
    assert served.mean == pytest.approx(mdp.solve(switch, 1).gain, rel=0.015)


def test_capacity_does_not_count_on_services_that_nobody_asks_for():
    switch = switch_of(**AGED, pick="oldest", request_rate=[0.1, 1e-4])
    alone = mdp.capacity(switch.replace(request_rate=[0.1, 0])).scale
    assert mdp.solve(switch, [10, 0]).gain > 1.1 * alone  # by clearing stale ones on the other edge
    assert mdp.capacity(switch).scale == pytest.approx(alone, rel=0.01)


def test_ages_that_decide_nothing_cost_no_states():
    plain = mdp.solve("k4", 1)
    aged = mdp.solve(load_switch("k4").replace(link_fidelity=0.9, fidelity_decay=0.1), 1)
    assert (aged.gain, aged.values.shape) == (plain.gain, plain.values.shape)


def test_a_threshold_that_is_never_met_gives_no_capacity():
    assert mdp.capacity(switch_of(link_fidelity=0.9, min_fidelity=[0, 0.9])).scale == 0


@pytest.mark.slow
def test_the_least_backlog_with_ages_a_group_and_failing_swaps():
    switch = switch_of(
        [(0, 1), (0, 1, 2)], **AGED, cutoff=2, buffer_size=1, swap_success=[0.9, 0.7]
    )
    simulated = baselines.evaluate("optimal", switch, slots=200_000).backlog
    assert mdp.minimum_backlog(switch).backlog == pytest.approx(simulated.mean, rel=0.015)
    assert simulated.mean < baselines.evaluate("max-weight", switch, slots=200_000).backlog.mean


def test_a_long_cutoff_is_refused_at_once():
    with pytest.raises(TooLargeError, match="states"):
        mdp.capacity(switch_of(cutoff=10**9, buffer_size=200))


def slowed(switch, factor):
    fields = ("entanglement_rate", "decoherence", "request_rate")
    return switch.replace(**{field: getattr(switch, field) * factor for field in fields})


def test_capacity_at_hardware_rates_has_the_continuous_closed_form():
    """Two single memories: a birth-death chain on who holds one."""
    first, second, loss = 1e-5, 3e-5, 2e-5
    switch = Switch(
        [(0, 1)],
        entanglement_rate=[first, second],
        decoherence=loss,
        buffer_size=1,
        request_rate=1e-5,
    )
    odds = np.array([first / (second + loss), second / (first + loss)])
    found = mdp.capacity(switch)
    assert found.scale == pytest.approx(odds @ [second, first] / (1 + odds.sum()) / 1e-5, rel=1e-4)
    assert found.upper - found.lower <= 1e-6 * found.upper


def test_sweeps_do_not_grow_as_rates_shrink():
    switch = load_switch("fragile-star")
    slow, slower = (
        mdp.solve(slowed(switch, f), [1, 2, 3], tolerance=1e-7 * f) for f in (1e-2, 1e-5)
    )
    assert slower.iterations < 1.5 * slow.iterations
    assert slow.gain == pytest.approx(mdp.occupancy_gain(slowed(switch, 1e-2), [1, 2, 3]), rel=1e-5)
    assert slower.gain * 1000 == pytest.approx(slow.gain, rel=0.002)
