"""Judges weights as they are trained, keeps the best as the agent, and writes the curve."""

import csv
import time
from collections.abc import Callable
from typing import Any

from qswitch_gym import InputError
from qswitch_gym.support.arrays import Array

from ..learned.agents import CHECKPOINT, CURVE, save_agent, save_description
from ..support.ownership import OwnedFolder

Weights = dict[str, Array]
Judge = Callable[[Weights], float]

_CHECKPOINTS = 20


class Record:
    def __init__(self, folder: OwnedFolder, description: dict[str, Any], judge: Judge) -> None:
        self.folder = folder
        self.description = description
        self._judge = judge
        self._training = description["training"]
        self._started = time.process_time() - 60 * self._training.get("minutes", 0)
        self.curve: list[tuple[int, float]] = []  # steps, and the judge's backlog

    def is_due(self, steps: int) -> bool:
        """Whether it is time for another checkpoint."""
        return not self.curve or steps >= self.curve[-1][0] + self._training["steps"] / _CHECKPOINTS

    def keep(self, weights: Weights, steps: int) -> None:
        """Judge these weights, save them if they are the best so far, and extend the curve."""
        if self.curve and self.curve[-1][0] == steps:
            return
        backlog = self._judge(weights)
        if not self.curve:  # a new run must never be resumed from an earlier one's state
            self.folder.remove([CHECKPOINT])
        self._training["minutes"] = round((time.process_time() - self._started) / 60, 1)
        if all(backlog <= earlier for _, earlier in self.curve):
            self._training |= {"best_step": steps, "validation_backlog": backlog}
            save_agent(self.folder, self.description, weights)
        else:  # a resumed run may have a new goal
            save_description(self.folder, self.description)
        self.curve.append((steps, backlog))
        with self.folder.writing(CURVE) as draft, draft.open("w", newline="") as file:
            rows = [("steps", "validation_backlog"), *self.curve]
            csv.writer(file, lineterminator="\n").writerows(rows)

    def read_curve(self) -> None:
        """Take up the curve of the run that is resumed."""
        path = self.folder.path / CURVE
        try:
            _, *rows = csv.reader(path.read_text().splitlines())
            self.curve = [(int(steps), float(backlog)) for steps, backlog in rows]
        except (OSError, ValueError) as error:
            raise InputError(f"{path} cannot be resumed ({error}); use another --out") from None
