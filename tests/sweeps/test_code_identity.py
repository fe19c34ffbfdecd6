"""Results belong to the code that made them, wherever it runs."""

import importlib
import sys
import time
from pathlib import Path

import pytest

from baselines import compare
from qswitch_gym import InputError, InputWarning

QUICK = {"slots": 200, "replications": 2}
MINE = """
import numpy as np
import settings_of_mine
{extra}
ON = 1

def act(obs):
    return ON * settings_of_mine.ON * np.eye(3)[0]

def lazy(obs):
    from settings_of_mine import ON
    return ON * np.eye(3)[0]
"""
LOCKED = "import threading; LOCK = threading.Lock()"


@pytest.fixture
def modules(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("mine.py").write_text(MINE.format(extra=""))
    Path("settings_of_mine.py").write_text("ON = 1")
    yield
    for name in ("mine", "settings_of_mine"):
        sys.modules.pop(name, None)


def serves(policy, **options):
    table = compare([policy], "triangle", **QUICK | {"jobs": 1} | options)
    assert table["status"][0] != "failed", table["note"][0]
    return table["throughput"][0] > 0


@pytest.mark.parametrize("home", ["mine", "settings_of_mine"])
def test_a_changed_constant_is_not_resumed(modules, home):
    mine = importlib.import_module("mine")
    assert serves(mine.act, out="r")
    assert serves(mine.act, out="r")
    sys.modules[home].ON = 0
    with pytest.raises(InputError, match="differ in policies"):
        serves(mine.act, out="r")


@pytest.mark.parametrize("spec", ["mine.py:act", "mine:act", "mine.py:lazy", None])
def test_an_edited_import_is_not_resumed(modules, spec):
    policy = spec or importlib.import_module("mine").lazy
    assert serves(policy, out="r")
    Path("settings_of_mine.py").write_text("ON = 0")
    with pytest.raises(InputError, match="differ in policies"):
        serves(policy, out="r")
    if spec:
        assert not serves(policy, out="r", overwrite=True)


def workers_follow_the_caller(**where):
    mine = importlib.import_module("mine")
    assert serves(mine.act, **where)
    Path("settings_of_mine.py").write_text("ON = 0")
    assert serves(mine.act, **where)  # not reloaded, so the caller still has the old code
    assert not serves("mine.py:act", **where)
    importlib.reload(sys.modules["settings_of_mine"])
    assert not serves(mine.act, **where)


def test_local_workers_run_the_callers_code(modules):
    workers_follow_the_caller(jobs=2)


def test_a_cluster_runs_the_callers_code_and_keeps_a_time_limit(modules):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **settings) as cluster:
        address = cluster.scheduler_address
        workers_follow_the_caller(scheduler=address)
        table = compare([hang], "triangle", scheduler=address, time_limit=1, **QUICK)
    assert "time limit" in table["note"][0]


def test_code_that_cannot_travel_is_checked_instead(modules):
    Path("settings_of_mine.py").write_text(f"{LOCKED}\nON = 1")
    mine = importlib.import_module("mine")
    assert serves(mine.act, jobs=2)
    mine.ON = 0
    with pytest.raises(AssertionError, match="differs from its files"):
        serves(mine.act, jobs=2)


def test_resuming_says_what_it_cannot_check(modules):
    Path("mine.py").write_text(MINE.format(extra="TABLE = open(__file__).read()"))
    assert serves("mine.py:act", out="r")
    with pytest.warns(InputWarning, match="may read files"):
        serves("mine.py:act", out="r")


def hang(obs):
    time.sleep(1000)


def test_a_time_limit_fails_only_the_cells_that_hang():
    compare("greedy", "triangle", jobs=1, **QUICK)  # compiles
    table = compare([hang, "greedy"], "triangle", slots=200, replications=1, time_limit=8, jobs=2)
    assert table["status"].tolist() == ["failed", "inconclusive"]
    assert "time limit of 8 s" in table["note"][0]


def test_ctrl_c_names_the_running_cell(qswitch):
    Path("stop.py").write_text("def act(obs): raise KeyboardInterrupt")
    words = "bench k4 --policy stop.py:act --load 0.5 --no-limits --jobs 1"
    assert "stop.py:act on k4, load 0.5, seed 0" in qswitch(*words.split(), status=130).err
