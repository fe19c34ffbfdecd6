"""Progress bars that appear only on a terminal, and only once the work proves long."""

import multiprocessing
from typing import Any

from tqdm import tqdm


def progress_bar(title: str, shown: bool = True, **options: Any) -> "tqdm[Any]":
    """A tqdm bar with these options. A worker process never shows it."""
    in_worker = multiprocessing.parent_process() is not None
    hidden = True if in_worker or not shown else None  # None: unless on a terminal
    return tqdm(desc=title, disable=hidden, delay=1.0, leave=False, **options)


def part_bar(title: str, parts: int, line: int, shown: bool) -> "tqdm[Any]":
    """For one piece of work, on a line below the main bar. A worker may show it too."""
    hidden = None if shown else True
    return tqdm(desc=title, total=parts, position=line, disable=hidden, delay=1.0, leave=False)
