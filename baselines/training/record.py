"""Judges weights as they are trained, keeps the best as the agent, and writes the curve."""

import csv
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from qswitch_gym import InputError
from qswitch_gym.support.arrays import Array

from ..learned.agents import CHECKPOINT, CURVE, save_agent, save_description
from ..support.ownership import OwnedFolder

Weights = dict[str, Array]
Judge = Callable[[Weights], float]


class Judging(NamedTuple):
    judge: Judge  # lower is better
    figure: str = "backlog"  # what it measures
    checkpoints: int = 20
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

    def keep(self, weights: Weights, steps: int) -> None:
        """Judge these weights, save them if they are the best so far, and extend the curve."""
        if self.curve and self.curve[-1][0] == steps:
            return
        figure = self.judging.judge(weights)
        if not self.curve:  # a new run must never be resumed from an earlier one's state
            self.folder.remove([CHECKPOINT])
        self._training["minutes"] = round((time.process_time() - self._started) / 60, 1)
        bars = [earlier * (1 if step else 1 - self.judging.margin) for step, earlier in self.curve]
        if all(figure <= bar for bar in bars):
            self._training |= {"best_step": steps, self._column: figure}
            save_agent(self.folder, self.description, weights)
        else:  # a resumed run may have a new goal
            save_description(self.folder, self.description)
        self.curve.append((steps, figure))
        with self.folder.writing(CURVE) as draft, draft.open("w", newline="") as file:
            rows = [("steps", self._column), *self.curve]
            csv.writer(file, lineterminator="\n").writerows(rows)

    def read_curve(self) -> None:
        """Take up the curve of the run that is resumed."""
        path = self.folder.path / CURVE
        try:
            _, *rows = csv.reader(path.read_text().splitlines())
            self.curve = [(int(steps), float(backlog)) for steps, backlog in rows]
        except (OSError, ValueError) as error:
            raise InputError(f"{path} cannot be resumed ({error}); use another --out") from None
