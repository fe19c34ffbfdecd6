import inspect
from pathlib import Path

import pytest
from helpers import run_python

import baselines
from baselines.cli.arguments import build_parser
from qswitch_gym import scenario_names


def test_list(qswitch):
    words = qswitch("list").out.split()
    assert {*scenario_names(), *baselines.policy_names()} < set(words)


def test_policy_takes_several_names():
    for words in ("bench k4 --policy lp1 lp2", "bench k4 --policy lp1 --policy lp2"):
        parsed = build_parser().parse_args(words.split())
        assert (parsed.scenarios, parsed.policy) == (["k4"], ["lp1", "lp2"])


def test_train_makes_a_generalist_by_default():
    assert build_parser().parse_args(["train", "k32"]).algo == "generalist"
    assert inspect.signature(baselines.rl.train).parameters["algo"].default == "generalist"


@pytest.mark.parametrize(
    ("words", "name"),
    [("render triangle --slots 2", "run.gif"), ("analyze triangle --plot", "capacity.png")],
)
def test_a_file_that_was_not_named_is_never_replaced(qswitch, words, name):
    Path(name).write_text("mine")
    second = name.replace(".", "-2.")
    assert f"Wrote {second}" in qswitch(*words.split()).out
    assert Path(name).read_text() == "mine"
    assert Path(second).stat().st_size > 1_000


def test_help_loads_nothing_heavy():
    script = (
        "import contextlib, sys\nfrom baselines.cli import main\n"
        "with contextlib.suppress(SystemExit): main(['bench', '--help'])\n"
        "print({'numpy', 'numba', 'gymnasium'} & sys.modules.keys())"
    )
    assert run_python("-c", script).endswith("set()\n")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("bench k5", "unknown scenario 'k5'"),
        ("bench nowhere.toml", "nowhere.toml: cannot read"),
        ("bench k4 --policy lp3", "unknown policy 'lp3'"),
        ("bench k4 --policy lp1:fram=2", "did you mean 'frame'"),
        ("bench k4 --policy mine.py", "mine.py:MyPolicy"),
        ("bench k4 --load nan", "load is nan"),
        ("bench k4 --load 50", "cannot have load 50"),
        ("bench k4 --load high", "--load"),
        ("bench k4 --slots 1.5", "--slots"),
        ("bench k4 --slots inf", "--slots"),
        ("bench k4 --jobs 0", "jobs is 0"),
        ("train k4 --algo sac", "unknown algo 'sac'"),
        ("train k32 --algo ppo", "use generalist"),
        ("score --policy greedy", "required: --suite"),
        ("score --policy greedy --suite 1", "2, which has all the tasks of suite 1"),
        ("train k4 --resume", "no agent.json"),
        ("analyze k4 --plot slice.png --edges 0 9", "an edge is 9"),
        ("render k4 --out run.mp4", ".gif"),
        ("benchmark", "invalid choice"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing_behind(words, message, qswitch):
    (line,) = qswitch(*words.split(), status=2).err.splitlines()
    assert message in line
    assert not list(Path().iterdir())
