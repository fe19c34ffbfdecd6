"""The table of our learners. Each names its modules, which are loaded only when they are needed."""

import importlib
from typing import Any, NamedTuple


class Algorithm(NamedTuple):
    agent_module: str
    agent_class: str  # which takes a switch and the weights
    learner_module: str  # see ``training.learners``
    needs: tuple[str, ...] = ("torch", "stable_baselines3", "sb3_contrib")  # to train
    is_for_one_graph: bool = False
    goes_on_from: tuple[str, ...] = ()  # others whose training it can resume

    @property
    def agent(self) -> Any:
        return getattr(importlib.import_module(self.agent_module, "baselines"), self.agent_class)

    @property
    def learner(self) -> Any:
        return importlib.import_module(self.learner_module, "baselines")


_RESIDUAL = ".legacy.agents.residual", "ResidualAgent"
ALGORITHMS = {
    "generalist": Algorithm(
        ".learned.generalist.policy", "Generalist", ".training.generalist.loop", needs=("torch",)
    ),
    "ppo": Algorithm(".learned.mlp", "MlpAgent", ".training.learners.ppo", is_for_one_graph=True),
    "dqn": Algorithm(".learned.mlp", "MlpAgent", ".training.learners.dqn", is_for_one_graph=True),
    "graph-ppo": Algorithm(".legacy.agents.graph", "GraphAgent", ".legacy.training.graph_ppo"),
    "graph-pi": Algorithm(
        *_RESIDUAL, ".legacy.training.iteration", needs=(), goes_on_from=("graph-es",)
    ),
    "graph-es": Algorithm(
        *_RESIDUAL, ".legacy.training.evolution", needs=(), goes_on_from=("graph-pi",)
    ),
    "afterstate": Algorithm(
        ".legacy.agents.afterstate",
        "AfterstateAgent",
        ".legacy.training.afterstate",
        is_for_one_graph=True,
    ),
}
