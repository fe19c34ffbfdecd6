"""How a model picks its actions: the likeliest ones, or draws with each replication's own seed.

A replication draws what it would in a user's own loop after seeding torch, NumPy and the action
space, however many others run beside it.
"""

import copy
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import Space
from torch.overrides import TorchFunctionMode

from ..generators import ONE_MODEL_AT_A_TIME, GeneratorStates, borrowed_generators
from ..pickling import is_trained

_BLOCK = 4_096  # numbers that each replication draws ahead


class Likeliest:
    """Calls ``model.predict`` on a batch, with the masks and the recurrent state that it takes."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._is_recurrent = "episode_start" in inspect.signature(model.predict).parameters
        self._state: Any = None
        self._is_first = True

    def __call__(self, obs: Any, masks: Any) -> Any:
        return self._predict(obs, masks, deterministic=True)

    def _predict(self, obs: Any, masks: Any, deterministic: bool) -> Any:
        extras = {} if masks is None else {"action_masks": masks}
        if self._is_recurrent:
            copies = len(next(iter(obs.values())) if isinstance(obs, dict) else obs)
            extras["state"] = self._state
            extras["episode_start"] = np.full(copies, self._is_first)
        with ONE_MODEL_AT_A_TIME:
            actions, self._state = self._model.predict(obs, deterministic=deterministic, **extras)
        self._is_first = False
        return actions


class _FromDistribution(Likeliest):
    """One pass of the network for all replications, each of which has its own noise."""

    def __init__(self, model: Any, seeds: Sequence[int]) -> None:
        super().__init__(model)
        self._draws = _RowDraws(seeds)

    def __call__(self, obs: Any, masks: Any) -> Any:
        with self._draws:
            return self._predict(obs, masks, deterministic=False)

    @property
    def has_drawn(self) -> bool:
        return self._draws.has_drawn


class _StateDependent(Likeliest):
    """gSDE: each replication has a matrix of noise, which is renewed as often as in training."""

    has_drawn = True

    def __init__(self, model: Any, seeds: Sequence[int]) -> None:
        super().__init__(model)
        self._actor = getattr(model.policy, "actor", model.policy)
        self._generators = list(map(_torch_generator, seeds))
        rollout = model.train_freq.frequency if hasattr(model, "train_freq") else model.n_steps
        self._period = model.sde_sample_freq if model.sde_sample_freq > 0 else rollout
        self._steps = 0

    def __call__(self, obs: Any, masks: Any) -> Any:
        distribution = self._actor.action_dist
        if self._steps % self._period == 0:
            deviations = distribution.get_std(self._actor.log_std).detach()
            noises = [torch.randn(deviations.shape, generator=each) for each in self._generators]
            self._noise = torch.stack(noises).to(deviations.device) * deviations
        self._steps += 1
        with ONE_MODEL_AT_A_TIME:
            theirs = distribution.exploration_mat, distribution.exploration_matrices
            distribution.exploration_mat = self._noise[0]
            distribution.exploration_matrices = self._noise
            try:
                return self._predict(obs, masks, deterministic=False)
            finally:
                distribution.exploration_mat, distribution.exploration_matrices = theirs


class _RowDraws(TorchFunctionMode):
    """While it is on, row i of each of torch's random draws comes from generator i."""

    def __init__(self, seeds: Sequence[int]) -> None:
        super().__init__()
        self._generators = list(map(_torch_generator, seeds))
        self._ahead = torch.empty(len(seeds), 0)
        self.has_drawn = False
        self._replacements: dict[Any, Callable[..., torch.Tensor]] = {
            torch.multinomial: self._multinomial,
            torch.bernoulli: self._bernoulli,
            torch.Tensor.normal_: self._fill_normal,
        }

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.has_drawn |= func in self._replacements
        return self._replacements.get(func, func)(*args, **(kwargs or {}))

    def _multinomial(self, chances: torch.Tensor, *one_draw: Any) -> torch.Tensor:
        """As torch does it: each choice runs a race of exponential length, and the first wins."""
        times = self._next(torch.Tensor.exponential_, chances)
        return (chances / times).argmax(dim=-1, keepdim=True)

    def _bernoulli(self, chances: torch.Tensor) -> torch.Tensor:
        return (self._next(torch.Tensor.uniform_, chances) < chances).to(chances.dtype)

    def _fill_normal(self, noise: torch.Tensor) -> torch.Tensor:
        """Normal numbers come in pairs, so they cannot be drawn ahead."""
        drawn = noise.cpu()
        for row, generator in zip(drawn, self._generators, strict=True):
            row.normal_(generator=generator)
        return noise.copy_(drawn)

    def _next(self, fill: Callable[..., Any], like: torch.Tensor) -> torch.Tensor:
        """The next numbers of each replication. A model draws only one kind."""
        count = like.shape[-1]
        if self._ahead.shape[1] < count:
            block = torch.empty(len(self._generators), _BLOCK + count)
            for row, generator in zip(block, self._generators, strict=True):
                fill(row, generator=generator)
            self._ahead = torch.cat([self._ahead, block], dim=1)
        numbers = self._ahead[:, :count]
        self._ahead = self._ahead[:, count:]
        return numbers.to(like.device)


class _Exploring(Likeliest):
    """DQN's way: now and then a replication takes any action in place of the best."""

    has_drawn = True

    def __init__(self, model: Any, seeds: Sequence[int]) -> None:
        super().__init__(model)
        self._generators = list(map(_numpy_generator, seeds))
        self._spaces = [_seeded(model.action_space, seed) for seed in seeds]

    def __call__(self, obs: Any, masks: Any) -> Any:
        actions = super().__call__(obs, masks)
        for row, generator in enumerate(self._generators):
            if generator.rand() < self._model.exploration_rate:
                actions[row] = self._spaces[row].sample()
        return actions


class _Alone(Likeliest):
    """One replication of a model that may draw in any way, from the shared generators."""

    def __init__(self, model: Any, seed: int) -> None:
        super().__init__(model)
        self._states = GeneratorStates.seeded(seed)
        self._of_space = _seeded(model.action_space, seed).np_random.bit_generator.state

    def __call__(self, obs: Any, masks: Any) -> Any:
        of_space = self._model.action_space.np_random.bit_generator
        self._states.restore()
        of_space.state = self._of_space
        actions = self._predict(obs, masks, deterministic=False)
        self._states = GeneratorStates.now()
        self._of_space = of_space.state
        return actions


class _InTurn:
    """Borrows the generators for a step of all replications, and gives them back as they were."""

    has_drawn = True  # it may have, from a generator of its own

    def __init__(self, model: Any, seeds: Sequence[int]) -> None:
        self._of_space = model.action_space.np_random.bit_generator
        self._replications = [_Alone(model, seed) for seed in seeds]

    def __call__(self, obs: Any, masks: Any) -> Any:
        with borrowed_generators():
            before = self._of_space.state
            try:
                actions = [
                    predict(_row(obs, row), _row(masks, row))
                    for row, predict in enumerate(self._replications)
                ]
            finally:
                self._of_space.state = before
        return np.concatenate(actions)


def sampler(model: Any, seeds: Sequence[int]) -> Callable[[Any, Any], Any]:
    """A function from a batch of observations and masks to drawn actions."""
    is_stock = is_trained(model) and _is_sb3s(model.predict, model.policy._predict)
    if is_stock and hasattr(model, "exploration_rate"):
        return _Exploring(model, seeds)
    if is_stock and getattr(model, "use_sde", False):
        return _StateDependent(model, seeds)
    return _FromDistribution(model, seeds) if is_stock else _InTurn(model, seeds)


def _is_sb3s(*methods: Any) -> bool:
    return all(
        each.__module__.startswith(("stable_baselines3.", "sb3_contrib.")) for each in methods
    )


def _torch_generator(seed: int) -> torch.Generator:
    return torch.Generator().manual_seed(seed % 2**63)


def _numpy_generator(seed: int) -> np.random.RandomState:
    return np.random.RandomState(seed % 2**32)


def _seeded(space: Space[Any], seed: int) -> Space[Any]:
    own = copy.deepcopy(space)
    own.seed(seed)
    return own


def _row(batch: Any, row: int) -> Any:
    """As a batch of one."""
    if isinstance(batch, dict):
        return {key: _row(part, row) for key, part in batch.items()}
    return None if batch is None else batch[row : row + 1]
