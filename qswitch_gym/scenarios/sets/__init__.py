"""The frozen sets of switches. Each is a file with a scenario on each line, as JSON."""

import functools
import gzip
import json
from importlib import resources
from typing import Any

SETS = ("train", "validation", "test")


@functools.cache
def documents_of(name: str) -> list[dict[str, Any]]:
    """The scenarios of one of ``SETS``, in order."""
    packed = resources.files(__name__).joinpath(f"{name}.jsonl.gz").read_bytes()
    return list(map(json.loads, gzip.decompress(packed).splitlines()))
