"""Trains an SB3 learner, with checkpoints from which it can resume."""

from types import ModuleType
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback

from qswitch_gym import Switch

from ..learned.agents import FILES, saturation_of, save_agent
from ..support.ownership import OwnedFolder
from .learners import one_thread
from .record import Record
from .saved_state import restore, save


class Keeper(BaseCallback):
    """Saves a checkpoint whenever one is due."""

    def __init__(self, learner: ModuleType, record: Record, bar: Any) -> None:
        super().__init__()
        self._learner = learner
        self.record = record
        self._bar = bar

    def restore(self, model: BaseAlgorithm) -> None:
        restore(self.record, model.set_parameters)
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
        save(record, self.model.get_parameters())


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
        imitation = OwnedFolder(record.folder.path / "imitation")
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
