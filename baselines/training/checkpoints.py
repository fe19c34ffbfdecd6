"""Judges a model as it trains, keeps its best weights, and saves enough to resume."""

import csv
import pickle
from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from tqdm import tqdm

from qswitch_gym import InputError, checks
from qswitch_gym.arrays import Array

from ..rl.agents import CHECKPOINT, CURVE, VERSION, save_agent, save_description
from ..support.ownership import OwnedFolder

_CHECKPOINTS = 20


class Keeper(BaseCallback):
    def __init__(
        self,
        folder: OwnedFolder,
        description: dict[str, Any],
        export: Callable[[Any], dict[str, Array]],
        judge: Callable[[dict[str, Array]], float],
        bar: "tqdm[Any]",
    ) -> None:
        super().__init__()
        self._folder, self._description = folder, description
        self._export, self._judge, self._bar = export, judge, bar
        self._interval = description["training"]["steps"] / _CHECKPOINTS
        self.curve: list[tuple[int, float]] = []  # steps, and the judge's backlog

    def restore(self, model: BaseAlgorithm) -> None:
        path = self._folder.path / CHECKPOINT
        try:
            saved = torch.load(path, weights_only=True)
            checks.integer("its version", saved["version"], 1, VERSION)
            model.set_parameters(saved["parameters"])
        except (OSError, RuntimeError, ValueError, KeyError, EOFError, pickle.PickleError) as error:
            cause = str(error).split("\n")[0].split(". ")[0] or type(error).__name__
            raise InputError(
                f"{path} is missing, cut short or damaged ({cause}). The agent still runs; to "
                "train on, restore that file, or start again with another --out"
            ) from None
        self.curve = saved["curve"]
        model.num_timesteps = self.curve[-1][0]

    def _on_step(self) -> bool:
        self._bar.update(self.model.num_timesteps - self._bar.n)
        return True

    def _on_rollout_start(self) -> None:
        if not self.curve or self.model.num_timesteps >= self.curve[-1][0] + self._interval:
            self._keep()

    def _on_training_end(self) -> None:
        self._keep()

    def _keep(self) -> None:
        weights, steps = self._export(self.model), self.model.num_timesteps
        backlog = self._judge(weights)
        if all(backlog <= earlier for _, earlier in self.curve):
            self._description["training"] |= {"best_step": steps, "validation_backlog": backlog}
            save_agent(self._folder, self._description, weights)
            self._bar.set_postfix(best_backlog=f"{backlog:.3f}")
        else:  # a resumed run may have a new goal
            save_description(self._folder, self._description)
        self.curve.append((steps, backlog))
        with self._folder.writing(CURVE) as draft, draft.open("w", newline="") as file:
            rows = [("steps", "validation_backlog"), *self.curve]
            csv.writer(file, lineterminator="\n").writerows(rows)
        state = {"version": VERSION, "parameters": self.model.get_parameters(), "curve": self.curve}
        with self._folder.writing(CHECKPOINT) as draft:
            torch.save(state, draft)
