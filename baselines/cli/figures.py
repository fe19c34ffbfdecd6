"""``qswitch figures``."""

from argparse import Namespace
from pathlib import Path

from ..reports.paper_figures import draw_paper_figures


def run(arguments: Namespace) -> None:
    folder = Path(arguments.out).expanduser()
    for path in draw_paper_figures(folder, arguments.slots, arguments.figures, arguments.jobs):
        print(f"Wrote {path}, with its PDF and CSV", flush=True)
