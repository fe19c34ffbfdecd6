"""A switch keeps its hardware through `replace`, `to_dict`, `coarsened`, pickling and `--set`."""

import json
import pickle
import warnings
from pathlib import Path

import pytest
from helpers import switch_of

from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.files import load_changed

LAB = {"coherence_time_seconds": 0.1, "buffer_size": 2, "request_rate_hz": 20}
FIBRE = {"length_km": 10, "efficiency": 0.01, "loss_db_per_km": 0.3}
PATH = [("a", "b"), ("b", "c")]


def lab(**changes):
    return Switch(PATH, **({"slot_seconds": 1e-5} | LAB | FIBRE | changes))


def hz(switch):
    return (switch.entanglement_rate / switch.slot_seconds).tolist()


def by_formula(km):
    return 200_000 / (2 * km) * 0.01 * 10 ** (-0.03 * km)


WAYS = {
    "as it is": lambda switch: switch,
    "new edges": lambda switch: switch.replace(edges=[("a", "b"), ("a", "c")]),
    "new nodes": lambda switch: switch.replace(edges=[("a", "x"), ("x", "y")], nodes=None),
    "another order": lambda switch: switch.replace(nodes=["c", "a", "b"]),
    "scaled": lambda switch: switch.scaled(2),
    "to_dict": lambda switch: load_switch(json.loads(json.dumps(switch.to_dict()))),
    "pickled": lambda switch: pickle.loads(pickle.dumps(switch)),
    "coarsened": lambda switch: switch.coarsened(100),
    "coarsened to_dict": lambda switch: load_switch(switch.coarsened(100).to_dict()),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("lengths", [10, [10, 5, 8]])
def test_a_new_length_is_of_the_same_fibre(way, lengths):
    switch = WAYS[way](lab(length_km=lengths))
    assert hz(switch.replace(length_km=20)) == pytest.approx([by_formula(20)] * 3)


def test_a_new_length_together_with_new_edges():
    switch = lab().replace(edges=[("a", "b"), ("a", "c")], length_km=20)
    assert hz(switch) == pytest.approx([by_formula(20)] * 3)


def test_fibres_beside_rates_survive_a_round_trip():
    switch = lab(length_km=[10, 5, 8]).replace(generation_rate_hz={"b": 30})
    for each in (switch, switch.coarsened(7)):
        assert load_switch(each.to_dict()) == each
        assert hz(each) == pytest.approx([by_formula(10), 30, by_formula(8)])


def test_values_follow_their_labels_to_a_new_order():
    switch = switch_of(PATH, buffer_size=[1, 2, 3], request_rate=[0.1, 0.2], cutoff=[None, 4, 5])
    turned = switch.replace(nodes=["c", "a", "b"], edges=[("c", "b"), ("a", "b")])
    assert turned.buffer_size.tolist() == [3, 1, 2]
    assert turned.cutoff.tolist() == [5, float("inf"), 4]
    assert turned.request_rate.tolist() == [0.2, 0.1]


def test_a_new_label_takes_the_place_of_an_old_one_or_needs_a_value():
    switch = switch_of(PATH, buffer_size=[1, 2, 3])
    renamed = switch.replace(edges=[("a", "x"), ("x", "c")], nodes=None)
    assert renamed.buffer_size.tolist() == [1, 2, 3]
    longer = {"edges": [*PATH, ("c", "d")], "nodes": None}
    with pytest.raises(InputError, match="buffer_size has no value for node 'd'"):
        switch.replace(**longer)
    assert switch.replace(**longer, buffer_size={"d": 7}).buffer_size.tolist() == [1, 2, 3, 7]


def test_new_arrivals_hold_the_rates_to_their_limit():
    with pytest.raises(InputError, match="request_rate"):
        switch_of(arrivals="poisson", request_rate=2).replace(arrivals="bernoulli")


def with_set(*settings):
    scenario = {"slot_seconds": 1e-5, "edges": PATH, "defaults": LAB | FIBRE}
    Path("lab.json").write_text(json.dumps(scenario))
    return load_changed("lab.json", [tuple(each.split("=")) for each in settings])


def test_a_slot_that_holds_a_fibre_back_is_refused():
    for held_back in (
        lambda: with_set("slot_seconds=1e-3"),
        lambda: lab(slot_seconds=1e-3),
        lambda: lab().replace(length_km=0.5),
    ):
        with pytest.raises(InputError, match="max_attempt_rate_hz"):
            held_back()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert hz(with_set("slot_seconds=1e-3", "attempt_rate_hz=1e4")) == pytest.approx(hz(lab()))
        assert hz(lab(slot_seconds=1e-4)) == pytest.approx(hz(lab()))


@pytest.mark.parametrize(
    "settings",
    [
        ("request_rate_hz=100", "request_rate=0.0001"),
        ("generation_rate_hz=5", "length_km=3"),
        ("a.length_km=3", "nodes.a.entanglement_rate=0.001"),
        ("cutoff=3", "cutoff_seconds=1e-3"),
        ("a-b.request_rate=0.001", "b-a.request_rate=0.002"),
        ("buffer_size=3", "defaults.buffer_size=4"),
        ("max_swaps=1", "Max-Swaps=2"),
    ],
)
def test_two_settings_for_one_quantity_are_refused(settings):
    with pytest.raises(InputError, match="keep one"):
        with_set(*settings)


def test_set_beside_vary_for_one_quantity_is_refused(qswitch):
    with_set()
    flags = "--set", "request_rate_hz=5", "--vary", "request_rate=0.001,0.002"
    assert "keep one" in qswitch("analyze", "lab.json", *flags, status=2).err


def test_a_set_rate_wins_over_the_files_fibre():
    assert hz(with_set("generation_rate_hz=50")) == pytest.approx([50] * 3)
    assert hz(with_set("defaults.generation_rate_hz=50")) == pytest.approx([50] * 3)
    mixed = with_set("b.length_km=20", "generation_rate_hz=50")
    assert hz(mixed) == pytest.approx([50, by_formula(20), 50])
