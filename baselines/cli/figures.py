"""``qswitch figures``."""

from argparse import Namespace
from pathlib import Path

from ..reports.paper_figures import draw_paper_figures


def run(arguments: Namespace) -> None:
    for path in draw_paper_figures(Path(arguments.out).expanduser(), arguments.slots):
        print(f"Wrote {path}, with its PDF and CSV")
