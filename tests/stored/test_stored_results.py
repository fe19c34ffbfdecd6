"""The result folders, scores and scenarios that each release wrote still open whole."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import DATA

from baselines import load_results, load_score
from baselines.mdp import capacity
from baselines.sweeps.folder import VERSION
from qswitch_gym import InputError, load_switch

RESULTS = sorted(path.parent for path in DATA.glob("**/results.csv"))
SCORES = sorted(path.parent for path in DATA.glob("**/scores.csv"))
TEXTS = ["note", "reference_from", "varied_key", "varied_value", "worst_edge"]


def written(path, texts):
    kinds = dict.fromkeys(texts, str) | dict.fromkeys(["meets", "stable"], "boolean")
    return pd.read_csv(path, dtype=kinds).fillna(dict.fromkeys(texts, ""))


def name_of(path):
    return path.relative_to(DATA).as_posix()


def test_there_is_a_sample_of_every_version():
    versions = {json.loads((each / "manifest.json").read_text())["version"] for each in RESULTS}
    assert versions == set(range(1, VERSION + 1))
    assert {load_score(each).suite for each in SCORES} == {1, 2, 3, "validation"}


@pytest.mark.parametrize("folder", RESULTS, ids=name_of)
def test_a_result_folder_gives_the_table_that_it_wrote(folder):
    stored = written(folder / "results.csv", [*TEXTS, "reference"])
    pd.testing.assert_frame_equal(load_results(folder)[stored.columns], stored, check_dtype=False)


@pytest.mark.parametrize("folder", RESULTS, ids=name_of)
def test_its_cells_alone_give_the_same_means(folder):
    stored = pd.read_csv(folder / "results.csv")
    shutil.copytree(folder, "out", ignore=shutil.ignore_patterns("*.csv"))
    table = load_results("out")
    stored["carried"] = stored["carried"].clip(upper=table["ceiling"])
    for name in ("load", "backlog", "throughput", "carried"):
        assert table[name].tolist() == pytest.approx(stored[name].tolist(), nan_ok=True)
    for name in ("delay", "median_wait", "p99_wait"):
        assert table[name].tolist() == pytest.approx(stored[name].tolist(), rel=0.35, nan_ok=True)


def test_a_version_1_folder_gains_the_papers_fidelity():
    table = load_results(DATA / "results-v1").dropna(subset="throughput")
    assert (table["fidelity"] == 1).all()
    assert table["key_rate"].tolist() == pytest.approx(table["throughput"].tolist())


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_an_older_folder_says_which_figures_it_lacks(version):
    table = load_results(DATA / f"results-v{version}")
    assert table["lacks"].dropna().str.contains("on_time").all()
    assert table["lacks"].notna().tolist() == table["throughput"].notna().tolist()
    assert "lacks" not in load_results(DATA / "results-v5")


def test_a_later_version_asks_for_an_upgrade():
    path = Path(shutil.copytree(DATA / "results-v1", "out"), "manifest.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 99}))
    with pytest.raises(InputError, match="upgrade"):
        load_results("out")


@pytest.mark.parametrize("folder", SCORES, ids=name_of)
def test_a_score_gives_the_table_that_it_wrote(folder):
    stored = written(folder / "scores.csv", TEXTS)
    found = load_score(folder)
    pd.testing.assert_frame_equal(found.tasks[stored.columns], stored, check_dtype=False)
    assert found.mean == pytest.approx(stored["score"].mean())


def test_a_scenario_keeps_its_hardware():
    switch = load_switch(DATA / "released-0.5.0" / "scenario.json")
    # These are the values that the release gave.
    assert switch.entanglement_rate == pytest.approx([0.19099852, 0.07962143, 0.00066351], abs=1e-8)
    assert capacity(switch).scale == pytest.approx(5.522874)
    assert load_switch(DATA / "scenario-v2.json") == switch
