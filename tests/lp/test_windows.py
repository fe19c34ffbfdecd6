"""The bound from the lives of entanglements, against exact capacity and a closed form."""

import math

import pytest
from helpers import switch_of
from hypothesis import assume, given
from mixed_switches import quick, switches

from baselines import lp, mdp
from baselines.lp.windows import window_bound
from qswitch_gym import TooLargeError


@quick(40)
@given(switches(most_nodes=3, largest_buffer=2))
def test_no_policy_passes_it(switch):
    try:
        exact = mdp.capacity(switch, tolerance=1e-3, max_states=500)
    except TooLargeError:
        assume(False)
    assert window_bound(switch).scale >= exact.lower * (1 - 1e-9)


@pytest.mark.parametrize("cutoff", [100, 400, 4_000])
def test_a_long_cutoff_counts_in_the_pair_bound(cutoff):
    rate = 0.02 / cutoff
    hardware = {"entanglement_rate": rate, "decoherence": 0, "buffer_size": 1, "cutoff": cutoff}
    switch = switch_of([(0, 1)], request_rate=rate, **hardware)
    # A wait ends in a service if the partner comes before the cut-off; each arrival renews it.
    met = -math.expm1(-2 * 0.02)
    assert lp.pair_bound(switch).scale == pytest.approx(met / (1 + met / 2), rel=0.06)
