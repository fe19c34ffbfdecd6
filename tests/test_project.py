"""The docs' snippets, the examples, and the promises about imports."""

import inspect
import os
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, run_python

import baselines
import qswitch_gym
from baselines.cli.arguments import build_parser

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    *sorted(ROOT.glob("docs/**/*.md")),
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def run_script(text):
    if re.search("sb3_contrib|stable_baselines3|torch", text):
        pytest.importorskip("sb3_contrib")
    shutil.copytree(ROOT / "examples", "examples")
    Path("snippet.py").write_text(text, "utf-8")
    return run_python("snippet.py")


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_a_pages_snippets_run_in_a_fresh_process(page):
    assert run_script("\n".join(blocks(page, "python"))).strip()


LONG_EXAMPLES = {ROOT / "examples/graph_ppo.py", ROOT / "examples/imitate.py"}
SHORT_EXAMPLES = sorted(set(ROOT.glob("examples/*.py")) - LONG_EXAMPLES)


@pytest.mark.slow
@pytest.mark.parametrize("example", SHORT_EXAMPLES, ids=lambda p: p.name)
def test_examples_run(example):
    assert "backlog" in run_script(example.read_text())


@pytest.mark.slow
def test_the_imitation_example_learns_to_serve():
    example = runpy.run_path(str(ROOT / "examples/imitate.py"))
    example["torch"].manual_seed(0)
    example["train"].__globals__["switch_set"] = lambda name: ["k4"]
    learned, taught = (
        baselines.evaluate(policy, "k4", slots=3_000)
        for policy in (example["train"](1_000), "priced")
    )
    assert learned.backlog.mean < 1.2 * taught.backlog.mean


def test_the_docs_scenarios_load():
    page = ROOT / "docs" / "scenarios.md"
    for suffix in ("toml", "yaml"):
        for text in blocks(page, suffix):
            Path(f"scenario.{suffix}").write_text(text)
            assert qswitch_gym.load_switch(f"scenario.{suffix}").edges


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_links_lead_somewhere(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    for words in (shlex.split(line, comments=True) for line in lines):
        if words[:1] == ["qswitch"]:
            assert build_parser().parse_args(words[1:]).command == words[1]
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists()


def test_the_exported_names():
    modules = qswitch_gym, baselines, baselines.lp, baselines.mdp, baselines.rl
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    homes = {f"baselines.{part}" for part in ("lp", "mdp", "rl")}
    shown = {line.rpartition(".")[2] for line in reference.splitlines() if line.startswith(":::")}
    assert {name.rpartition(".")[2] for name in public - homes} <= shown
    assert {"evaluate", "compare"} < set(dir(baselines))


def test_every_public_function_explains_its_arguments():
    pytest.importorskip("sb3_contrib")
    for module in (qswitch_gym, baselines, baselines.lp, baselines.mdp, baselines.rl):
        for function in filter(inspect.isfunction, (getattr(module, n) for n in module.__all__)):
            for name in inspect.signature(function).parameters:
                assert re.search(rf"\b{name}: ", function.__doc__), (function.__name__, name)


@pytest.mark.slow
def test_the_env_needs_no_writable_cache_and_no_heavy_library():
    shutil.copytree(
        ROOT / "qswitch_gym", "qswitch_gym", ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file where each cache folder would go blocks even the superuser.
    Path("qswitch_gym/__pycache__").touch()
    Path("blocked").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), os.path.abspath("blocked"))
    script = (
        "import sys, gymnasium, qswitch_gym\n"
        "env = gymnasium.make('QuantumSwitch-v0'); env.reset(); env.step([0] * 6)\n"
        "print(qswitch_gym.__file__, {'pandas', 'matplotlib', 'networkx'} & sys.modules.keys())"
    )
    printed = run_python("-c", script, env=os.environ | homes)
    assert printed == f"{os.path.abspath('qswitch_gym/__init__.py')} set()\n"
