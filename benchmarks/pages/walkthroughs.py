"""Draws the walk-throughs' plots, by running what those pages show."""

import contextlib
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from baselines.cli import main
from benchmarks.measuring import DOCS, ROOT

# For each page: the language of its steps, the file that they write, and its name in the manual.
PLOTS = {
    "policy.md": ("python", "mine/figures/*-backlog.png", "policy.png"),
    "learning.md": ("sh", "mine/figures/*-backlog.png", "learning.png"),
    "hardware.md": ("sh", "distance.png", "distance.png"),
}


def run_page(page, language):
    text = (DOCS / "walkthroughs" / page).read_text("utf-8")
    steps = "".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S))
    if language == "python":
        exec(steps, {"__name__": "walkthrough"})
        return
    for program, *words in map(shlex.split, steps.replace("\\\n", "").splitlines()):
        if program == "qswitch":
            assert main(words) == 0


def publish():
    for page, (language, written, name) in PLOTS.items():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            shutil.copytree(ROOT / "examples", "examples")
            run_page(page, language)
            (plot,) = Path().glob(written)
            shutil.copyfile(plot, DOCS / "images" / name)


if __name__ == "__main__":
    publish()
