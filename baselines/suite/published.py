"""The scores of our own policies, which ship with the package so that nobody has to rerun them."""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from qswitch_gym.scenarios.suites import prefix_of

from ..support.storage import replacing
from .summary import Score, score_from

_FOLDER = Path(__file__).with_name("scores")
_SUFFIX = ".json.gz"


def published_names() -> list[str]:
    """Such as ``suite3/priced``."""
    paths = _FOLDER.glob(f"*/*{_SUFFIX}")
    return sorted(f"{path.parent.name}/{path.name.removesuffix(_SUFFIX)}" for path in paths)


def published_score(name: str) -> Score:
    """By one of ``published_names``."""
    stored = json.loads(gzip.decompress((_FOLDER / f"{name}{_SUFFIX}").read_bytes()))
    found = score_from(stored["suite"], stored["tasks"], np.array(stored["ratios"]))
    return replace(found, _is_published=True)


def publish(name: str, score: Score) -> None:
    """Write the score into the package's own folder."""
    assert score._ratios is not None
    stored = {
        "suite": score.suite,
        "tasks": score.tasks.to_dict("records"),
        "ratios": score._ratios.tolist(),
    }
    with replacing(_FOLDER / prefix_of(score.suite) / f"{name}{_SUFFIX}") as draft:
        draft.write_bytes(gzip.compress(json.dumps(stored).encode(), mtime=0))
