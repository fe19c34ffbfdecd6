import csv
import json
import os
import signal
import subprocess
import sys
import time
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import run_python, switch_of
from matplotlib.colors import to_rgb
from scipy.spatial.distance import pdist

import baselines
from baselines import compare, load_results
from baselines.reports.charts import styles_of
from baselines.sweeps.workers import Processes
from qswitch_gym import InputError, load_switch

QUICK = {"slots": 2000, "replications": 3, "jobs": 1}
FLAGS = ["--slots", 2000, "--replications", 2, "--load", "own", "--no-limits", "--jobs", 1]
MINE = """
import numpy as np

class First:
    def __init__(self, switch, edge=0):
        self.action = np.eye(len(switch.edges))[edge]
    def act(self, obs):
        return self.action

def factory(switch):
    return First(switch)

def clash(obs):
    return np.ones_like(obs["requests"])

def crash(obs):
    raise SystemExit("no more")
"""


def assert_same(first, second):
    pd.testing.assert_frame_equal(
        *(each.drop(columns="decision_seconds") for each in (first, second))
    )


class Counting:
    """Its actions depend on all that it has seen, so shared state would show."""

    calls = 0

    def act(self, obs):
        self.calls += 1
        return [self.calls % 7 == edge for edge in range(len(obs["requests"]))]


def test_rows_are_what_evaluate_gives_at_each_load():
    table = compare(["lp1:frame=5", "max-weight"], "k4", [0.5, 0.3], **QUICK)
    assert table["load"].tolist() == [0.3, 0.3, 0.5, 0.5]
    switch = load_switch("k4").scaled(0.5 * baselines.mdp.capacity("k4").scale)
    own, plain = (
        baselines.evaluate(policy, switch, slots=2000, replications=3)
        for policy in ("lp1:frame=5", "max-weight")
    )
    row = table.iloc[2]
    assert (row["backlog"], row["delay_high"]) == (own.backlog.mean, own.delay.high)
    assert row["reference"] == "max-weight"
    assert row["backlog_difference_low"] == own.minus(plain).low


@pytest.mark.slow
def test_a_row_has_the_stability_limit_and_the_guarantee(qswitch, blank_figures):
    flags = "--policy lp1 --load 0.5 --slots 2000 --replications 3 --limit-slots 40000"
    qswitch("bench", "k4", *flags.split(), "--jobs", 1, "--out", "out")
    row = load_results("out").iloc[0]
    assert (row["guarantee"], row["carried"]) == pytest.approx((0.669, 0.79), abs=0.02)


def test_rows_say_which_load_they_mean_and_why_they_are_missing():
    table = compare(["mdp", "greedy"], ["triangle", "k8"], **QUICK)
    assert table["load_basis"].tolist() == ["exact capacity"] * 2 + ["LP bound"] * 2
    assert table["load"].iloc[-1] == pytest.approx(0.7)
    assert table["status"].iloc[2] == "skipped"
    assert "1,679,616 states" in table["note"].iloc[2]


@pytest.mark.slow
def test_the_gap_to_optimal():
    table = compare(["optimal", "greedy"], "fragile-path", [0.6], slots=50_000, jobs=1)
    assert table["optimal_gap"].iloc[1] == pytest.approx(table["backlog"].diff().iloc[1])
    assert table["optimal_gap_low"].iloc[1] > 0


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers():
    policies = {"own": Counting(), "function": lambda obs: [0, 1, 0], "lp": "lp1", "r": "random"}
    alone = compare(policies, "triangle", [0.2, 0.4], **QUICK)
    assert not alone["throughput"].isna().any()
    assert_same(alone, compare(policies, "triangle", [0.2, 0.4], **QUICK | {"jobs": 2}))


@pytest.mark.slow
def test_a_cluster_survives_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    marker, parent = tmp_path / "killed", os.getpid()

    def deadly(obs):
        if os.getpid() != parent and obs["requests"].sum() > 50 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return [1, 0, 0]

    settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster:
        there = compare(["lp1", deadly], "triangle", scheduler=cluster.scheduler_address, **QUICK)
    assert marker.exists()
    assert_same(there, compare(["lp1", deadly], "triangle", **QUICK))


@pytest.mark.slow
@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_worker_stops_quietly_just_after_it_got_a_task():
    for _ in range(3):
        workers = Processes(1, None)
        process = workers._start()
        workers._submit(process, int).result()
        future = workers._submit(process, time.sleep, 600)
        workers.close()
        assert isinstance(future.exception(), RuntimeError)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
@pytest.mark.usefixtures("blank_figures")
def test_the_same_command_resumes(stop, qswitch):
    words = "bench triangle --policy lp1 --load 0.5 --no-limits --slots 5000 --replications 16"
    command = [sys.executable, "-m", "baselines", *words.split(), "--out", "out", "--jobs", "2"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell's background job would pass on that SIGINT is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        while len(list(Path("out/cells").glob("0*.json"))) < 2:
            assert run.poll() is None
            time.sleep(0.01)
        os.killpg(run.pid, getattr(signal, stop))
        complaint = run.stderr.read()
    if stop == "SIGINT":
        assert (run.returncode, "resumes" in complaint) == (130, True)
        assert "Traceback" not in complaint
    assert load_results("out")["status"].tolist() == ["pending"]
    kept = {path: path.read_bytes() for path in Path("out/cells").glob("0*.json")}
    qswitch(*words.split(), "--out", "out", "--jobs", 1)
    assert kept == {path: path.read_bytes() for path in kept}
    whole = compare("lp1", "triangle", [0.5], slots=5_000, replications=16, jobs=1)
    assert_same(load_results("out"), whole)


@pytest.mark.usefixtures("blank_figures")
def test_another_configuration_is_never_mixed_in(qswitch):
    Path("mine.py").write_text(MINE)
    command = ["bench", "triangle", "--policy", "mine.py:First", "--out", "out", *FLAGS]
    qswitch(*command)
    before = Path("out/results.csv").read_bytes()
    assert "differ in seeds" in qswitch(*command, "--seed", 1, status=2).err
    Path("mine.py").write_text(MINE.replace("edge=0", "edge=1"))
    assert "differ in policies" in qswitch(*command, status=2).err
    assert Path("out/results.csv").read_bytes() == before
    Path("out/notes.txt").write_text("mine")
    qswitch(*command, "--overwrite")
    assert pd.read_csv("out/edges.csv")["throughput"].gt(0).tolist() == [False, True, False]
    assert Path("out/notes.txt").exists()


@pytest.mark.slow
def test_a_scripts_own_policy_resumes_until_its_code_changes():
    script = MINE + (
        "import baselines.reports.report\n"
        "baselines.reports.report.draw_charts = lambda *arguments: []\n"
        "baselines.compare([First, lambda obs: [0] * 6], 'k4', slots=100, out='out', jobs=1)"
    )
    Path("script.py").write_text(script)
    run_python("script.py")
    cell = Path("out/cells/0-0-0-0.json").read_bytes()
    run_python("script.py")
    assert Path("out/cells/0-0-0-0.json").read_bytes() == cell
    Path("script.py").write_text(script.replace("edge=0", "edge=1"))
    with pytest.raises(AssertionError, match="differ in policies"):
        run_python("script.py")


def test_a_strangers_files_are_not_overwritten():
    Path("results.csv").write_text("mine")
    with pytest.raises(InputError, match=r"already has results\.csv"):
        compare("greedy", "k4", out=".", **QUICK)
    assert Path("results.csv").read_text() == "mine"


@pytest.mark.parametrize("damage", ['{"status": "ok", "ru', '{"status": "ok"}', "[]"])
@pytest.mark.usefixtures("blank_figures")
def test_a_damaged_cell_is_run_again(damage):
    first = compare("greedy", "k4", out="out", **QUICK)
    Path("out/cells/0-0-0-1.json").write_text(damage)
    assert_same(first, compare("greedy", "k4", out="out", **QUICK))


@pytest.mark.usefixtures("blank_figures")
def test_a_faulty_policy_fails_its_own_row(qswitch):
    Path("mine.py").write_text(MINE)
    Path("broken.py").write_text("def (")
    Path("bench_test_module.py").write_text(MINE)
    specs = ["mine.py:First:edge=2", "bench_test_module:factory", "mine.py:clash", "mine.py:crash"]
    specs += ["broken.py:Any", "mine.py:Frist", "greedy"]
    policies = [word for spec in specs for word in ("--policy", spec)]
    errors = qswitch("bench", "triangle", *policies, "--out", "out", *FLAGS, status=1).err
    statuses = pd.read_csv("out/results.csv")["status"].tolist()
    assert statuses[:6] == ["unstable"] * 2 + ["failed"] * 4
    assert pd.read_csv("out/results.csv")["backlog"].iloc[-1] < 2
    for cause in ("not a matching", "SystemExit: no more", "SyntaxError", "did you mean 'First'"):
        assert cause in errors


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_the_report_is_self_contained_and_names_stay_text():
    node, policy, title = "=1+1<b>é", "@<script>alert(1)</script> $\\x$", "-../<i>$\\y$"
    switch = switch_of([(node, "b"), ("b", "c")], name=title)
    compare({policy: "lp1", "_o": "optimal"}, switch, [0.3, 0.5], limits=True, out="out", **QUICK)
    page = Page("out/report.html")
    assert not {"script", "b", "i"} & {tag for tag, _ in page.tags}
    assert all(name in page.text for name in (node, policy, title, "baselines.compare("))
    links = [v for _, given in page.tags for k, v in given.items() if k in ("src", "href")]
    assert len(links) == 8
    assert all(link.startswith("data:") for link in links)
    assert len(list(Path("out/figures").glob("*.pdf"))) == 7
    with open("out/edges.csv", encoding="utf-8-sig") as file:
        row = next(csv.DictReader(file))
    assert [row["scenario"], row["policy"], row["from"]] == [f"'{n}" for n in (title, policy, node)]
    assert load_results("out")["policy"].iloc[0] == policy


@pytest.mark.usefixtures("blank_figures")
def test_the_reports_command_reproduces_it(qswitch):
    qswitch("bench", "triangle", "--policy", "lp1:frame=5", "--seed", 3, "--out", "a", *FLAGS)
    manifest = json.loads(Path("a/manifest.json").read_text())
    assert {"numpy", "qswitch-gym"} < manifest["versions"].keys()
    qswitch(*manifest["command"].split()[1:], "--out", "b", "--jobs", 1)
    assert_same(load_results("a"), load_results("b"))


@pytest.mark.slow
def test_the_default_policies_need_no_torch():
    script = (
        "import sys\n"
        "from baselines.cli import main\n"
        "status = main('bench pentagon --slots 1000 --replications 1 --jobs 1'.split())\n"
        "sys.exit(status or 'torch' in sys.modules)"
    )
    printed = run_python("-c", script)
    assert all(f"\n  {name} " in printed for name in ("lp1", "mdp", "ppo", "dqn", "generalist"))
    assert "optimal on pentagon" in printed


def test_every_policy_has_a_look_of_its_own():
    names = [*baselines.policy_names(), *(f"mine-{number}" for number in range(20))]
    styles = styles_of([SimpleNamespace(policy=name) for name in names])
    assert len({(each["color"], each["marker"]) for each in styles.values()}) == len(names)


# From linear RGB to what each kind of eye sees, after Viénot, Brettel and Mollon (1999).
EYES = {
    "usual": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
    "no red cones": [[0.112, 0.888, 0], [0.112, 0.888, 0], [0.004, -0.004, 1]],
    "no green cones": [[0.293, 0.707, 0], [0.293, 0.707, 0], [-0.022, 0.022, 1]],
}


@pytest.mark.parametrize("eye", EYES)
def test_the_policies_of_a_figure_differ_in_colour_for_any_reader(eye):
    names = ["lp1", "lp2", "lp-priced", "max-weight", "priced", "mine"]
    styles = styles_of([SimpleNamespace(policy=name) for name in names])
    linear = np.array([to_rgb(style["color"]) for style in styles.values()]) ** 2.2
    seen = (linear @ np.transpose(EYES[eye])).clip(0, 1) ** (1 / 2.2)
    assert pdist(seen).min() > 0.15


def test_a_sweep_works_out_only_the_guarantees_that_it_shows(blank_figures):
    compare(["lp2", "greedy"], "triangle", out="out", **QUICK)
    (yardsticks,) = json.loads(Path("out/manifest.json").read_text())["yardsticks"]
    assert list(yardsticks["guarantees"]) == ["lp2"]


@pytest.mark.slow
def test_workers_leave_nothing_to_complain_of():
    Path("mine.py").write_text("import tqdm\ndef act(obs): tqdm.tqdm(disable=True); return [0] * 6")
    words = "-m baselines bench k4 --policy mine.py:act --load own --no-limits --slots 100 --jobs 2"
    done = subprocess.run([sys.executable, *words.split()], capture_output=True)
    assert (done.returncode, b"leaked" in done.stderr) == (0, False)
