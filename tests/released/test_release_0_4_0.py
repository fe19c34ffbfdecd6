"""Release 0.4.0 as it behaved. Neither these tests nor their data may change."""

import json

import observed
import observed_0_4_0
import pandas as pd
import pytest
from observed_0_4_0 import FOLDER

import baselines

RECORDED = json.loads((FOLDER / "behaviour.json").read_text())
PARTS = [
    "rounds_and_costs",
    "graph_observations",
    "drifts",
    "policies",
    "lp_priced",
    "observe",
    "a_graph_network",
    "documents",
]


@pytest.mark.parametrize("part", PARTS)
def test_seeded_results_spaces_and_documents(part):
    assert getattr(observed_0_4_0, part)() == RECORDED[part]


def test_bounds_capacities_and_the_least_cost():
    now = observed_0_4_0.yardsticks()
    for name, values in RECORDED["yardsticks"].items():
        assert now[name] == pytest.approx(values, rel=1e-3)


def test_every_call_flag_and_name_is_still_there():
    pytest.importorskip("sb3_contrib")
    now = observed.signatures()
    for name, before in RECORDED["signatures"].items():
        positional = [each[:2] for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert [each[:2] for each in now[name][: len(positional)]] == positional, name
        defaults = {parameter: default for parameter, _, default in now[name]}
        for parameter, _, default in before:
            assert defaults.pop(parameter) == default or default == "_empty", name
        assert "_empty" not in defaults.values(), name
    assert RECORDED["flags"].items() <= observed.flags().items()
    for kind, names in observed.names().items():
        before = RECORDED["names"][kind]
        assert [name for name in names if name in before] == before


def test_a_result_folder_loads_whole():
    stored = pd.read_csv(FOLDER / "results" / "results.csv")
    stored = stored.fillna({"note": "", "reference": ""})
    table = baselines.load_results(FOLDER / "results")
    pd.testing.assert_frame_equal(table[stored.columns], stored, check_dtype=False)
