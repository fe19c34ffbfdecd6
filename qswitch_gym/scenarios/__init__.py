"""The scenarios that ship with the package, in a folder for each kind."""

import functools
from pathlib import Path


@functools.cache
def shipped_files() -> dict[str, Path]:
    """Each scenario's file, by its name."""
    return {path.stem: path for path in Path(__file__).parent.glob("*/*.toml")}
