"""Trains an SB3 learner, with checkpoints from which it can resume."""

import pickle
from types import ModuleType
from typing import Any

import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback

from qswitch_gym import InputError, Switch
from qswitch_gym.support import checks

from ..learned.agents import CHECKPOINT, FILES, VERSION, saturation_of, save_agent, written_before
from ..support.ownership import OwnedFolder
from .learners import one_thread
from .record import Record


class Keeper(BaseCallback):
    """Saves a checkpoint whenever one is due."""

    def __init__(self, learner: ModuleType, record: Record, bar: Any) -> None:
        super().__init__()
        self._learner = learner
        self.record = record
        self._bar = bar

    def restore(self, model: BaseAlgorithm) -> None:
        path = self.record.folder.path / CHECKPOINT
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
        self.record.folder.require([CHECKPOINT])
        self.record.curve = saved["curve"]
        model.num_timesteps = self.record.curve[-1][0]

    def _on_step(self) -> bool:
        self._bar.update(self.model.num_timesteps - self._bar.n)
        return True

    def _on_rollout_start(self) -> None:
        if self.record.is_due(self.model.num_timesteps):
            self._keep()

    def _on_training_end(self) -> None:
        self._keep()

    def _keep(self) -> None:
        record = self.record
        record.keep(self._learner.export(self.model), self.model.num_timesteps)
        state = {
            "version": VERSION,
            "parameters": self.model.get_parameters(),
            "curve": record.curve,
        }
        with record.folder.writing(CHECKPOINT) as draft:
            torch.save(state, draft)


def learn(
    learner: ModuleType,
    target: Switch | None,
    seed: int,
    steps: int,
    record: Record,
    resume: bool,
    bar: Any,
) -> None:
    """Train an SB3 learner for so many steps in all, and give its weights to ``record``."""
    imitation = None
    if hasattr(learner, "imitate") and not resume:
        imitation = OwnedFolder(record.folder.path / "imitation", written_before)
        imitation.require(FILES)
    with one_thread():
        keeper = Keeper(learner, record, bar)
        model = learner.build(target, seed, steps, saturation_of(record.description))
        if resume:
            keeper.restore(model)
            model.set_random_seed(seed + model.num_timesteps)  # no replay of old arrivals
            model.learning_starts = getattr(model, "learning_starts", 0) + model.num_timesteps
        elif imitation:
            learner.imitate(model, steps)
            save_agent(imitation, record.description, learner.export(model))
        if steps > model.num_timesteps:
            model.learn(steps - model.num_timesteps, keeper, reset_num_timesteps=False)
