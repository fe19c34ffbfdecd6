"""Results belong to the code that made them, wherever it runs."""

import errno
import importlib
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import IN_A_WORKER, run_python, switch_of

from baselines import VectorPolicy, compare, evaluate
from baselines.support.locking import locked
from baselines.sweeps import workers
from qswitch_gym import InputError, InputWarning, heaviest_matching

pytestmark = pytest.mark.usefixtures("blank_figures")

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
@pytest.mark.slow
def test_an_edited_import_is_not_resumed(modules, spec):
    policy = spec or importlib.import_module("mine").lazy
    assert serves(policy, out="r")
    Path("settings_of_mine.py").write_text("ON = 0")
    if spec is None:  # an object means the code in memory
        importlib.reload(sys.modules["settings_of_mine"])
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


@pytest.mark.slow
def test_local_workers_run_the_callers_code(modules):
    workers_follow_the_caller(**IN_A_WORKER)


@pytest.mark.slow
def test_a_cluster_runs_the_callers_code_and_keeps_a_time_limit(modules):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **settings) as cluster:
        address = cluster.scheduler_address
        workers_follow_the_caller(scheduler=address)
        table = compare([hang], "triangle", scheduler=address, time_limit=1, **QUICK)
    assert "time limit" in table["note"][0]


@pytest.mark.slow
def test_code_travels_even_beside_a_lock(modules):
    Path("settings_of_mine.py").write_text(f"{LOCKED}\nON = 1")
    mine = importlib.import_module("mine")
    assert serves(mine.act, **IN_A_WORKER)
    sys.modules["settings_of_mine"].ON = 0
    assert not serves(mine.act, **IN_A_WORKER)


READS_WEIGHTS = """
import baselines, numpy as np
ON = int(np.fromfile("weights", np.int8)[0])
plain = lambda obs: ON * np.eye(3)[0]
vector = baselines.VectorPolicy(lambda obs, masks: np.full(len(obs), ON))
"""


@pytest.mark.parametrize("spec", ["reads.py:plain", "reads.py:vector"])
@pytest.mark.slow
def test_results_are_resumed_only_if_a_replay_gives_them_again(spec):
    Path("reads.py").write_text(READS_WEIGHTS)
    Path("weights").write_bytes(b"\1")
    assert serves(spec, out="r")
    cells = {path: path.stat().st_mtime_ns for path in Path("r/cells").iterdir()}
    with pytest.warns(InputWarning, match="resumed the results"):
        assert serves(spec, out="r")
    Path("weights").write_bytes(b"\0")
    with pytest.raises(InputError, match="no longer acts as it did"):
        serves(spec, out="r")
    assert cells == {path: path.stat().st_mtime_ns for path in Path("r/cells").iterdir()}
    assert not serves(spec, out="r", overwrite=True)


def test_a_policy_that_no_seed_fixes_runs_again_and_its_old_cells_are_kept():
    rng = np.random.default_rng(0)

    def unseeded(obs):
        return np.eye(3)[rng.integers(3)]

    assert serves(unseeded, out="r")
    earlier = sorted(path.read_text() for path in Path("r/cells").iterdir())
    with pytest.warns(InputWarning, match="runs again"):
        assert serves(unseeded, out="r")
    assert sorted(path.read_text() for path in Path("r/kept/cells-1").iterdir()) == earlier


@pytest.mark.parametrize(
    ("helper", "use"),
    [
        ("net.py", "from net import ON"),
        ("nets/mlp.py", "from nets.mlp import ON"),
        ("net.py", "ON = __import__('net').ON"),
        ("lib/net.py", "sys.path.insert(0, __file__[:-9] + 'lib')\nfrom net import ON"),
    ],
)
def test_each_folder_has_its_own_modules(helper, use):
    for folder, on in ("a", 1), ("b", 0):
        Path(folder, helper).parent.mkdir(parents=True)
        Path(folder, helper).write_text(f"ON = {on}")
        Path(folder, "policy.py").write_text(f"import sys\n{use}\nact = lambda obs: [ON, 0, 0]")
    specs = ["a/policy.py:act", "b/policy.py:act"]
    path = sys.path[:]
    table = compare(specs, "triangle", jobs=1, **QUICK)
    assert (table["throughput"] > 0).tolist() == [True, False]
    alone = [evaluate(spec, "triangle", **QUICK).throughput.mean for spec in specs]
    assert alone == table["throughput"].tolist()
    assert sys.path == path


def test_a_folder_takes_one_sweep_at_a_time():
    def intruder(obs):
        compare("greedy", "triangle", out="r", overwrite=True, jobs=1, **QUICK)

    table = compare([intruder], "triangle", out="r", jobs=1, **QUICK)
    assert "another command is writing into r" in table["note"][0]
    assert serves("greedy", out="r", overwrite=True)


def hang(obs):
    time.sleep(1000)


@pytest.mark.slow
def test_a_time_limit_fails_only_the_cells_that_hang(monkeypatch):
    """The clock stands still until the policy that hangs has started, and then runs out."""
    marker = Path("started").resolve()

    def hangs(obs):
        marker.touch()
        hang(obs)

    monkeypatch.setattr(workers, "time", SimpleNamespace(monotonic=lambda: 9.0 * marker.exists()))
    table = compare([hangs, "greedy"], "triangle", slots=200, replications=1, time_limit=8, jobs=1)
    assert table["status"].tolist() == ["failed", "inconclusive"]
    assert "time limit of 8 s" in table["note"][0]


def test_ctrl_c_names_the_running_cell(qswitch):
    Path("stop.py").write_text("def act(obs): raise KeyboardInterrupt")
    words = "bench k4 --policy stop.py:act --load 0.5 --no-limits --jobs 1"
    assert "stop.py:act on k4, load 0.5, seed 0" in qswitch(*words.split(), status=130).err


CACHED = """
import functools
import numpy as np

ON = 1

@functools.cache
def is_on(queue):
    return ON

def act(obs):
    return is_on(int(obs["requests"][0])) * np.eye(3)[0]
"""


@pytest.mark.slow
def test_a_policy_that_a_worker_plays_otherwise_runs_where_it_is(modules):
    Path("mine.py").write_text(CACHED)
    mine = importlib.import_module("mine")
    mine.ON = 0
    with pytest.warns(InputWarning, match="acts otherwise in a worker"):
        assert not serves(mine.act, **IN_A_WORKER)


def test_a_policy_that_cannot_be_pickled_runs_where_it_is(modules):
    Path("mine.py").write_text(f"{LOCKED}\ndef act(obs):\n    with LOCK:\n        return [1, 0, 0]")
    with pytest.warns(InputWarning, match="cannot be pickled"):
        assert serves(importlib.import_module("mine").act, jobs=2)


def vector_policy(act):
    return VectorPolicy(act, "scores", observation="counts", name="mine")


def test_a_network_with_the_same_backlog_but_another_order_is_not_resumed():
    hub = switch_of([(0, 1), (0, 2)], entanglement_rate=[0.6, 1, 1], request_rate=0.25)

    def favouring(scores):
        policy = vector_policy(lambda obs, masks: np.tile(scores, (len(obs["requests"]), 1)))
        return compare([policy], hub, out="r", jobs=1, **QUICK)

    favouring([0.5, 1])
    with pytest.raises(InputError, match="no longer acts as it did"):
        favouring([1, 0.5])


def test_a_network_that_differs_only_late_in_a_run_is_not_resumed():
    def starting_at(length):
        policy = vector_policy(lambda obs, masks: 1.0 * (obs["requests"] > length))
        return compare([policy], switch_of(), out="r", jobs=1, slots=3_000, replications=2)

    starting_at(250)
    with pytest.raises(InputError, match="no longer acts as it did"):
        starting_at(260)


@pytest.mark.skipif(sys.platform == "win32", reason="needs fcntl")
def test_a_file_system_without_locks_still_takes_one_sweep_at_a_time(monkeypatch):
    def flock(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", flock)
    with locked(Path("r")), pytest.raises(InputError, match="another command"):
        serves("greedy", out="r")
    assert serves("greedy", out="r")


@pytest.mark.slow
def test_a_killed_commands_lock_is_freed():
    script = (
        "import os, pathlib; from baselines.support.locking import locked\n"
        "with locked(pathlib.Path('r')): os._exit(0)"
    )
    run_python("-c", script)
    assert list(Path("r").iterdir())
    assert serves("greedy", out="r")


@pytest.mark.slow
def test_threads_of_a_cluster_give_the_results_of_one_process():
    distributed = pytest.importorskip("distributed")

    class Seeding:
        def reset(self, seed):
            np.random.seed(seed % 2**32)

        def act(self, obs):
            time.sleep(0)  # which lets another thread run
            return heaviest_matching("triangle", np.random.random(3) - 0.3, obs)

    runs = {"slots": 500, "replications": 6}
    settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=3, **settings) as cluster:
        there = compare([Seeding], "triangle", scheduler=cluster.scheduler_address, **runs)
    here = compare([Seeding], "triangle", jobs=1, **runs)
    assert there["throughput"].tolist() == here["throughput"].tolist()
