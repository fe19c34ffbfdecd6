"""``checkpoint.pt``: what a learner in torch needs to go on where it stopped."""

import io
import pickle
from collections.abc import Callable
from typing import Any

import torch

from qswitch_gym import InputError
from qswitch_gym.support import checks

from ..learned.agents import CHECKPOINT, VERSION
from .record import Record


def save(record: Record, parameters: Any) -> None:
    """With the curve so far."""
    stored = io.BytesIO()  # torch's own writer hides the cause of a failure
    torch.save({"version": VERSION, "parameters": parameters, "curve": record.curve}, stored)
    with record.folder.writing(CHECKPOINT) as draft:
        draft.write_bytes(stored.getbuffer())


def restore(record: Record, load: Callable[[Any], object]) -> None:
    """Give the saved parameters to ``load``, and the saved curve to the record."""
    path = record.folder.path / CHECKPOINT
    try:
        saved = torch.load(path, weights_only=True)
        checks.integer("its version", saved["version"], 1, VERSION)
        load(saved["parameters"])
    except (OSError, RuntimeError, ValueError, KeyError, EOFError, pickle.PickleError) as error:
        cause = str(error).split("\n")[0].split(". ")[0] or type(error).__name__
        raise InputError(
            f"{path} is missing, cut short or damaged ({cause}). The agent still runs; to "
            "train on, restore that file, or start again with another --out"
        ) from None
    record.folder.require([CHECKPOINT])
    record.curve = saved["curve"]
