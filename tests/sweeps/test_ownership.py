"""No command replaces or deletes an input, or a file that it cannot show it wrote."""

import errno
import os
import platform
from pathlib import Path

import pytest

from baselines.support.storage import shell_command

BENCH = "bench k4 --policy greedy --slots 100 --replications 1 --load own --no-limits --jobs 1"
BENCH = [*BENCH.split(), "--out", "."]
LAB = "defaults: {entanglement_rate: 0.3, decoherence: 0.1, buffer_size: 2}\nedges: edges.csv"


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def plant(*names, text="mine"):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def refused(qswitch, *words):
    before = contents()
    message = qswitch(*words, status=2).err
    assert contents() == before
    return message


def test_a_demand_table_is_never_replaced_by_results(qswitch):
    plant("lab.yaml", text=LAB)
    plant("edges.csv", text="source,target,request_rate\na,b,0.1\n")
    message = refused(qswitch, "bench", "lab.yaml", *BENCH[2:], "--overwrite")
    assert "is an input" in message
    assert "--overwrite" not in message


@pytest.mark.parametrize(
    "name",
    ["manifest.json", "report.html", "cells/0-0-0-0.json", "figures/1-k4-cost.pdf", "figures"],
)
def test_a_strangers_file_stops_a_sweep(name, qswitch):
    plant(name)
    assert "already has" in refused(qswitch, *BENCH, "--overwrite")


@pytest.mark.usefixtures("blank_figures")
def test_overwrite_removes_only_its_own_files(qswitch):
    qswitch(*BENCH, "--policy", "random")
    theirs = "figures/1-setup.png", "cells/2024-01-run.json"
    plant(*theirs)
    qswitch("bench", "triangle", *BENCH[2:], "--overwrite")
    assert all(Path(name).read_text() == "mine" for name in theirs)
    assert not [*Path("figures").glob("*k4*"), *Path("cells").glob("0-1-*")]


def test_an_edited_result_is_the_users(qswitch):
    qswitch(*BENCH)
    Path("results.csv").write_text(Path("results.csv").read_text() + "my notes")
    assert "changed since" in refused(qswitch, *BENCH)


@pytest.mark.parametrize("policy", ["lp1:frame=0", "mdp:max_states=-1", "broken.py:act"])
def test_everything_is_checked_before_anything_is_removed(policy, qswitch):
    plant("broken.py", text="def act(obs): return 7")
    qswitch(*BENCH)
    assert "results are kept" in refused(qswitch, *BENCH, "--overwrite", "--policy", policy)


@pytest.mark.parametrize("name", ["agent.json", "weights.npz", "learning_curve.png"])
def test_training_keeps_a_strangers_files(name, qswitch):
    plant(name)
    assert name in refused(qswitch, "train", "k4", "--out", ".", "--overwrite")


def test_the_papers_figures_keep_a_strangers(qswitch):
    plant("figures/figure2.png")
    assert "figure2.png" in refused(qswitch, "figures")


def test_a_locked_file_is_named_and_the_table_still_prints(qswitch, monkeypatch):
    replace = os.replace

    def locked(source, target):
        if target.name == "results.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    printed = qswitch(*BENCH, status=2)
    assert "greedy" in printed.out
    assert "cannot write results.csv: Access is denied; close any program" in printed.err


@pytest.mark.slow
def test_a_truncated_manifest_is_explained(qswitch):
    qswitch(*BENCH)
    Path("manifest.json").write_text(Path("manifest.json").read_text()[:50])
    assert "manifest.json is cut short" in refused(qswitch, *BENCH)


def test_commands_are_quoted_for_windows(monkeypatch):
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    assert shell_command(["bench", r"agents\a", "my lab"]) == r'bench agents\a "my lab"'


def test_edits_survive_the_loss_of_the_ledger(qswitch):
    qswitch(*BENCH)
    Path(".qswitch-files.json").unlink()
    Path("results.csv").write_text("my notes")
    assert "results.csv" in refused(qswitch, *BENCH, "--overwrite")
    assert Path("results.csv").read_text() == "my notes"
