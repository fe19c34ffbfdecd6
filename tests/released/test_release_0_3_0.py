"""Release 0.3.0 as it behaved. Neither these tests nor their data may change."""

import json

import observed
import observed_0_3_0
import pytest
from observed_0_3_0 import FOLDER

RECORDED = json.loads((FOLDER / "behaviour.json").read_text())


def keeps_its_order(before, now):
    return [name for name in now if name in before] == before


@pytest.mark.parametrize(
    "part", ["task_ids", "real_memories", "policies", "a_network", "documents"]
)
def test_seeded_results_spaces_and_documents(part):
    assert getattr(observed_0_3_0, part)() == RECORDED[part]


def test_bounds_capacities_and_the_keys_of_an_analysis():
    now, before = observed_0_3_0.yardsticks(), RECORDED["yardsticks"]
    for name, scales in before["scales"].items():
        assert now["scales"][name] == pytest.approx(scales, abs=2e-4)
    assert keeps_its_order(before["keys"], now["keys"])


def test_every_call_flag_and_name_is_still_there():
    pytest.importorskip("sb3_contrib")
    now, names = observed.signatures(), observed.names()
    for name, before in RECORDED["signatures"].items():
        positional = [each[:2] for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert [each[:2] for each in now[name][: len(positional)]] == positional, name
        defaults = {parameter: default for parameter, _, default in now[name]}
        for parameter, _, default in before:
            assert defaults.pop(parameter) == default or default == "_empty", name
        assert "_empty" not in defaults.values(), name
    assert RECORDED["flags"].items() <= observed.flags().items()
    assert all(keeps_its_order(before, names[kind]) for kind, before in RECORDED["names"].items())
