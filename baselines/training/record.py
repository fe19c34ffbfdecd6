"""Judges weights as they are trained, keeps the best as the agent, and writes the curve."""

import csv
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from qswitch_gym.support.arrays import Array

from ..learned.agents import (
    CHECKPOINT,
    CURVE,
    CURVE_PLOT,
    WEIGHTS,
    read_weights,
    save_agent,
    save_description,
)
from ..support.ownership import KEPT, OwnedFolder
from ..support.storage import replacing, unused

Weights = dict[str, Array]
Judge = Callable[[Weights], float]


class Judging(NamedTuple):
    judge: Judge  # lower is better
    figure: str  # what it measures
    checkpoints: int
    margin: float = 0.0  # the share by which a later checkpoint must beat the first


class Record:
    def __init__(self, folder: OwnedFolder, description: dict[str, Any], judging: Judging) -> None:
        self.folder = folder
        self.description = description
        self.judging = judging
        self._column = f"validation_{judging.figure}"
        self._training = description["training"]
        self._started = time.process_time() - 60 * self._training.get("minutes", 0)
        self.curve: list[tuple[int, float]] = []  # steps, and the judge's figure

    def is_due(self, steps: int) -> bool:
        """Whether it is time for another checkpoint."""
        between = self._training["steps"] / self.judging.checkpoints
        return not self.curve or steps >= self.curve[-1][0] + between

    def judge_anew(self, old_column: str) -> None:
        """Start the curve again at the stored agent, whose figures were another judge's."""
        with replacing(unused(self.folder.path / KEPT / CURVE)) as draft:
            self._write_curve(draft, old_column)
        figure = self.judging.judge(read_weights(self.folder.path / WEIGHTS))
        self.curve = [(self._training["best_step"], figure)]
        del self._training[old_column]
        self._training[self._column] = figure

    def keep(self, weights: Weights, steps: int) -> None:
        """Judge these weights, save them if they are the best so far, and extend the curve."""
        if self.curve and self.curve[-1][0] == steps:
            return
        figure = self.judging.judge(weights)
        if not self.curve:  # a new run must never be resumed from an earlier one's state
            self.folder.remove([CHECKPOINT, CURVE_PLOT])
        self._training["minutes"] = round((time.process_time() - self._started) / 60, 1)
        bars = [earlier * (1 if step else 1 - self.judging.margin) for step, earlier in self.curve]
        if all(figure <= bar for bar in bars):
            self._training |= {"best_step": steps, self._column: figure}
            save_agent(self.folder, self.description, weights)
        else:  # a resumed run may have a new goal
            save_description(self.folder, self.description)
        self.curve.append((steps, figure))
        with self.folder.writing(CURVE) as draft:
            self._write_curve(draft, self._column)

    def _write_curve(self, path: Path, column: str) -> None:
        with path.open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows([("steps", column), *self.curve])
