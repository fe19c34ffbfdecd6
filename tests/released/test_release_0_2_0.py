"""Release 0.2.0 as it behaved. Neither these tests nor their data may change."""

import json
import shutil

import gymnasium as gym
import observed
import observed_0_2_0
import pandas as pd
import pytest
from observed_0_2_0 import FOLDER

import baselines

RECORDED = json.loads((FOLDER / "behaviour.json").read_text())


def keeps_its_order(before, now):
    return [name for name in now if name in before] == before


@pytest.mark.parametrize("part", ["task_ids", "wider_envs", "policies", "documents", "score"])
def test_seeded_results_spaces_and_documents(part):
    assert getattr(observed_0_2_0, part)() == RECORDED[part]


def test_set_and_vary():
    now, before = observed_0_2_0.set_and_vary(), RECORDED["set_and_vary"]
    assert (now["analyze"], now["bench"]) == (before["analyze"], before["bench"])
    assert all(keeps_its_order(before[k], now[k]) for k in ("keys", "columns", "edges.csv"))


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


def test_agents_and_an_sb3_zip_act_as_they_did():
    contrib = pytest.importorskip("sb3_contrib")
    assert observed_0_2_0.stored_policies() == RECORDED["stored_policies"]
    env = gym.make("QuantumSwitch-GhzPath-v1")
    model = contrib.MaskablePPO.load(FOLDER / "maskable.zip", env=env)
    assert model.learn(64).num_timesteps == 64


def test_a_result_folder_loads_whole():
    stored = pd.read_csv(FOLDER / "results" / "results.csv", dtype={"varied_value": str})
    stored = stored.fillna({"note": "", "reference": ""})
    table = baselines.load_results(FOLDER / "results")
    pd.testing.assert_frame_equal(table[stored.columns], stored, check_dtype=False)


def test_an_agent_resumes():
    pytest.importorskip("sb3_contrib")
    shutil.copytree(FOLDER / "ppo", "agent")
    baselines.rl.train("suite1/ghz-path", out="agent", steps=32_768, resume=True)
    assert pd.read_csv("agent/learning_curve.csv")["steps"].tolist() == [0, 16_384, 32_768]
